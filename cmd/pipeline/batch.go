package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/cmd/pipeline/internal/batch"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
)

type batchFlags struct {
	batch.Job
	// run holds the settings of every link that has none of its own.
	run              bufferfit.Settings
	linksPath        string
	shards           int
	jsonLog          bool
	failIfUndersized bool
}

func (a *app) batchCommand() *cobra.Command {
	f := batchFlags{Job: batch.Job{Settle: 2 * time.Second, StaleAfter: 7 * 24 * time.Hour,
		Memory: batch.Memory{Nights: 30, Age: 90 * 24 * time.Hour}}}
	cmd := &cobra.Command{
		Use:   "batch DIR (--rate R | --load X | --links FILE) --out DIR",
		Short: "Size every new capture in a folder, and advise each link for its next night",
		Example: `  pipeline batch captures --rate 1G --buffer 5ms --out reports --fail-if-undersized
  pipeline batch captures --links links.yaml --out reports
  pipeline batch captures --links links.yaml --out reports --shard 3/8`,
		RunE: func(cmd *cobra.Command, dirs []string) error {
			warnings, err := f.prepare(a, dirs)
			if err != nil {
				return err
			}
			summary, err := f.Run(cmd.Context())
			if err == nil {
				r := batchResult{summary, append(warnings, f.warnings(summary)...)}
				err = errors.Join(a.print(r, f.logged(r.Warnings), r.write), f.verdict(summary))
			}
			f.Log.Info("ended", "done", summary.Done, "skipped", summary.Skipped, "failed", summary.Failed, "waiting", summary.Waiting)
			return err
		},
	}
	addFlags(cmd, nightlyFields(&f.run)...)
	flags := cmd.Flags()
	flags.StringVar(&f.Out, "out", "", "keep the reports, index.html and nights.csv in this `folder`")
	flags.StringVar(&f.linksPath, "links", "", "map names of captures to links and their settings by this YAML `file`")
	flags.Var(setting.One(&f.Shard, "I/N", batch.ParseShard, nil), "shard",
		"take only this part of the captures, and write no index; a Slurm array sets it")
	flags.Var(setting.One(&f.shards, "count", units.ParseWhole[int](1, 1<<30), nil), "shards",
		"in an indexed Kubernetes Job, its number of completions")
	flags.Var(setting.One(&f.Settle, "time", parseDuration, nil), "settle", "skip a file that has changed within this time")
	flags.Var(setting.One(&f.Memory.Nights, "count", units.ParseWhole[int](1, 10_000), nil), "nights",
		"how many of each link's latest nights to use")
	flags.Var(setting.One(&f.Memory.Age, "time", parseDuration, formatDays), "max-age",
		"ignore nights that are this much older than a link's latest; 0 is no limit")
	flags.Var(setting.One(&f.StaleAfter, "time", parseDuration, formatDays), "stale-after",
		"a link whose latest night is older than this is stale; 0 is never")
	flags.StringVar(&f.Metrics, "metrics", "", "write the Prometheus metrics to this `file` (default metrics.prom in --out)")
	flags.BoolVar(&f.jsonLog, "log-json", false, "log on stderr in JSON, one object a line")
	flags.BoolVar(&f.failIfUndersized, "fail-if-undersized", false,
		"exit with status 3 if a link's buffer is below its advice, or its nights cannot tell or are stale")
	return cmd
}

func parseDuration(text string) (time.Duration, error) {
	if text == "0" || text == "0s" {
		return 0, nil
	}
	seconds, err := units.ParseSeconds(text)
	return time.Duration(min(seconds, 1e9) * 1e9), err
}

func formatDays(age time.Duration) string { return units.ExactNumber(age.Hours()/24) + "d" }

// prepare completes the job from the flags, the links' file and the scheduler.
func (f *batchFlags) prepare(a *app, dirs []string) (warnings warningList, err error) {
	f.Log = slog.New(slog.NewTextHandler(a.stderr, nil))
	if f.jsonLog {
		f.Log = slog.New(slog.NewJSONHandler(a.stderr, nil))
		a.log = f.Log
	}
	switch {
	case len(dirs) != 1:
		return nil, usagef("name one folder of captures")
	case f.Out == "":
		return nil, usagef("name a folder for the reports with --out")
	}
	f.Dir, f.Anonymize = dirs[0], f.run.Anonymize
	if f.Links, warnings, err = readLinks(f.linksPath, f.run); err != nil {
		return nil, err
	}
	for _, link := range f.Links {
		if f.failIfUndersized && !hasPort(link.Settings.Advice) {
			return nil, usagef("--fail-if-undersized needs today's buffer, and the link %s has none; "+
				"give --buffer, or buffer in the links' file", link.Name)
		}
	}
	if f.Shard.Count > 0 {
		return warnings, nil
	}
	switch f.Shard, err = batch.ScheduledShard(os.Getenv, f.shards); {
	case errors.Is(err, batch.ErrNoShardCount):
		return append(warnings, diag.ShardsUnknown.Warn("set --shards to the Job's completions",
			"%v, so the pods share the captures by their locks", err)), nil
	case err != nil:
		return nil, usageError{err}
	}
	return warnings, nil
}

func (f *batchFlags) warnings(s batch.Summary) (warnings warningList) {
	for _, link := range s.Advice {
		warnings = append(warnings, link.Warnings()...)
	}
	for _, name := range s.Retired {
		warnings = append(warnings, diag.LinkRetired.Warn("give the link that name again, or remove its captures' folders from the output",
			"the nights of %q count for no link", name))
	}
	return warnings
}

// logged sends the warnings to a JSON log, and returns those that are left to print.
func (f *batchFlags) logged(warnings warningList) warningList {
	if !f.jsonLog {
		return warnings
	}
	for _, w := range warnings {
		f.Log.Warn(w.Message, "code", w.Code, "remedy", w.Remedy)
	}
	return nil
}

// verdict puts a failure first, since the advice then lacks a capture.
func (f *batchFlags) verdict(s batch.Summary) error {
	var undersized, unjudged, stale []string
	for _, link := range s.Advice {
		if link.IsUndersized() {
			undersized = append(undersized, link.Name)
		}
		if link.Action == advise.CaptureAgain {
			unjudged = append(unjudged, link.Name)
		}
		if link.Stale {
			stale = append(stale, link.Name)
		}
	}
	switch {
	case s.Failed > 0:
		return fmt.Errorf("%s failed; %s: %s", units.Plural(s.Failed, "capture"), s.Failures[0].Capture, s.Failures[0].Error)
	case f.failIfUndersized && len(undersized) > 0:
		return checkError{fmt.Errorf("today's buffer is below the advice for %s", strings.Join(undersized, ", "))}
	case f.failIfUndersized && len(unjudged) > 0:
		return checkError{fmt.Errorf("nothing shows that today's buffer is enough for %s: there is no night, or the latest cannot answer",
			strings.Join(unjudged, ", "))}
	case f.failIfUndersized && len(stale) > 0:
		return checkError{fmt.Errorf("nothing recent shows that today's buffer is enough for %s: the captures have stopped",
			strings.Join(stale, ", "))}
	}
	return nil
}

type batchResult struct {
	batch.Summary
	Warnings warningList `json:"warnings"`
}

// write leads with what has changed. Of a large fleet, it leaves out the links that are fine.
func (r batchResult) write(w io.Writer) {
	const mostListed = 20
	if len(r.Advice) > 0 {
		fmt.Fprintln(w, r.Overview())
	}
	changed, others := r.WorstFirst()
	if len(r.Advice) > mostListed {
		others = slices.DeleteFunc(others, batch.Advice.IsFine)
	}
	for _, link := range slices.Concat(changed, others) {
		fmt.Fprintf(w, "%s\t%s\t%s\n", link.Name, link.Headline(), strings.Join(remarksOn(link), "; "))
	}
	if slices.ContainsFunc(r.Advice, func(link batch.Advice) bool { return link.Lines != nil }) {
		fmt.Fprintln(w, "The lines to paste are in index.html.")
	}
	fmt.Fprintf(w, "%d done, %d skipped, %d failed, %d still being written, %d ignored\n", r.Done, r.Skipped, r.Failed, r.Waiting, r.Ignored)
}

func remarksOn(link batch.Advice) (remarks []string) {
	if link.Changed {
		remarks = append(remarks, link.Change())
	}
	if link.Stale {
		remarks = append(remarks, "stale since "+link.Latest.Format(time.DateOnly))
	}
	grounds := "from " + units.Plural(link.Nights, "night")
	if link.Action == advise.Keep && link.Limits == nil {
		grounds += fmt.Sprintf("; %s or %s would do", units.Plural(link.Recommendation.Packets, "packet"),
			units.Bytes(link.Recommendation.Bytes))
	}
	if link.Action == advise.Keep || link.Action == advise.Resize {
		grounds += fmt.Sprintf(", with %.0f%% confidence", min(100*link.Confidence, 99))
	}
	remarks = append(remarks, grounds)
	if link.IsUndersized() {
		remarks = append(remarks, "today's buffer is undersized")
	}
	if link.Departs != "" {
		remarks = append(remarks, fmt.Sprintf("the latest night is %s the earlier ones", link.Departs))
	}
	return remarks
}
