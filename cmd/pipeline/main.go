// Pipeline turns a packet capture into a router buffer size.
//
// Run "pipeline --help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/internal/version"
)

const (
	exitFailed = 1
	exitUsage  = 2
	exitCheck  = 3
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second Ctrl-C kills at once
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// app holds the streams and the flags that all commands share.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer

	json    bool
	threads int
	config  string
	// started is false while an error can only be the command line's fault.
	started bool
	// remade, if reproduce sets it, gets a table in place of its file and the terminal.
	remade *[]byte
	// log, if a command sets it, gets the last error in place of stderr.
	log *slog.Logger
}

// longestQuoted is the most of a flag's value that an error repeats.
const longestQuoted = 100

// A usageError is a mistake in the arguments that only the command itself can see.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// A checkError says that a check which the user asked for did not hold.
type checkError struct{ error }

func usagef(format string, args ...any) error { return usageError{diag.Errorf(format, args...)} }

// execute runs one command line and returns its exit status.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr}
	root := a.rootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteContextC(progress.With(ctx, progressBars(stderr)))
	if bad, is := errors.AsType[*pflag.InvalidValueError](err); is && len(bad.GetValue()) > longestQuoted {
		err = fmt.Errorf("invalid argument %s for \"--%s\" flag: %w", usertext.Excerpt(bad.GetValue()), bad.GetFlag().Name, bad.Unwrap())
	}
	_, misused := errors.AsType[usageError](err)
	_, checked := errors.AsType[checkError](err)
	status, hint := exitFailed, ""
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		err = errors.New("interrupted")
	case misused || !a.started:
		status, hint = exitUsage, fmt.Sprintf("See '%s --help'.\n", cmd.CommandPath())
	case checked:
		status = exitCheck
	}
	if err = withFlags(cmd, err); a.log != nil {
		a.log.Error(err.Error(), "exit_status", status)
	} else {
		fmt.Fprintf(stderr, "pipeline: %v\n%s", err, hint)
	}
	return status
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:               "pipeline",
		Short:             "Turn a packet capture into a router buffer size",
		Example:           "  pipeline run capture.pcap --rate 50M --buffer 64p --out report",
		Version:           version.String(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: a.start,
	}
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print one JSON object instead of text")
	root.PersistentFlags().IntVar(&a.threads, "threads", 0, "cores to use (default all); results do not depend on it")
	root.PersistentFlags().StringVar(&a.config, "config", "", "take settings from this YAML `file`; flags win")
	groupHelp(root)
	addGroup(root, "For operators", a.watchCommand(), a.runCommand(), a.reportCommand(),
		a.layoutCommand(), a.ingestCommand(), a.replayCommand(), a.simulateCommand())
	addGroup(root, "For nightly jobs", a.batchCommand())
	addGroup(root, "For researchers", a.fitCommand(), a.solveCommand(), a.validateCommand(),
		a.modelCommand(), a.generateCommand(), a.exportCommand(), a.tcpCommand(), a.reproduceCommand(), a.papersCommand())
	return root
}

// start runs once the command line has been understood.
func (a *app) start(cmd *cobra.Command, _ []string) error {
	a.started = true
	if a.config != "" {
		if err := applyConfig(cmd, a.config); err != nil {
			return err
		}
	}
	if a.threads < 0 {
		return usagef("--threads %d: give 1 or more", a.threads)
	}
	if a.threads > 0 {
		runtime.GOMAXPROCS(min(a.threads, 4*runtime.NumCPU()))
	}
	return nil
}
