package main

import (
	"flag"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/port"
)

// addFlags gives a command a flag for each setting.
func addFlags(cmd *cobra.Command, fields ...bufferfit.Field) {
	for _, f := range fields {
		flag := pflag.PFlagFromGoFlag(&flag.Flag{Name: f.Name, Usage: f.Help, Value: f.Value})
		if flag.Value.Type() == "bool" {
			flag.NoOptDefVal = "true"
		}
		flag.Annotations = map[string][]string{groupKey: {string(f.Group)}}
		cmd.Flags().AddFlag(flag)
	}
}

// withFlags names the command's flag beside each setting that an error speaks of.
func withFlags(cmd *cobra.Command, err error) error {
	return diag.Renamed(err, func(n diag.Name) diag.Name {
		if n.Kind == diag.Setting && cmd.Flags().Lookup(n.Key) != nil {
			return diag.ForSetting("", n.Text+" (--"+n.Key+")")
		}
		return n
	})
}

func bufferFlag(size *port.Size) pflag.Value { return setting.One(size, "size", port.ParseSize, nil) }

// parseCount reads a whole number, also as 1e6 or 1,000,000.
func parseCount(text string) (int, error) {
	n, err := strconv.ParseFloat(strings.ReplaceAll(text, ",", ""), 64)
	if err != nil || !(n >= 1 && n <= 1e15) || n != math.Round(n) {
		return 0, fmt.Errorf("%q is not a whole number above 0", text)
	}
	return int(n), nil
}
