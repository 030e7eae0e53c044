package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/cmd/pipeline/internal/validate"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/chart"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

type validateFlags struct {
	captureFlags
	study validate.Study
	out   string
}

func (a *app) validateCommand() *cobra.Command {
	var f validateFlags
	cmd := &cobra.Command{
		Use:   "validate MODEL CAPTURE... (--rate R | --load X) --out DIR",
		Short: "Draw how a model queues beside a capture, and how well it fits",
		Long: `Draw Figures 2 to 7 of Rusek, Janowski and Papir (2014) for a model and a capture, as CSV, SVG and PDF.
Each has the model, the same with independent lengths, and the capture with its 95% interval.
` + sweepHelp,
		Example: `  pipeline validate model.json capture.pcap --load 0.8 --out figures
  pipeline validate model.json capture.pcap --from 60s --load 0.8,0.95 --buffer 20p,62p,168p --out figures`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.check(args); err != nil {
				return err
			}
			m, file, warnings, err := loadModel(args[0])
			if err != nil {
				return err
			}
			f.Digest = true
			loaded, err := f.load(cmd.Context(), a, args[1:])
			if err != nil {
				return err
			}
			v, charts, err := f.validate(cmd.Context(), m, loaded)
			if err != nil {
				return diag.InFiles(args[1:], err)
			}
			v.Warnings = append(warnings, v.Warnings...)
			v.record = recordOf(cmd, f.Settings, args, append([]ingest.File{file}, loaded.Files...))
			if a.remade == nil {
				if err := chart.Save(cmd.Context(), f.out, charts); err != nil {
					return err
				}
			}
			return a.deliver(v, v.Warnings, filepath.Join(f.out, validationFile))
		},
	}
	flags, s := cmd.Flags(), &f.study
	flags.Var(setting.Sweep(&s.RatesBPS, "rates", setting.Numbers(units.ParseRate)), "rate",
		"the link's rates in bit/s; plots over time use the first")
	flags.Var(setting.Sweep(&s.Loads, "numbers", setting.Numbers(units.ParseFactor)), "load",
		"the loads, instead of --rate; a single one gets a lighter and a heavier added")
	flags.Var(setting.Sweep(&s.Buffers, "sizes", sizeScale), "buffer", "the buffers of the figures against time (default up to 20p,62p,168p)")
	flags.BoolVar(&s.Bootstrap, "bootstrap", false, bootstrapUsage)
	flags.Var(setting.One(&s.SimulatedPackets, "packets", parseCount, nil), "simulate",
		fmt.Sprintf("how many packets a simulation takes (default %s)", units.Count(validate.DefaultSimulatedPackets)))
	flags.Var(setting.Factor(&s.MaxWork), "max-work",
		fmt.Sprintf("leave out what needs more operations (default %.0e)", validate.DefaultMaxWork))
	flags.StringVar(&f.out, "out", "", "write the figures and "+validationFile+" in this `folder`")
	f.register(cmd)
	addFlags(cmd, f.named("seed")...)
	return cmd
}

const validationFile = "validation.json"

func (f *validateFlags) check(args []string) error {
	const mostValues = 16
	s := f.study
	info, err := os.Stat(f.out)
	switch {
	case len(args) < 2:
		return usagef("name a model, and then a capture")
	case f.out == "" || err == nil && !info.IsDir():
		return usagef("name a folder for the figures with --out")
	case max(len(s.RatesBPS), len(s.Loads), len(s.Buffers)) > mostValues:
		return usagef("each rate, load and buffer gets figures of its own; give up to %d, or sweep with solve and replay", mostValues)
	}
	link := linkFlags{rateBPS: orZero(s.RatesBPS)[0], load: orZero(s.Loads)[0]}
	return cmp.Or(link.checkRate(), refuseToReplace(filepath.Join(f.out, validationFile), args))
}

// A validation is what validate prints, and writes beside its figures.
type validation struct {
	Queue   string `json:"queue"`
	Packets int    `json:"packets"`
	// HeldOut says that the model was fitted to other packets. It is null if the model does not record which.
	HeldOut            *bool         `json:"held_out"`
	Gaps               number        `json:"log_likelihood_per_packet"`
	PoissonGaps        number        `json:"poisson_log_likelihood_per_packet"`
	Lengths            number        `json:"length_log_likelihood_per_packet"`
	IndependentLengths number        `json:"independent_length_log_likelihood_per_packet"`
	Figures            []drawnFigure `json:"figures"`
	Warnings           warningList   `json:"warnings"`
	record

	folder string
}

type drawnFigure struct {
	Name    string        `json:"name"`
	Caption string        `json:"caption"`
	Series  []drawnSeries `json:"series"`
}

type drawnSeries struct {
	Name   string   `json:"name"`
	Method string   `json:"method"`
	X      []number `json:"x"`
	Y      []number `json:"y"`
	Low    []number `json:"low,omitempty"`
	High   []number `json:"high,omitempty"`
}

func (f *validateFlags) validate(ctx context.Context, m model.Model,
	loaded bufferfit.Capture) (v validation, charts []chart.Chart, err error) {
	const fewestPackets, paceSlack = 100, 1.1
	s, q := f.study, loaded.Queues[0]
	switch {
	case q.Trace.Len() < fewestPackets || q.Trace.DurationS() == 0:
		return v, nil, fmt.Errorf("it takes at least %d packets that span some time; capture for longer, or select more", fewestPackets)
	case q.Trace.Lengths() == nil && (s.RatesBPS != nil || orZero(s.Buffers)[0].Unit != port.Packets):
		return v, nil, errors.New("gaps alone have no rate in bits and no bytes; give --load, and buffers in packets")
	case q.Trace.Lengths() != nil && q.Trace.Bytes() == 0:
		return v, nil, errors.New("all packets have a length of 0; check the capture's length column")
	}
	s.Model, s.Trace, s.Seed = m, q.Trace, f.Seed()
	v = validation{
		Queue:    q.Name,
		Packets:  q.Trace.Len(),
		HeldOut:  heldOut(m, f.Settings, loaded.Files),
		Warnings: queueWarnings(loaded),
		folder:   f.out,
	}
	if v.HeldOut != nil && !*v.HeldOut {
		v.Warnings = append(v.Warnings, diag.FittedToThis.Warn("fit with --to and validate with --from, or take another capture",
			"the model was fitted to these packets, so the likelihoods flatter it"))
	}
	if pace := s.Pace(); max(pace, 1/pace) > paceSlack {
		v.Warnings = append(v.Warnings, diag.OtherMeanRate.Warn("--load gives both the same load, and --rate the same link; "+
			"check that both count framing alike", "the model's mean rate is %s times the capture's", units.Number(pace)))
	}
	l, err := s.Likelihoods(ctx)
	if err != nil {
		return v, nil, err
	}
	v.Gaps, v.PoissonGaps = number(l.Gaps), number(l.PoissonGaps)
	v.Lengths, v.IndependentLengths = number(l.Lengths), number(l.IndependentLengths)
	figures, warnings, err := s.Figures(ctx)
	for _, figure := range figures {
		v.Figures, charts = append(v.Figures, drawn(figure)), append(charts, figure.Chart)
	}
	v.Warnings = append(v.Warnings, warnings...)
	return v, charts, err
}

func drawn(f validate.Figure) drawnFigure {
	d := drawnFigure{Name: f.Name, Caption: f.Title}
	for i, series := range f.Series {
		s := drawnSeries{Name: series.Name, Method: f.Methods[i], X: []number{}, Y: []number{}}
		for _, p := range series.Points {
			s.X, s.Y = append(s.X, number(p.X)), append(s.Y, number(p.Y))
		}
		for _, within := range series.Band {
			s.Low, s.High = append(s.Low, number(within.Low)), append(s.High, number(within.High))
		}
		d.Series = append(d.Series, s)
	}
	return d
}

// heldOut reports that a model was fitted to other files, or to another stretch of these. It is nil if that cannot be told.
func heldOut(m model.Model, now bufferfit.Settings, files []ingest.File) *bool {
	var p advise.Provenance
	var then bufferfit.Settings
	if json.Unmarshal(m.Notes["provenance"], &p) != nil || len(p.Inputs) == 0 {
		return nil
	}
	shared := slices.ContainsFunc(p.Inputs, func(input advise.Input) bool {
		return slices.ContainsFunc(files, func(f ingest.File) bool { return f.SHA256 == input.SHA256 })
	})
	if !shared {
		return new(true)
	}
	if then.Set(p.Settings) != nil {
		return nil
	}
	fitted, tried := &then.Capture.Select, &now.Capture.Select
	if endsBy(fitted.To, tried.From) || endsBy(tried.To, fitted.From) {
		return new(true)
	}
	fitted.From, fitted.To = tried.From, tried.To
	if maps.Equal(then.Texts(bufferfit.Selecting), now.Texts(bufferfit.Selecting)) {
		return new(false)
	}
	return nil
}

func endsBy(end, start trace.Moment) bool {
	alike := end != trace.Moment{} && start != trace.Moment{} && end.Date.IsZero() == start.Date.IsZero()
	return alike && end.AfterS <= start.AfterS && !end.Date.After(start.Date)
}

func (v validation) write(w io.Writer) {
	fitted := ""
	if v.HeldOut != nil {
		fitted = map[bool]string{true: "; the model was fitted to others", false: "; the model was fitted to these"}[*v.HeldOut]
	}
	fmt.Fprintf(w, "Packets\t%s (%s)%s\n", units.Count(v.Packets), v.Queue, fitted)
	if !math.IsNaN(float64(v.Gaps)) {
		fmt.Fprintf(w, "Gaps\tlog-likelihood %.5f a packet, and %.5f for Poisson arrivals\n", v.Gaps, v.PoissonGaps)
	}
	if !math.IsNaN(float64(v.Lengths)) {
		fmt.Fprintf(w, "Lengths\tlog-likelihood %.5f a packet, and %.5f for independent lengths\n", v.Lengths, v.IndependentLengths)
	}
	fmt.Fprintf(w, "Written to\t%s: %s, and each figure as CSV, SVG and PDF\n\n", usertext.Terminal(v.folder), validationFile)
	for _, f := range v.Figures {
		fmt.Fprintf(w, "%s\t%s\n", f.Name, f.Caption)
	}
}
