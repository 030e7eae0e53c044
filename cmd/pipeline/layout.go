package main

import (
	"fmt"
	"io"
	"maps"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/port"
)

func (a *app) layoutCommand() *cobra.Command {
	var f captureFlags
	cmd := &cobra.Command{
		Use:   "layout FILE [--device NAME] [--rate R]",
		Short: "Show how a device's output or a layout file is read, as a layout to save and edit",
		Example: `  tc -s -d -j qdisc show dev eth0 | pipeline layout -
  pipeline layout policy-map.txt --device Gi0/0/1 > wan.yaml`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			ports, err := device.Open(args[0], a.stdin, f.Device)
			if err != nil {
				return err
			}
			all := joinPorts(ports)
			if len(all.Ports) == 1 && f.Advice.RateBPS > 0 {
				all.SetRate(f.Advice.RateBPS)
			}
			return a.print(all, all.Warnings, func(w io.Writer) { fmt.Fprint(w, all.YAML()) })
		},
	}
	addFlags(cmd, f.named("device", "rate")...)
	return cmd
}

// joinPorts lists the ports of a device's output in one file, for the user to choose from.
func joinPorts(ports []layout.File) layout.File {
	if len(ports) == 1 {
		return ports[0]
	}
	all := layout.File{Layout: new(port.Layout), Counted: map[layout.Place]layout.Counts{}}
	for _, f := range ports {
		all.Ports = append(all.Ports, f.Ports...)
		maps.Copy(all.Counted, f.Counted)
	}
	all.Warnings = []diag.Warning{diag.SeveralPorts.Warn("pick one with --device, "+
		"which also shows its framing and what of it cannot be modelled",
		"the output has %d ports, and does not say which packets go to which", len(ports))}
	return all
}
