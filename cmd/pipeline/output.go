package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// warningList is the "warnings" key of a command's JSON: a list even when empty.
type warningList []diag.Warning

func (l warningList) MarshalJSON() ([]byte, error) {
	return json.Marshal(append([]diag.Warning{}, l...))
}

// print sends the warnings to stderr, and the result to stdout as JSON or
// through text, whose tabs are aligned into columns.
func (a *app) print(result any, warnings []diag.Warning, text func(io.Writer)) error {
	for _, w := range warnings {
		fmt.Fprintf(a.stderr, "pipeline: warning: %s; %s [%s]\n", w.Message, w.Remedy, w.Code)
	}
	if a.json {
		encoder := json.NewEncoder(a.stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	columns := tabwriter.NewWriter(a.stdout, 0, 0, 2, ' ', 0)
	text(columns)
	return columns.Flush()
}

// progressBars draws stages on w if it is a terminal, and is nil otherwise.
func progressBars(w io.Writer) progress.Watcher {
	if !isTerminal(w) {
		return nil
	}
	return func(name string, total int64) progress.Task {
		if total <= 0 {
			total = -1 // a spinner
		}
		return bar{progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(w),
			progressbar.OptionSetDescription(name),
			progressbar.OptionSetWidth(24),
			progressbar.OptionSetPredictTime(false),
			progressbar.OptionThrottle(80*time.Millisecond),
			progressbar.OptionClearOnFinish(),
		)}
	}
}

// bar drops drawing errors, which must not fail a run.
type bar struct{ drawn *progressbar.ProgressBar }

func (b bar) Add(steps int64) { _ = b.drawn.Add64(steps) }
func (b bar) Done()           { _ = b.drawn.Finish() }

// refuseToReplace keeps a command from writing over what it reads.
func refuseToReplace(out string, inputs []string) error {
	if slices.ContainsFunc(inputs, func(path string) bool { return sameFile(path, out) }) {
		return usagef("%s is also an input, and would be lost; give --out another name", usertext.Terminal(out))
	}
	return nil
}
