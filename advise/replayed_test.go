package advise

import (
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/diag"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/trace"
)

// encrypted returns the first 20 s of the sample, with so many of every 100 connections in ESP.
func encrypted(t *testing.T, percent uint16) trace.Prepared {
	var b trace.Builder
	for _, q := range transfers().Queues {
		for row, timeNS := range q.Trace.TimesNS() {
			p := q.Trace.Packet(row)
			if f := &p.Flow; (f.SrcPort+f.DstPort)/2%100 < percent {
				f.Protocol, f.SrcPort, f.DstPort = 50, 0, 0
			}
			if timeNS-q.Trace.TimesNS()[0] < 20e9 {
				b.Add(&p)
			}
		}
	}
	return Must(trace.Prepare(t.Context(), Must(b.Finish()), trace.Options{KeepDuplicates: true}))
}

func TestTheMarginDoesNotJumpAsLessOfTheTrafficReacts(t *testing.T) {
	t.Parallel()
	var factors []float64
	for _, percent := range []uint16{70, 90, 100} {
		r := Must(Run(t.Context(), encrypted(t, percent), Options{Brief: true, RateBPS: 50e6, MaxDelayS: 10}))
		if !slices.ContainsFunc(r.Warnings, diag.SendersPartly.Matches) || (r.Reactive == nil) != (percent == 100) {
			t.Errorf("%d%% in ESP: %+v with %v", percent, r.Reactive, r.Warnings)
		}
		factors = append(factors, r.Outlook.Factor(0.9))
	}
	Near(t, "the margin at 90% beside that at 70%", factors[1], factors[0], 0.2)
	Near(t, "the margin at 100% beside that at 90%", factors[2], factors[1], 0.1)
	t.Log(factors)
}
