package queue

import (
	"context"
	"math"
	"math/bits"
	"slices"

	"github.com/bufferfit/bufferfit/internal/lattice"
	"github.com/bufferfit/bufferfit/internal/linalg"
	"github.com/bufferfit/bufferfit/internal/simd"
	"github.com/bufferfit/bufferfit/port"
)

// A ladder is what one stream of simulated packets loses in buffers of many
// sizes at once. A byte buffer's rungs count the longest batch.
type ladder struct {
	packets float64
	// dropped is indexed by Unit and rung.
	dropped [2][rungs]float64
	// episodes counts those replayed at each rung of packets.
	episodes [rungs]int
	// queuedBatches adds up, for each drop at a rung of packets, the mean length in the queue at its period's peak.
	queuedBatches [rungs]float64
}

const rungs = 11 * simd.Buckets

// rungSize climbs by about the square root of 2.
func rungSize(rung int) float64 {
	if rung < 6 {
		return float64(rung + 1)
	}
	return math.Round(math.Exp2(float64(rung) / 2))
}

const (
	// A simulated packet's length counts in parts of the longest batch, each of which takes 1 ns.
	batchParts = 1 << 16
	partRate   = 8e9
	// longestPeriod bounds memory; a busy period is cut there.
	longestPeriod = 1 << 21
	longestGapNS  = 1 << 38
)

// A stratum gathers the busy periods of about one height. Low ones are common,
// so only the first few are replayed, and they stand for the rest.
type stratum struct {
	ladder
	seen, replayed int
}

// climb simulates one stream.
func (s simulation) climb(ctx context.Context, stream int) (total ladder, err error) {
	source, parts := s.sampler(stream), batchParts/lattice.LongestBatch(s.arrivals)
	link, meanParts := &port.Link{RateBPS: partRate}, s.meanBytes()*parts
	var strata [64]stratum
	run := port.Run{TimesNS: make([]int64, 0, checkEvery), Lengths: make([]uint32, 0, checkEvery)}
	for done, now := false, int64(0); !done; {
		if err := ctx.Err(); err != nil {
			return total, err
		}
		for range max(checkEvery/2, len(run.TimesNS)) {
			gapS, bytes := source.Next()
			now += int64(min(gapS*s.bytesPerS*parts, longestGapNS) + 0.5)
			run.TimesNS, run.Lengths = append(run.TimesNS, now), append(run.Lengths, uint32(bytes*parts+0.5))
		}
		taken := 0
		for _, p := range link.Periods(run, 64) {
			if p.End == len(run.TimesNS) && p.End-p.First < min(longestPeriod/2, s.streamPackets()) || done {
				break // it may go on
			}
			level := &strata[bits.Len(uint(max(p.PeakPackets, int(p.PeakBytes/meanParts))))]
			if level.seen++; level.replayed < 3 || level.packets < float64(s.streamPackets()/32) {
				level.replay(link, run.Slice(p.First, p.End), p)
			}
			total.packets += float64(p.End - p.First)
			taken, done = p.End, total.packets >= float64(s.streamPackets())
		}
		run = port.Run{TimesNS: slices.Delete(run.TimesNS, 0, taken), Lengths: slices.Delete(run.Lengths, 0, taken)}
	}
	for _, level := range strata {
		weight := float64(level.seen) / float64(max(level.replayed, 1))
		for unit := range total.dropped {
			linalg.AddScaled(total.dropped[unit][:], weight, level.dropped[unit][:])
		}
		linalg.AddScaled(total.queuedBatches[:], weight, level.queuedBatches[:])
		for rung, episodes := range level.episodes {
			total.episodes[rung] += episodes
		}
	}
	return total, nil
}

func (s *stratum) replay(link *port.Link, run port.Run, p port.Period) {
	s.replayed++
	s.packets += float64(len(run.TimesNS))
	for rung := 0; rung < rungs && rungSize(rung) < float64(p.PeakPackets); rung++ {
		tally := link.Packets(run, int(rungSize(rung)))
		s.dropped[Packets][rung] += float64(tally.Dropped)
		s.queuedBatches[rung] += float64(tally.Dropped) * p.PeakBytes / batchParts / float64(p.PeakPackets)
		s.episodes[rung] += min(tally.Dropped, 1)
	}
	for rung := 0; rung < rungs && rungSize(rung)*batchParts < p.PeakBytes; rung += simd.Buckets {
		var sizes [simd.Buckets]float64
		for k := range sizes {
			sizes[k] = rungSize(rung+k) * batchParts
		}
		dropped, _ := simd.DropBytes(run.TimesNS, run.Lengths, partRate, sizes[:]...)
		for k, count := range dropped {
			s.dropped[Bytes][rung+k] += float64(count)
		}
	}
}

// logLosses returns the logarithm of each rung's loss in all streams but the one given, if it exists.
func logLosses(ladders []ladder, unit Unit, without int) []float64 {
	losses, packets := make([]float64, rungs), 0.0
	for stream, l := range ladders {
		if stream != without {
			linalg.AddScaled(losses, 1, l.dropped[unit][:])
			packets += l.packets
		}
	}
	for rung, dropped := range losses {
		losses[rung] = math.Log(dropped / packets)
	}
	return losses
}

// fullBatches returns what a full buffer of a rung's packets holds, in longest batches.
func fullBatches(ladders []ladder, rung int) float64 {
	queued, dropped := 0.0, 0.0
	for _, l := range ladders {
		queued, dropped = queued+l.queuedBatches[rung], dropped+l.dropped[Packets][rung]
	}
	return rungSize(rung) * queued / dropped
}
