package simulate

import (
	"testing"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/stack"
)

// departed returns transfers as they leave a port of 20 Mb/s, in rounds of these sizes that are 100 ms apart.
func departed(rounds ...int) *flows.Demand {
	const serviceNS = fullBytes * 8e9 / 20e6
	d := draft{Demand: flows.Demand{Today: fifo(20e6, 200), LineBPS: 200e6, Behind: true, Departures: true}}
	host := stack.Host{Candidates: []stack.Candidate{
		{Control: flows.Reno, InitialWindow: 10, Chance: 0.9}, {Control: flows.Reno, InitialWindow: 32, Chance: 0.1},
	}}
	for i := range 10 {
		var timesNS []int64
		for round, packets := range rounds {
			for n := range packets {
				timesNS = append(timesNS, int64(i)*2000*ms+int64(round)*100*ms+int64(n)*serviceNS)
			}
		}
		s := d.add(flows.Reno, 100*ms, 0, len(timesNS))
		s.OverQUIC, s.Bytes = true, int64(len(timesNS))*fullBytes
		copy(d.TimesNS[s.Messages[0].Row:], timesNS)
		host.Senders = append(host.Senders, i)
	}
	d.Hosts = []stack.Host{host}
	return d.traffic().demand
}

func TestDeparturesAloneShowTheInitialWindow(t *testing.T) {
	for name, c := range map[string]struct {
		rounds []int
		window int
		holds  bool
	}{
		"from 32":           {[]int{32, 64}, 32, true},
		"from 10":           {[]int{10, 20, 40, 26}, 10, true},
		"held by who knows": {[]int{10, 10, 10, 10, 10, 10, 10, 10, 10, 6}, 10, false},
	} {
		traffic := must(fit(t.Context(), departed(c.rounds...)))
		check := must(traffic.Check(t.Context(), 20e6, 1))
		if got := traffic.demand.Senders[0].InitialWindow; got != c.window || check.Holds != c.holds {
			t.Errorf("%s: got a window of %d, and %+v", name, got, check)
		}
	}
}
