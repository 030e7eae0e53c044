package demand

import (
	"math/rand/v2"
	"testing"

	"github.com/bufferfit/bufferfit/port"
)

// randomEvidence is one flow of bursts, with a few losses and many RTT samples.
func randomEvidence(rng *rand.Rand) *evidence {
	const rows = 3000
	r := &reading{Demand: &Demand{Next: make([]uint32, rows), marks: make([]mark, rows)}, flows: []*flow{{showsLosses: true}}}
	e := &evidence{reading: r, rows: span{rng.Uint32N(100), rows - rng.Uint32N(100)}}
	timeNS := int64(1e18)
	for row := range uint32(rows) {
		if timeNS += 1000 * rng.Int64N(20); rng.IntN(12) == 0 {
			timeNS += 1000 * rng.Int64N(5000)
		}
		r.TimesNS, r.Lengths = append(r.TimesNS, timeNS), append(r.Lengths, 64+rng.Uint32N(1450))
		if rng.IntN(30) == 0 {
			r.link(r.flows[0], row, lostMark)
			continue
		}
		r.link(r.flows[0], row, 0)
		if row >= e.rows.from && row < e.rows.to {
			e.waits = append(e.waits, rttSample{rng.Int64N(2e6), int32(row)})
		}
	}
	e.fine = e.cells(fineCellPackets)
	return e
}

func TestSkippingQuietPeriodsChangesNothing(t *testing.T) {
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 0))
		e := randomEvidence(rng)
		rateBPS, packets := 30e6+500e6*rng.Float64(), rng.Int64N(30)
		busy, fifo := e.busyAt(rateBPS), port.Port{RateBPS: rateBPS, Size: port.Size{N: packets}}
		if got, want := busy.judgeFIFO(packets), e.judge(fifo); got != want {
			t.Errorf("seed %d: got %+v, and all rows give %+v", seed, got, want)
		}
		if got, want := busy.shownDrops(packets), len(e.replay(fifo, e.rows, e.rows).dropped); got != want {
			t.Errorf("seed %d: got %d drops, and all rows give %d", seed, got, want)
		}
		whole := busy
		whole.periods = []port.Period{{End: int(e.rows.to - e.rows.from)}}
		if got, want := busy.packetsThatHold(), whole.packetsThatHold(); got != want {
			t.Errorf("seed %d: got a peak of %d packets, and all rows give %d", seed, got, want)
		}
	}
}
