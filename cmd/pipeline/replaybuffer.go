package main

import (
	"context"
	"fmt"
	"io"
	"math"

	"github.com/bufferfit/bufferfit/internal/empirical"
	"github.com/bufferfit/bufferfit/internal/table"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
)

// A replayedQueue is about the given buffer, or else the needed packets. Its keys are solve's.
type replayedQueue struct {
	Queue   string `json:"queue"`
	Packets int    `json:"packets"`
	place
	replay.Loss
	// The waits are before a packet's own service.
	LongestWaitS float64         `json:"longest_wait_s"`
	MeanDelayS   float64         `json:"mean_delay_s"`
	Quantiles    []delayQuantile `json:"delay_quantiles,omitempty"`
	OverflowS    *number         `json:"mean_time_to_overflow_s,omitzero"`
	Intervals    struct {
		Loss      interval  `json:"loss_ratio"`
		OverflowS *interval `json:"mean_time_to_overflow_s,omitzero"`
	} `json:"intervals"`
	Needed    *sizes           `json:"needed,omitempty"`
	Transient []replayedMoment `json:"transient,omitempty"`
	*occupancy
}

type occupancy struct {
	EmptyProbability float64   `json:"empty_probability"`
	MeanPackets      float64   `json:"mean_queue_packets"`
	Distribution     []float64 `json:"queue_distribution,omitempty"`
}

// An interval is at 95%. An end is null where the capture gives none.
type interval struct {
	Low  number `json:"low"`
	High number `json:"high"`
}

func split(e empirical.Estimate) (number, interval) {
	return number(e.Value), interval{number(e.Low), number(e.High)}
}

type replayedMoment struct {
	TimeS     float64 `json:"time_s"`
	Overflow  number  `json:"overflow_probability"`
	Losses    number  `json:"expected_losses"`
	Intensity number  `json:"loss_intensity_pps"`
	Intervals struct {
		Overflow  interval `json:"overflow_probability"`
		Losses    interval `json:"expected_losses"`
		Intensity interval `json:"loss_intensity_pps"`
	} `json:"intervals"`
}

// measureWaits finds the loss and the queueing delays, under any discipline.
func (q *replayedQueue) measureWaits(p port.Port, run port.Run, quantiles []float64) {
	const rounding = 0.02 // of port.Waits
	waits := p.Replay(run)
	q.Loss = replay.Loss{Dropped: waits.Drops, Ratio: float64(waits.Drops) / float64(q.Packets), Episodes: waits.Episodes}
	q.LongestWaitS, q.MeanDelayS = waits.LongestS(), waits.MeanS()
	for _, share := range quantiles {
		q.Quantiles = append(q.Quantiles, delayQuantile{share, waits.ExceededByS(1 - share), rounding})
	}
	_, q.Intervals.Loss = split(empirical.Loss(p, run))
}

// measureBuffer finds the time to overflow, the occupancy and the transients of a tail-drop buffer.
func (q *replayedQueue) measureBuffer(ctx context.Context, buffer empirical.Queue, holdsPackets bool, f *replayFlags) error {
	spanNS := float64(buffer.TimesNS[q.Packets-1] - buffer.TimesNS[0])
	overflows := buffer.Overflows()
	mean := overflows.MeanS()
	if f.bootstrap {
		mean = overflows.BootstrapS(f.Seed())
	}
	if meanS, bounds := split(mean); spanNS > 0 {
		q.OverflowS, q.Intervals.OverflowS = &meanS, &bounds
	}
	if shares := buffer.Distribution(); holdsPackets && shares != nil {
		q.occupancy = &occupancy{EmptyProbability: shares[0]}
		for level, share := range shares {
			q.MeanPackets += float64(level) * share
		}
		if buffer.Size.Unit == port.Packets {
			q.Distribution = shares
		}
	}
	for _, t := range f.timesS {
		const window = 0.05 // as in a model's simulation
		unknown := empirical.Estimate{Value: math.NaN(), Low: math.NaN(), High: math.NaN()}
		overflowed, drops := unknown, []empirical.Estimate{unknown, unknown}
		if 1e9*t <= spanNS {
			var err error
			windows := []empirical.Window{{ToS: t}, {FromS: (1 - window) * t, ToS: (1 + window) * t}}
			if drops, err = buffer.DropsPerS(ctx, false, windows); err != nil {
				return err
			}
			overflowed = overflows.Within(t)
		}
		m := replayedMoment{TimeS: t}
		m.Overflow, m.Intervals.Overflow = split(overflowed)
		m.Losses, m.Intervals.Losses = split(empirical.Estimate{Value: t * drops[0].Value, Low: t * drops[0].Low, High: t * drops[0].High})
		m.Intensity, m.Intervals.Intensity = split(drops[1])
		q.Transient = append(q.Transient, m)
	}
	return nil
}

func (i interval) addTo(row *table.Row, column string, value number) {
	row.Number(column, float64(value))
	row.Number(column+"_low", float64(i.Low))
	row.Number(column+"_high", float64(i.High))
}

// around writes a value and then its interval.
func (i interval) around(value number, format func(float64) string) string {
	switch low, high := float64(i.Low), float64(i.High); {
	case !math.IsNaN(float64(value)) && high < math.Inf(1):
		return fmt.Sprintf("%s (%s to %s)", format(float64(value)), format(low), format(high))
	case low > 0:
		return fmt.Sprintf("none seen (over %s)", format(low))
	case math.IsNaN(low) && math.IsNaN(high):
		return "-"
	}
	return "none seen"
}

func (m replayedMoment) addTo(row *table.Row, l *line) {
	row.Number("time_s", m.TimeS)
	m.Intervals.Overflow.addTo(row, "overflow_probability", m.Overflow)
	m.Intervals.Losses.addTo(row, "expected_losses", m.Losses)
	m.Intervals.Intensity.addTo(row, "loss_intensity_pps", m.Intensity)
	l.add("Time", units.Seconds(m.TimeS))
	l.add("Overflow by then", m.Intervals.Overflow.around(m.Overflow, units.Number))
	l.add("Losses by then", m.Intervals.Losses.around(m.Losses, units.Number))
	l.add("Losses a second", m.Intervals.Intensity.around(m.Intensity, units.Number))
}

func (r replayResult) queues() []replayedQueue {
	return append([]replayedQueue{r.replayedQueue}, r.OtherQueues...)
}

func (r replayResult) tabulate() (rows []table.Row, lines []line) {
	for _, q := range r.queues() {
		row, l := q.cells(), q.line()
		if row.Text("queue", q.Queue); len(r.OtherQueues) > 0 {
			l.add("Queue", q.Queue)
		}
		row.Number("packets", float64(q.Packets))
		row.Number("dropped", float64(q.Dropped))
		q.Intervals.Loss.addTo(&row, "loss_ratio", number(q.Ratio))
		l.add("Loss (95% interval)", q.Intervals.Loss.around(number(q.Ratio), units.Share))
		if q.OverflowS != nil {
			q.Intervals.OverflowS.addTo(&row, "mean_time_to_overflow_s", *q.OverflowS)
			l.add("Time to overflow", q.Intervals.OverflowS.around(*q.OverflowS, units.Seconds))
		}
		if q.occupancy != nil {
			row.Number("empty_probability", q.EmptyProbability)
			row.Number("mean_queue_packets", q.MeanPackets)
		}
		addDelays(&row, &l, q.MeanDelayS, q.Quantiles)
		row.Number("longest_wait_s", q.LongestWaitS)
		q.Needed.addTo(&row, &l)
		rows, lines = byTime(rows, lines, row, l, q.Transient)
	}
	return rows, lines
}

func (r replayResult) tableRows() []table.Row {
	rows, _ := r.tabulate()
	return rows
}

func (r replayResult) write(w io.Writer) {
	fmt.Fprintf(w, "Link\t%s\n", units.Rate(r.RateBPS))
	for _, q := range r.queues() {
		if len(r.OtherQueues) > 0 {
			fmt.Fprintf(w, "\nQueue\t%s\n", q.Queue)
		}
		if q.Needed != nil && q.Needed.Packets == nil {
			fmt.Fprintf(w, "Needs\ta burst of %s bytes\n", units.Count(*q.Needed.Bytes))
		} else if q.Needed != nil {
			fmt.Fprintf(w, "Needs\t%s packets, or %s bytes\n", units.Count(*q.Needed.Packets), units.Count(*q.Needed.Bytes))
		}
		fmt.Fprintf(w, "Drops\t%s of %s packets (%s), in %s\n",
			units.Count(q.Dropped), units.Count(q.Packets), units.Share(q.Ratio), units.Plural(q.Episodes, "episode"))
		if bounds := q.Intervals.Loss; q.Dropped > 0 {
			fmt.Fprintf(w, "95%% interval\t%s to %s, for more traffic like this\n",
				units.Share(float64(bounds.Low)), units.Share(float64(bounds.High)))
		}
		if q.OverflowS != nil {
			fmt.Fprintf(w, "Time to overflow\t%s, at 95%%\n", q.Intervals.OverflowS.around(*q.OverflowS, units.Seconds))
		}
		fmt.Fprintf(w, "Mean delay\t%s\n", units.Seconds(q.MeanDelayS))
		for _, quantile := range q.Quantiles {
			fmt.Fprintf(w, "Delay, quantile %g\t%s\n", quantile.Share, units.Seconds(quantile.DelayS))
		}
		fmt.Fprintf(w, "Longest delay\t%s\n", units.Seconds(q.LongestWaitS))
		writeTimes(w, q.Transient)
	}
}
