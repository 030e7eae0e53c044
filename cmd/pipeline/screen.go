package main

import (
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/report"
)

func addScreenFlags(cmd *cobra.Command, screen *report.Screen) {
	cmd.Flags().BoolVar(&screen.Verbose, "verbose", false, "also print the grounds for the answer, other ports, and every platform's line")
	// This fails only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc("platform", cobra.FixedCompletions(device.AllPlatforms(), cobra.ShellCompDirectiveNoFileComp))
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// printReport prints the answer, and where its page is if there is one.
func (a *app) printReport(result *advise.Result, screen report.Screen) error {
	if result.Anonymized && screen.Page != "" {
		screen.Page = "report.html"
	}
	screen.Colour = isTerminal(a.stdout) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	return a.print(result, result.Warnings, func(w io.Writer) { screen.Write(w, result) })
}
