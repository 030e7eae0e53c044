package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
	"github.com/bufferfit/bufferfit/trace"
)

// portOf returns the port that the flags describe, for the packets of a capture.
func portOf(o advise.Options, q trace.Queue, rateBPS float64) (port.Port, error) {
	if o.Layout != nil {
		return layout.For(o.Layout, q, rateBPS)
	}
	return port.Port{RateBPS: rateBPS, Size: cmp.Or(o.Buffer(), o.Discipline.Kind.DefaultSize(rateBPS)),
		Discipline: o.Discipline.Discipline()}, nil
}

// writeBreakdown has a row for each kind of packet, where there is more than one.
func writeBreakdown(w io.Writer, s simulate.Summary) {
	if s.LightPackets > 0 {
		fmt.Fprintf(w, "Low-rate flows\tp99 delay %s, over %s\n", units.Seconds(s.LightWaitS.P99), units.Plural(int(s.LightPackets), "packet"))
	}
	for _, q := range s.Queues {
		if len(s.Queues) > 1 && q.Offered > 0 {
			fmt.Fprintf(w, "%s\tloses %s of %s; p99 delay %s\n",
				usertext.Terminal(q.Port+"/"+q.Name), units.Share(q.LossRatio), units.Plural(int(q.Offered), "packet"), units.Seconds(q.WaitS.P99))
		}
	}
	for _, class := range s.ByDSCP {
		if len(s.ByDSCP) > 1 {
			fmt.Fprintf(w, "DSCP %d\tloses %s; p99 delay %s\n", class.DSCP, units.Share(class.LossRatio), units.Seconds(class.WaitS.P99))
		}
	}
}
