package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

// A description is the result of ingest, summed over the windows if there are any.
type description struct {
	Files []ingest.File `json:"files"`
	traffic
	DurationS  float64 `json:"duration_s"`
	TCPPackets int     `json:"tcp_packets"`
	// Transports are as recorded, with the most bytes first.
	Transports []transportTraffic `json:"transports"`
	// Parts are as recorded, and Queues as on the wire.
	Parts  []portion `json:"parts"`
	Queues []portion `json:"queues"`
	// Each of the Windows shows its busiest queue.
	Windows       []windowTraffic `json:"windows,omitempty"`
	BusiestWindow *windowTraffic  `json:"busiest_window,omitempty"`
	Changes       []trace.Change  `json:"changes"`
	Warnings      warningList     `json:"warnings"`

	earliestNS, latestNS int64
	// places has the index of each portion in its list, by kind and name.
	places      map[[2]string]int
	byTransport [trace.OverRoCE + 1]traffic
	// repeats counts, for each warning's code, the times that it came again.
	repeats map[string]int
}

// traffic is the size of some packets. The rate is null if they span no time.
type traffic struct {
	Packets int      `json:"packets"`
	Bytes   int64    `json:"bytes"`
	RateBPS *float64 `json:"rate_bps"`
}

func (t *traffic) spreadOver(durationS float64) {
	if durationS > 0 {
		t.RateBPS = new(8 * float64(t.Bytes) / durationS)
	}
}

// columns has a tab after each.
func (t traffic) columns() string {
	text := units.Plural(t.Packets, "packet") + "\t"
	if t.Bytes > 0 {
		text += units.Bytes(t.Bytes) + "\t"
	}
	if t.Bytes > 0 && t.RateBPS != nil {
		text += units.Rate(*t.RateBPS) + "\t"
	}
	return text
}

// A portion is a part of a capture, or one of its queues.
type portion struct {
	Kind string `json:"kind,omitempty"`
	Name string `json:"name"`
	Flag string `json:"flag"`
	traffic
}

type transportTraffic struct {
	Name string `json:"name"`
	traffic
	// Share is of the bytes.
	Share float64 `json:"share"`
}

type windowTraffic struct {
	OffsetS float64 `json:"offset_s"`
	portion
	start, end time.Duration
}

func newDescription() *description {
	return &description{
		Transports: []transportTraffic{}, Changes: []trace.Change{}, earliestNS: math.MaxInt64, latestNS: math.MinInt64,
		places: map[[2]string]int{}, repeats: map[string]int{},
	}
}

func (d *description) addRecorded(t *trace.Trace) {
	var parts []trace.Part
	var wait sync.WaitGroup
	wait.Go(func() {
		parts = t.Parts()
		d.Packets, d.Bytes = d.Packets+t.Len(), d.Bytes+t.Bytes()
	})
	earliestNS, latestNS := t.SpanNS()
	d.earliestNS, d.latestNS = min(d.earliestNS, earliestNS), max(d.latestNS, latestNS)
	transports, lengths := t.Transports(), t.Lengths()
	for row, flow := range t.FlowIndexes() {
		sum := &d.byTransport[transports[flow]]
		sum.Packets++
		sum.Bytes += int64(lengths[row])
	}
	wait.Wait()
	for _, part := range parts {
		d.Parts = d.addPortion(d.Parts, portion{part.Kind, part.Name, part.Flag, traffic{Packets: part.Packets, Bytes: part.Bytes}})
	}
}

func (d *description) addPortion(list []portion, p portion) []portion {
	key := [2]string{p.Kind, p.Name}
	i, known := d.places[key]
	if !known {
		d.places[key] = len(list)
		return append(list, p)
	}
	list[i].Packets, list[i].Bytes = list[i].Packets+p.Packets, list[i].Bytes+p.Bytes
	return list
}

func queuePortion(q trace.Queue) portion {
	return portion{Name: q.Name, Flag: q.Flag, traffic: traffic{Packets: q.Trace.Len(), Bytes: q.Trace.Bytes()}}
}

func (d *description) addPrepared(c bufferfit.Capture) {
	d.Files, d.Changes, d.Warnings = append(d.Files, c.Files...), append(d.Changes, c.Changes...), append(d.Warnings, c.Warnings...)
	for _, q := range c.Queues {
		d.Queues = d.addPortion(d.Queues, queuePortion(q))
	}
}

// addWindow keeps one change and one warning of each kind, that of the first window to have it.
func (d *description) addWindow(w bufferfit.Capture, every time.Duration) error {
	where := fmt.Sprintf("first in the window at %v: ", w.Offset)
	for _, change := range w.Changes {
		if i := slices.IndexFunc(d.Changes, func(old trace.Change) bool { return old.Code == change.Code }); i >= 0 {
			d.Changes[i].Packets += change.Packets
			continue
		}
		change.Message = where + change.Message
		d.Changes = append(d.Changes, change)
	}
	for _, warning := range w.Warnings {
		if _, known := d.repeats[warning.Code]; known {
			d.repeats[warning.Code]++
			continue
		}
		warning.Message = where + warning.Message
		d.Warnings, d.repeats[warning.Code] = append(d.Warnings, warning), 0
	}
	w.Changes, w.Warnings = nil, nil
	d.addPrepared(w)
	if len(w.Queues) > 0 {
		row := windowTraffic{w.Offset.Seconds(), queuePortion(w.Queues[0]), w.Offset, w.Offset + every}
		row.spreadOver(every.Seconds())
		if d.Windows = append(d.Windows, row); d.BusiestWindow == nil || row.Bytes > d.BusiestWindow.Bytes {
			d.BusiestWindow = &row
		}
	}
	return nil
}

func (d *description) finish() {
	d.DurationS = time.Unix(0, d.latestNS).Sub(time.Unix(0, d.earliestNS)).Seconds()
	d.spreadOver(d.DurationS)
	d.listTransports()
	d.Parts = slices.DeleteFunc(d.Parts, func(part portion) bool { return part.Packets == d.Packets })
	for i, warning := range d.Warnings {
		if later := d.repeats[warning.Code]; later > 0 {
			d.Warnings[i].Message += fmt.Sprintf(" (and %s like it)", units.Plural(later, "later warning"))
		}
	}
	for _, list := range [][]portion{d.Parts, d.Queues} {
		for i := range list {
			list[i].spreadOver(d.DurationS)
		}
	}
}

func (d *description) listTransports() {
	d.TCPPackets = d.byTransport[trace.OverTCP].Packets
	for transport, t := range d.byTransport {
		if t.spreadOver(d.DurationS); t.Packets > 0 {
			d.Transports = append(d.Transports, transportTraffic{trace.Transport(transport).String(), t, float64(t.Bytes) / float64(d.Bytes)})
		}
	}
	slices.SortStableFunc(d.Transports, func(a, b transportTraffic) int { return cmp.Compare(b.Bytes, a.Bytes) })
}

// writeKinds says what the files were taken to be, once for each kind.
func (d *description) writeKinds(w io.Writer) {
	var kinds []string
	for _, file := range d.Files {
		kind := fmt.Sprintf("Read as %s: %s.", file.Format, file.Content)
		if file.Packets > 0 && !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	fmt.Fprintf(w, "%s\n\n", strings.Join(kinds, "\n"))
}

func (d *description) write(w io.Writer) {
	const mostOfAKind = 8
	d.writeKinds(w)
	fmt.Fprintf(w, "As recorded, over %s:\n  all packets\t%s", units.Seconds(d.DurationS), d.columns())
	fmt.Fprintln(w)
	for _, t := range d.Transports {
		fmt.Fprintf(w, "  %s\t%s%s of the bytes\n", t.Name, t.columns(), units.Share(t.Share))
	}
	listed := map[string]int{}
	for _, part := range d.Parts {
		if listed[part.Kind]++; listed[part.Kind] <= mostOfAKind {
			fmt.Fprintf(w, "  %s\t%s%s\n", part.Name, part.columns(), part.Flag)
		}
	}
	if slices.ContainsFunc(d.Parts, func(part portion) bool { return listed[part.Kind] > mostOfAKind }) {
		fmt.Fprintln(w, "  and more, which --json lists")
	}
	fmt.Fprintln(w, "\nAs queues:")
	for _, queue := range d.Queues {
		fmt.Fprintf(w, "  %s\t%s%s\n", queue.Name, queue.columns(), queue.Flag)
	}
	if len(d.Changes) > 0 {
		fmt.Fprintln(w, "\nOn the way from one to the other:")
	}
	for _, change := range d.Changes {
		fmt.Fprintf(w, "  %s\n", change.Message)
	}
	if busiest := d.BusiestWindow; busiest != nil {
		fmt.Fprintln(w, "\nThe busiest queue of each window:")
		for _, row := range d.Windows {
			fmt.Fprintf(w, "  %v\t%s%s\n", row.start, row.columns(), row.Name)
		}
		fmt.Fprintf(w, "\nThe busiest window runs at %s: --from %ss --to %ss\n",
			units.Rate(*busiest.RateBPS), exactNumber(busiest.start.Seconds()), exactNumber(busiest.end.Seconds()))
	}
}

func exactNumber(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
