package main

import (
	"cmp"
	"context"
	"io"
	"math"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/cmd/pipeline/internal/watch"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/trace"
)

// watchFlags are those of run, and how to reach the port.
type watchFlags struct {
	runFlags
	via, keep string
	forS      float64
}

func (a *app) watchCommand() *cobra.Command {
	f := watchFlags{forS: 60}
	cmd := &cobra.Command{
		Use:   "watch DEVICE [--for T] [--via COMMAND] [--out DIR] [--since REPORT]",
		Short: "Read a Linux port's queue and counters, capture it, and say what to do",
		Example: `  pipeline watch eth0 --via sudo --out before
  pipeline watch eth0 --via sudo --since before
  pipeline watch wan --via 'ssh root@router' --for 5m --keep wan.pcapng`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withoutPaths(f.watch(cmd, a, args[0]), f.Anonymize)
		},
	}
	unused := []string{"load", "device", "captured-rate", "captured-buffer", "captured-layout", "capture-point", "every", "interface",
		"direction", "gaps"}
	addFlags(cmd, slices.DeleteFunc(f.Fields(), func(field bufferfit.Field) bool {
		return field.Group == bufferfit.Counting || field.Group == bufferfit.Fitting && field.Name != "seed" ||
			slices.Contains(unused, field.Name)
	})...)
	cmd.Flags().Var(setting.Seconds(&f.forS), "for", "how long to capture; Ctrl-C answers sooner")
	cmd.Flags().StringVar(&f.via, "via", "", "put this `command` before each program that is started, such as sudo or 'ssh root@router'")
	cmd.Flags().StringVar(&f.keep, "keep", "", "save the capture as this pcapng `file`")
	f.addFlags(cmd)
	return cmd
}

func (f *watchFlags) watch(cmd *cobra.Command, a *app, name string) error {
	const longestS = 86400
	p, err := watch.NewPort(name, f.via)
	switch {
	case err != nil:
		return usageError{err}
	case f.forS > longestS:
		return usagef("--for is more than a day; capture with tcpdump, and give 'pipeline run' --every")
	}
	today, err := p.Read(cmd.Context())
	if err != nil {
		return err
	}
	if today.RateBPS() == 0 && f.Advice.RateBPS > 0 {
		today.SetRate(f.Advice.RateBPS)
	}
	p.Complete(cmd.Context(), &today)
	if err := f.describe(name, today); err != nil {
		return err
	}
	path, ofCapture := cmp.Or(f.keep, "-"), *a
	if err := f.prepare(cmd, a, []string{path}); err != nil {
		return err
	}
	var moved layout.Counts
	capture := func(file *os.File) (err error) {
		moved, err = p.Capture(cmd.Context(), time.Duration(f.forS*1e9), f.Capture.MaxPackets, file)
		return err
	}
	if f.keep != "" {
		err = atomicfile.Write(f.keep, capture)
	} else if file, openErr := watch.TempFile(); openErr != nil {
		return openErr
	} else {
		defer func() { _ = file.Close() }() // it is gone with that
		f.captureName = name
		ofCapture.stdin, err = io.NewSectionReader(file, 0, math.MaxInt64), capture(file)
	}
	if err != nil {
		return err
	}
	if cmd.Context().Err() != nil { // that Ctrl-C ended the capture, and another kills
		cmd.SetContext(context.WithoutCancel(cmd.Context()))
	}
	if !f.Advice.AtProvider {
		f.Advice.Counters = advise.Counters{Packets: moved.Packets, Drops: moved.Drops}
	}
	if f.Advice.Counters.Drops > 0 { // with none, the port may never have queued, and then what left it is what came
		f.Advice.CapturePoint = flows.Behind
	}
	return f.answer(cmd, &ofCapture, []string{path})
}

// describe gives the settings the port as it was read. Where flags ask about another, that stays the captured one.
func (f *watchFlags) describe(name string, today layout.File) error {
	f.Device, f.Capture.OneQueue = name, true
	f.Capture.Select.Direction, _ = trace.ParseDirection("out")
	asked := f.Advice
	switch {
	case asked.AtProvider && asked.RateBPS == 0:
		return usagef("--at-provider needs the provider's --rate")
	case asked.AtProvider: // this port only feeds the one in question
		return nil
	case today.RateBPS() == 0:
		return usagef("the port has no shaper, and the kernel does not tell its speed; give the link's --rate")
	}
	today.Counted = nil
	if f.Layout != "" || asked.Buffer().N > 0 || asked.Discipline.Kind != "" || asked.RateBPS > 0 && asked.RateBPS != today.RateBPS() {
		f.CapturedLayout = today.String()
	}
	if f.Layout == "" {
		f.Layout = today.String()
	}
	return nil
}
