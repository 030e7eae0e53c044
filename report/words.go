package report

import (
	"fmt"
	"regexp"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/units"
)

// unknown stands for a value that could not be solved.
const unknown = "–"

func size(s advise.Size) string {
	return fmt.Sprintf("%s or %s", units.Plural(s.Packets, "packet"), units.Bytes(s.Bytes))
}

func advice(a advise.Advice) string {
	return fmt.Sprintf("%s (%s)", size(a.Size), units.Seconds(a.DelayS))
}

// whatIfAdvice gives no size under overload, where it would only measure the length of the capture.
func whatIfAdvice(w advise.WhatIf) string {
	if w.Overloaded {
		return "overloaded, so no buffer helps"
	}
	return advice(w.Recommendation)
}

// share spares the reader an exponent, as far as there are words.
func share(x float64) string {
	switch {
	case x >= 1e-5 || x < faintestLoss:
		return units.Share(x)
	case x > 1.001e-6:
		return "1 in " + units.Number(1/x)
	case x > 1.001e-9:
		return "1 in " + units.Number(1e-6/x) + " million"
	}
	return "1 in " + units.Number(1e-9/x) + " billion"
}

func target(x float64) string {
	if x == 0 {
		return "no drop"
	}
	return share(x)
}

// portName is short enough for a column's heading.
func portName(t advise.PortTrial) string {
	size := units.Bytes(t.Bytes)
	if t.Packets > 0 {
		size = units.Plural(t.Packets, "packet")
	}
	traits := t.Discipline.Traits()
	switch {
	case t.Packets+t.Bytes == 0:
		size = "all queues"
	case !traits.IsFIFO():
		size = traits.Name + ", " + size
	}
	switch t.Name {
	case advise.ManagedPort:
		return traits.Name
	case advise.ShapedPort:
		return traits.Name + " at " + units.Rate(t.RateBPS)
	case advise.FasterPort:
		return "At " + units.Rate(t.RateBPS)
	case advise.TodaysPort:
		return "Today (" + size + ")"
	}
	return "Advised (" + size + ")"
}

func lightDelay(o advise.Outcome) string {
	if o.LightWaitS == nil {
		return unknown
	}
	return units.Seconds(o.LightWaitS.P99)
}

func lossAndMarks(o advise.Outcome) string {
	if o.MarkedRatio == 0 {
		return loss(o.LossRatio)
	}
	return loss(o.LossRatio) + ", " + share(o.MarkedRatio) + " marked"
}

func transfer(o advise.Outcome) string {
	if o.TransferS == nil {
		return unknown
	}
	return units.Seconds(o.TransferS.Mean)
}

func loss(x float64) string {
	if x == 0 {
		return "none"
	}
	return share(x)
}

// faintestLoss is the least that is shown of a fitted model: its tail is not known further out.
const faintestLoss = 1e-12

func modelLoss(x float64) string {
	if x < faintestLoss {
		return "next to none"
	}
	return share(x)
}

var beforeUnit = regexp.MustCompile(`(\d) ([kMGT]?B|[kMGT]?b/s|[mµn]?s|min|h|in|packets?)\b`)

// tight keeps each number on one line with its unit.
func tight(text string) string { return beforeUnit.ReplaceAllString(text, "$1\u00a0$2") }

func tightly[T any](format func(T) string) func(T) string {
	return func(value T) string { return tight(format(value)) }
}

func optional[T any](format func(T) string) func(*T) string {
	return func(value *T) string {
		if value == nil {
			return unknown
		}
		return format(*value)
	}
}
