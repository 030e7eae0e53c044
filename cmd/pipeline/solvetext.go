package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/table"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/queue"
)

const serviceLaws = "deterministic, exponential, erlang:K, gamma:SHAPE, " +
	"uniform:LOW,HIGH, discrete:T1@W1,T2@W2 or hyperexponential:M1@W1,M2@W2"

func serviceFlag(law *queue.Service) *setting.Value {
	given := ""
	return setting.New("law", func() string { return given }, func(text string) (err error) {
		given = text
		*law, err = parseService(text)
		return err
	})
}

func parseService(text string) (queue.Service, error) {
	name, list, _ := strings.Cut(strings.ToLower(text), ":")
	var values, weights []float64
	for item := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' }) {
		valueText, weightText, weighted := strings.Cut(item, "@")
		value, err := strconv.ParseFloat(valueText, 64)
		weight := 1.0
		if weighted && err == nil {
			weight, err = strconv.ParseFloat(weightText, 64)
		}
		if err != nil {
			return queue.Service{}, fmt.Errorf("%q is not a number, or a number@weight", item)
		}
		values, weights = append(values, value), append(weights, weight)
	}
	switch count := len(values); {
	case name == "deterministic" && count == 0:
		return queue.Service{}, nil
	case name == "exponential" && count == 0:
		return queue.Gamma(1)
	case count == 1 && (name == "gamma" || name == "erlang" && values[0] == math.Round(values[0])):
		return queue.Gamma(values[0])
	case name == "uniform" && count == 0:
		return queue.Uniform(0, 2)
	case name == "uniform" && count == 2:
		return queue.Uniform(values[0], values[1])
	case name == "discrete":
		return queue.Discrete(values, weights)
	case name == "hyperexponential":
		return queue.Hyperexponential(values, weights)
	}
	return queue.Service{}, errors.New("give " + serviceLaws)
}

func (s solution) write(w io.Writer) {
	fmt.Fprintf(w, "Load\t%.6g\n", s.Load)
	if s.RateBPS > 0 {
		fmt.Fprintf(w, "Link\t%s\n", units.Rate(s.RateBPS))
	} else {
		fmt.Fprintf(w, "Mean service\t%s\n", units.Seconds(s.ServiceS))
	}
	if s.Needed != nil && s.Needed.Packets != nil {
		fmt.Fprintf(w, "Packets needed\t%s\n", units.Count(*s.Needed.Packets))
	}
	if s.Needed != nil && s.Needed.Bytes != nil {
		fmt.Fprintf(w, "Bytes needed\t%s\n", units.Count(*s.Needed.Bytes))
	}
	if s.solvedBuffer != nil {
		s.solvedBuffer.write(w)
	}
	fmt.Fprintf(w, "Method\t%s\n", strings.ReplaceAll(s.Method, "; ", "\n\t"))
	if s.solvedBuffer != nil {
		writeTimes(w, s.Transient)
	}
}

func (t moment) addTo(row *table.Row, l *line) {
	row.Number("time_s", t.TimeS)
	l.add("Time", units.Seconds(t.TimeS))
	add := func(column, heading string, value, err float64) {
		row.Number(column, value)
		row.Number(column+"_absolute_error", err)
		l.add(heading, sure(value, err))
	}
	add("overflow_probability", "Overflow by then", t.Overflow, t.Error.Overflow)
	add("overflow_density_per_s", "Its density a second", t.Density, t.Error.Density)
	add("expected_losses", "Losses by then", t.Losses, t.Error.Losses)
	add("loss_intensity_pps", "Losses a second", t.Intensity, t.Error.Intensity)
}

func (s solution) tabulate() ([]table.Row, []line) {
	row, l := s.cells(), s.line()
	var times []moment
	if b := s.solvedBuffer; b != nil {
		row.Number("loss_ratio", b.Loss)
		row.Number("loss_relative_error", b.LossError)
		row.Number("mean_time_to_overflow_s", float64(b.OverflowS))
		if b.OverflowVariance != nil {
			row.Number("time_to_overflow_variance_s2", float64(*b.OverflowVariance))
		}
		row.Number("empty_probability", b.EmptyProbability)
		row.Number("mean_queue_packets", b.MeanPackets)
		l.add("Loss ratio", b.sureLoss())
		overflow := "-"
		if seconds := float64(b.OverflowS); seconds < math.Inf(1) {
			overflow = units.Seconds(seconds)
		}
		l.add("Time to overflow", overflow)
		addDelays(&row, &l, b.MeanDelayS, b.Quantiles)
		times = b.Transient
	}
	s.Needed.addTo(&row, &l)
	row.Text("method", s.Method)
	return byTime(nil, nil, row, l, times)
}

func (s solution) tableRows() []table.Row {
	rows, _ := s.tabulate()
	return rows
}

func (b *solvedBuffer) sureLoss() string { return sure(b.Loss, max(b.Loss*b.LossError, 1e-250)) }

func (b *solvedBuffer) write(w io.Writer) {
	fmt.Fprintf(w, "Loss ratio\t%s\n", b.sureLoss())
	fmt.Fprintf(w, "Empty\t%.4g of the time\n", b.EmptyProbability)
	fmt.Fprintf(w, "Mean queue\t%.4g packets\n", b.MeanPackets)
	fmt.Fprintf(w, "Mean delay\t%s\n", units.Seconds(b.MeanDelayS))
	for _, q := range b.Quantiles {
		fmt.Fprintf(w, "Delay, quantile %g\t%s\n", q.Share, units.Seconds(q.DelayS))
	}
	if seconds := float64(b.OverflowS); seconds < math.Inf(1) {
		fmt.Fprintf(w, "Time to overflow\t%s on average\n", units.Seconds(seconds))
	}
	if v := b.OverflowVariance; v != nil && float64(*v) < math.Inf(1) {
		fmt.Fprintf(w, "\t%s standard deviation\n", units.Seconds(math.Sqrt(float64(*v))))
	}
}

// sure writes the digits of a value that its error leaves standing.
func sure(value, err float64) string {
	if value == 0 {
		return fmt.Sprintf("below %.1g", err)
	}
	digits := int(min(max(math.Log10(value/err)+1, 1), 7))
	if whole := int(math.Log10(value)) + 1; value >= 1 && digits < whole && whole <= 7 { // which %g would write as 8e+01
		return fmt.Sprintf("%.0f ± %.0f", value, math.Ceil(err))
	}
	return fmt.Sprintf("%.*g", digits, value)
}
