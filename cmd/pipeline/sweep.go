package main

import (
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/table"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

const sweepHelp = `--buffer, --load and --rate take lists and ranges: 20p,62p or 8p..168p:8p or 1kB..1MB:x2.`

var sizeScale = setting.Scale[port.Size]{
	Parse:  port.ParseSize,
	Number: func(s port.Size) float64 { return float64(s.N) },
	Like:   func(s port.Size, n float64) port.Size { return port.Size{Unit: s.Unit, N: int64(math.Round(n))} },
}

// sweepFlags are linkFlags that take several values, and the file for their table.
type sweepFlags struct {
	ratesBPS, loads []float64
	buffers         []port.Size
	timesS          []float64
	quantiles       []float64
	out             string
}

func (f *sweepFlags) register(flags *pflag.FlagSet, bufferUsage string) {
	flags.Var(setting.Sweep(&f.ratesBPS, "rates", setting.Numbers(units.ParseRate)), "rate", "the link's rate in bit/s, such as 50M or 2.5G")
	flags.Var(setting.Sweep(&f.loads, "numbers", setting.Numbers(units.ParseFactor)), "load",
		"instead of --rate: the link's utilization, such as 0.7")
	flags.Var(setting.Sweep(&f.buffers, "sizes", sizeScale), "buffer", bufferUsage+": 64p, 96000B, 1.5MB or 5ms")
	times := setting.Sweep(&f.timesS, "times", setting.Numbers(units.ParseSeconds))
	times.List = true
	flags.Var(times, "time", "also give the state at these times after the start")
	flags.Var(setting.Several(&f.quantiles, "shares", units.ParseShare), "quantile", "also give these quantiles of the delay")
	flags.StringVar(&f.out, "out", "", "also write the answers to this .csv or .json `file`")
}

// links returns each speed that was given, or else one link without a speed. They have no buffer.
func (f *sweepFlags) links() (links []linkFlags) {
	for _, rateBPS := range orZero(f.ratesBPS) {
		for _, load := range orZero(f.loads) {
			links = append(links, linkFlags{rateBPS: rateBPS, load: load})
		}
	}
	return links
}

// first returns the first link with its first buffer, which stands for all in the checks of the command line.
func (f *sweepFlags) first() linkFlags {
	return linkFlags{rateBPS: orZero(f.ratesBPS)[0], load: orZero(f.loads)[0], buffer: orZero(f.buffers)[0]}
}

func orZero[T any](values []T) []T {
	if len(values) == 0 {
		return make([]T, 1)
	}
	return values
}

func (f *sweepFlags) rows() int {
	return max(len(f.ratesBPS), len(f.loads), 1) * max(len(f.buffers), 1)
}

func (f *sweepFlags) check(inputs []string) error {
	if f.rows() > setting.MostSwept {
		return usagef("the sweep has %s rows, and the limit is %s; take longer steps", units.Count(f.rows()), units.Count(setting.MostSwept))
	}
	return checkTableName(f.out, inputs)
}

// A place is where in a sweep an answer stands.
type place struct {
	Load          float64 `json:"load"`
	RateBPS       float64 `json:"rate_bps,omitzero"`
	BufferPackets int64   `json:"buffer_packets,omitzero"`
	BufferBytes   int64   `json:"buffer_bytes,omitzero"`
}

func (p *place) setBuffer(size port.Size) {
	size = size.At(p.RateBPS)
	p.BufferPackets, p.BufferBytes = size.In(port.Packets), size.In(port.Bytes)
}

func (p place) size() port.Size {
	if p.BufferBytes > 0 {
		return port.Size{Unit: port.Bytes, N: p.BufferBytes}
	}
	return port.Size{Unit: port.Packets, N: p.BufferPackets}
}

func (p place) cells() (row table.Row) {
	row.Number("load", p.Load)
	if p.RateBPS > 0 {
		row.Number("rate_bps", p.RateBPS)
	}
	if p.BufferPackets > 0 {
		row.Count("buffer_packets", &p.BufferPackets)
	}
	if p.BufferBytes > 0 {
		row.Count("buffer_bytes", &p.BufferBytes)
	}
	return row
}

// A line is a row of a sweep's text, under headings that it collects.
type line struct{ headings, cells string }

func (l *line) add(heading, cell string) {
	l.headings, l.cells = l.headings+"\t"+heading, l.cells+"\t"+cell
}

func (p place) line() line {
	l := line{"Load", units.Number(p.Load)}
	if p.RateBPS > 0 {
		l.add("Link", units.Rate(p.RateBPS))
	}
	if size := p.size(); size.N > 0 {
		l.add("Buffer", size.String())
	}
	return l
}

// addTo gives a row and its line the sizes that meet a target, if one was set.
func (s *sizes) addTo(row *table.Row, l *line) {
	if s == nil {
		return
	}
	row.Count("needed_packets", s.Packets)
	row.Count("needed_bytes", s.Bytes)
	for i, n := range []*int64{s.Packets, s.Bytes} {
		cell := "-"
		if n != nil {
			cell = units.Count(*n)
		}
		l.add([]string{"Packets needed", "Bytes needed"}[i], cell)
	}
}

// withNew adds the warnings that are not there yet.
func withNew(warnings, more []diag.Warning) []diag.Warning {
	for _, w := range more {
		if !slices.ContainsFunc(warnings, func(old diag.Warning) bool { return old.Message == w.Message }) {
			warnings = append(warnings, w)
		}
	}
	return warnings
}

func addDelays(row *table.Row, l *line, meanS float64, quantiles []delayQuantile) {
	row.Number("mean_delay_s", meanS)
	l.add("Mean delay", units.Seconds(meanS))
	for _, q := range quantiles {
		row.Number(fmt.Sprintf("delay_quantile_%g_s", q.Share), q.DelayS)
		l.add(fmt.Sprintf("Quantile %g", q.Share), units.Seconds(q.DelayS))
	}
}

// An instant is the state at one time after the start.
type instant interface{ addTo(*table.Row, *line) }

// byTime appends a row and its line once for each time, or just once.
func byTime[I instant](rows []table.Row, lines []line, row table.Row, l line, instants []I) ([]table.Row, []line) {
	if len(instants) == 0 {
		return append(rows, row), append(lines, l)
	}
	for _, at := range instants {
		row, l := row, l
		at.addTo(&row, &l)
		rows, lines = append(rows, row), append(lines, l)
	}
	return rows, lines
}

func writeTimes[I instant](w io.Writer, instants []I) {
	for i, at := range instants {
		var l line
		if at.addTo(new(table.Row), &l); i == 0 {
			fmt.Fprintf(w, "\n%s\n", l.headings[1:])
		}
		fmt.Fprintln(w, l.cells[1:])
	}
}
