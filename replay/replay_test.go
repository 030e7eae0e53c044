package replay

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

// plain is the FIFO written the obvious way, in exact fractions of a second.
// It returns the drops and the first overflow.
func plain(timesNS []int64, lengths []uint32, rateBPS int64, unit Unit, size int64) (dropped, overflow int) {
	overflow = -1
	var departures []*big.Rat
	for i, t := range timesNS {
		now := big.NewRat(t, 1e9)
		departures = slices.DeleteFunc(departures, func(d *big.Rat) bool { return d.Cmp(now) <= 0 })
		done := new(big.Rat).Set(now)
		if len(departures) > 0 {
			done.Set(departures[len(departures)-1])
		}
		done.Add(done, big.NewRat(8*int64(lengths[i]), rateBPS))
		fits := int64(len(departures)) < size
		if unit == Bytes {
			fits = new(big.Rat).Sub(done, now).Cmp(big.NewRat(8*size, rateBPS)) <= 0
		}
		if fits {
			departures = append(departures, done)
		} else {
			dropped++
		}
		if overflow < 0 && (!fits || unit == Packets && int64(len(departures)) == size) {
			overflow = i
		}
	}
	return dropped, overflow
}

// roundTraffic has round times and lengths, so that ties are common.
func roundTraffic(rng *rand.Rand, n int) (timesNS []int64, lengths []uint32) {
	now := int64(1_700_000_000e9)
	for range n {
		now += []int64{0, 1e5, 2e5, 4e5, 2e6}[rng.IntN(5)]
		timesNS, lengths = append(timesNS, now), append(lengths, uint32(50*(1+rng.IntN(5))))
	}
	return timesNS, lengths
}

func TestAgainstExactArithmetic(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 60 {
		times, lengths := roundTraffic(rng, 400)
		rate := []int64{2e6, 3e6, 4e6, 12e6}[rng.IntN(4)]
		r, err := New(times, lengths, float64(rate))
		if err != nil {
			t.Fatal(err)
		}
		for unit, size := range []int64{Packets: 1 + rng.Int64N(9), Bytes: 50 * (1 + rng.Int64N(25))} {
			unit, from := Unit(unit), rng.IntN(400)
			if want, _ := plain(times, lengths, rate, unit, size); r.Loss(unit, size).Dropped != want {
				t.Fatalf("unit %d, size %d: dropped %d, want %d", unit, size, r.Loss(unit, size).Dropped, want)
			}
			if got := r.Curve(unit, []int64{1, 70, 3 * size, size, 9, size})[3+2*(from%2)]; got != r.Loss(unit, size) {
				t.Fatalf("unit %d, size %d: the curve has %+v", unit, size, got)
			}
			starts := []int{from / 3, from / 3, from / 2, from}
			for i, got := range r.NextOverflows(t.Context(), unit, size, starts) {
				_, want := plain(times[starts[i]:], lengths[starts[i]:], rate, unit, size)
				if want >= 0 && got != starts[i]+want || want < 0 && got != -1 {
					t.Fatalf("unit %d, size %d: overflow at %d, want %d after %d", unit, size, got, want, starts[i])
				}
			}
			if peak := r.Peak(unit); r.Loss(unit, peak).Dropped > 0 || r.Loss(unit, peak-2).Dropped == 0 {
				t.Fatalf("unit %d: %d is not the peak", unit, peak)
			}
			inBursts := 0
			for _, burst := range r.Bursts(unit, size) {
				inBursts += burst.Dropped
			}
			if inBursts != r.Loss(unit, size).Dropped {
				t.Fatalf("unit %d, size %d: the bursts hold %d drops", unit, size, inBursts)
			}
		}
	}
}

func TestNeededIsTheSmallest(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for range 20 {
		times, lengths := roundTraffic(rng, 1000)
		r, _ := New(times, lengths, 3e6)
		for _, unit := range []Unit{Packets, Bytes} {
			want := int64(1)
			for r.Loss(unit, want).Ratio > 0.02 {
				want++
			}
			if got, err := r.Needed(t.Context(), unit, 0.02); got != want || err != nil {
				t.Errorf("unit %d: needed %d, %v; want %d", unit, got, err, want)
			}
		}
	}
}

func TestEpisodesAreBusyPeriodsWithDrops(t *testing.T) {
	r, _ := New([]int64{0, 0, 0, 1e9, 2e9, 2e9}, slices.Repeat([]uint32{100}, 6), 1e6)
	want := Loss{Dropped: 3, Ratio: 0.5, Episodes: 2}
	if r.Loss(Packets, 1) != want || r.Loss(Bytes, 150) != want {
		t.Errorf("got %+v and %+v, want %+v", r.Loss(Packets, 1), r.Loss(Bytes, 150), want)
	}
}

func TestBadInput(t *testing.T) {
	for name, times := range map[string][]int64{"unsorted": {2, 1}, "empty": nil, "unequal": {1}} {
		if _, err := New(times, []uint32{1, 1}, 1e6); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func TestTheOverflowingPeriodsHoldEveryDrop(t *testing.T) {
	timesNS, lengths := roundTraffic(rand.New(rand.NewPCG(5, 6)), 20_000)
	const rateBPS = 100e6
	r, err := New(timesNS, lengths, rateBPS)
	if err != nil {
		t.Fatal(err)
	}
	for _, unit := range []Unit{Packets, Bytes} {
		for _, size := range []int64{r.Peak(unit) / 2, r.Peak(unit) - 1} {
			dropped, packets := 0, 0
			for _, p := range r.Overflowing(unit, size) {
				own, _ := plain(timesNS[p.First:p.End], lengths[p.First:p.End], rateBPS, unit, size)
				dropped, packets = dropped+own, packets+p.End-p.First
			}
			if want, _ := plain(timesNS, lengths, rateBPS, unit, size); dropped != want || want == 0 || packets == len(timesNS) {
				t.Errorf("size %d: %d packets of the periods have %d of the %d drops", size, packets, dropped, want)
			}
		}
	}
}
