// Package batch keeps a folder of reports in step with a folder of captures,
// and advises each link from its recent nights.
//
// Each capture has a folder of its own in the output, with a lock and a state
// file. A report goes to a new subfolder, and counts once the state names it.
// So no finished result is ever written over, and runs need share nothing else.
package batch

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// A Job is one run over a folder.
type Job struct {
	Dir, Out string
	Links    []Link
	Shard    Shard
	Memory   Memory
	// StaleAfter, unless 0, is the age from which a link's latest night says nothing of today.
	StaleAfter time.Duration
	// Settle is how long a file must have stayed the same to count as complete.
	Settle time.Duration
	// Anonymize keeps the names of files out of all that is written.
	Anonymize bool
	// Metrics is the path of the Prometheus file, if it is not to be in Out.
	Metrics string
	Log     *slog.Logger
}

// A Study analyses a capture, and returns its summary and the way to save its report in a folder.
type Study func(ctx context.Context, path string) (night Night, save func(dir string) error, err error)

// A Summary counts the files by what became of them. One that several links share counts for each.
type Summary struct {
	Done    int `json:"done"`
	Skipped int `json:"skipped"`
	Failed  int `json:"failed"`
	// Waiting files are still being written. Ignored ones are no captures, or belong to no link.
	Waiting  int       `json:"waiting"`
	Ignored  int       `json:"ignored"`
	Failures []Failure `json:"failures"`
	// Advice is empty for a shard, which sees only its part.
	Advice []Advice `json:"links"`
	Totals Totals   `json:"totals"`
	// First says that there is no earlier run to compare with.
	First bool `json:"-"`
	// Retired names the links that have nights in the output, and are not among the Job's.
	Retired []string `json:"-"`
}

// A Failure is a capture that gave no result.
type Failure struct {
	Capture string `json:"capture"`
	Error   string `json:"error"`
}

// Run handles the captures that need it and then, unless it is a shard, writes the index.
// A bad capture is no error. After an error, the summary tells how far it came.
func (j *Job) Run(ctx context.Context) (Summary, error) {
	r := run{Job: j, Summary: Summary{Failures: []Failure{}, Advice: []Advice{}}}
	err := r.all(ctx)
	return r.Summary, err
}

type run struct {
	*Job
	Summary
	listed time.Time
	// beingWritten has the paths that were open for writing when the folder was listed.
	beingWritten map[string]bool
}

func (r *run) all(ctx context.Context) error {
	captures, err := r.list()
	if err != nil {
		return err
	}
	if r.Anonymize && r.namesCaptures() {
		return errors.New("the output has reports from before --anonymize, with names and addresses in them; " +
			"give --out a new folder, or go on without --anonymize")
	}
	if err := os.MkdirAll(filepath.Join(r.Out, reportsFolder), 0o777); err != nil {
		return fmt.Errorf("%w; give --out a folder that can be written", err)
	}
	// What is locked or has failed before comes last. So two runs share the
	// work, and a capture that got a run killed does not hold up the others again.
	for _, lastCall := range []bool{false, true} {
		var later []capture
		ofFile := ctx
		for i, c := range captures {
			if i == 0 || captures[i-1].path != c.path {
				if ofFile = ctx; i+1 < len(captures) && captures[i+1].path == c.path {
					ofFile = bufferfit.ReadingOnce(ctx)
				}
			}
			switch err := r.take(ofFile, c, lastCall); {
			case ctx.Err() != nil:
				return ctx.Err()
			case errors.Is(err, errLater):
				later = append(later, c)
			case err != nil:
				return stopped(err)
			}
		}
		captures = later
	}
	if r.Shard.Count > 0 {
		return nil
	}
	return stopped(r.index(ctx))
}

func stopped(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w; the finished results are kept, so make room or mend this, and run again", err)
}

func (r *run) fail(name string, cause error) {
	message := cause.Error()
	r.Failed++
	r.Failures = append(r.Failures, Failure{name, message})
	r.Log.Error("failed", "capture", name, "error", message)
}

// namesCaptures reports whether the output has a capture's folder that a run without Anonymize made.
func (j *Job) namesCaptures() bool {
	folders, _ := os.ReadDir(filepath.Join(j.Out, reportsFolder)) // it need not exist yet
	return slices.ContainsFunc(folders, func(folder os.DirEntry) bool {
		if !folder.IsDir() {
			return false
		}
		// A file may itself be named "capture".
		s, _ := readState(filepath.Join(j.Out, reportsFolder, folder.Name()))
		return !anonymousForm.MatchString(folder.Name()) || s.Capture != "" && !anonymousForm.MatchString(s.Capture)
	})
}

// shown returns a name from outside as it may be stored and printed.
func (j *Job) shown(name string) string {
	if j.Anonymize {
		return "capture-" + digest(name)
	}
	return usertext.Terminal(name)
}
