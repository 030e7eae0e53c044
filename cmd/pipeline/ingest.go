package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

func (a *app) ingestCommand() *cobra.Command {
	var (
		flags captureFlags
		out   string
	)
	cmd := &cobra.Command{
		Use:   "ingest CAPTURE...",
		Short: "Describe captures, and the queues that they feed",
		Long: `Describe captures, and the queues that they feed.

A capture is pcap, pcapng, TSH, ERF, an Arrow file from this command, or text
with a time and a length on each line. It may be compressed, and - is the
standard input. Several captures are merged by time.`,
		Example: `  pipeline ingest capture.pcap
  pipeline ingest capture.pcap --vlan 10 --out vlan10.arrow
  pipeline ingest night-*.pcap.zst --every 5m`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			write, err := chooseWriter(out, paths, flags.Gaps || flags.Every > 0)
			if err != nil {
				return err
			}
			const millionPacketsBytes = 128 << 20
			postponeCollection(millionPacketsBytes)
			d := newDescription()
			flags.Inspect = func(recorded ingest.Capture) error {
				d.addRecorded(recorded.Trace)
				return write(cmd.Context(), recorded)
			}
			if flags.Every > 0 {
				err = flags.windows(cmd.Context(), a, paths, func(w bufferfit.Capture) error { return d.addWindow(w, flags.Every) })
			} else {
				var whole bufferfit.Capture
				whole, err = flags.load(cmd.Context(), a, paths)
				d.addPrepared(whole)
			}
			if err != nil {
				return err
			}
			d.finish()
			return a.print(d, d.Warnings, d.write)
		},
	}
	flags.register(cmd)
	cmd.Flags().StringVar(&out, "out", "", "write the selected packets, as recorded, to this .arrow or .csv `file`")
	addFlags(cmd, flags.named("every")...)
	return cmd
}

var writers = map[string]func(ingest.Capture, context.Context, io.Writer) error{
	".arrow": ingest.Capture.WriteArrow,
	".csv":   ingest.Capture.WriteCSV,
}

// chooseWriter checks --out before any time is spent on reading.
func chooseWriter(out string, inputs []string, inParts bool) (func(context.Context, ingest.Capture) error, error) {
	write := writers[strings.ToLower(filepath.Ext(out))]
	switch {
	case out == "":
		return func(context.Context, ingest.Capture) error { return nil }, nil
	case write == nil:
		return nil, usagef("--out %s: the name must end in .arrow or .csv", usertext.Terminal(out))
	case inParts:
		return nil, usagef("--out writes a whole capture with its lengths, so it does not go with --every or --gaps")
	case slices.ContainsFunc(inputs, func(input string) bool { return sameFile(input, out) }):
		return nil, usagef("--out %s would replace a capture that is being read; choose another name", usertext.Terminal(out))
	}
	return func(ctx context.Context, c ingest.Capture) error {
		return atomicfile.Write(out, func(f *os.File) error { return write(c, ctx, f) })
	}, nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
