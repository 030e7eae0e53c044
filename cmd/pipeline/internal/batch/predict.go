package batch

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/qdisc"
)

// predict advises for the night after these, which are in order of time. It keeps to the size that was advised before,
// if there is one, until the need has moved.
func predict(o advise.Options, findings []Finding, before advise.Size) advise.Decision {
	if len(findings) == 1 {
		return o.Decide(findings[0].outlooks()...)
	}
	var nights []advise.Outlook
	for _, f := range findings {
		nights = append(nights, f.Outlook)
	}
	confidence := cmp.Or(o.Confidence, advise.DefaultConfidence)
	packets := nextNight(nights, func(s *advise.Size) *int64 { return &s.Packets })
	bytes := nextNight(nights, func(s *advise.Size) *int64 { return &s.Bytes })
	if o.Margin > 0 {
		confidence = 1 // a plain factor is on the largest need
	}
	least := seen(nights, confidence)
	least.Trials = findings[len(findings)-1].outlooks()[0].Trials
	decide := func(next ...advise.Outlook) advise.Decision {
		d := o.Decide(slices.Concat([]advise.Outlook{least}, next, trialsWithin(least.Need, findings))...)
		d.Confidence = min(packets.Confidence(float64(d.Packets)/float64(packets.Need.Packets)),
			bytes.Confidence(float64(d.Bytes)/float64(bytes.Need.Bytes)))
		return d
	}
	fresh := decide(packets, bytes)
	if o.Margin > 0 || fresh.Beyond || before == (advise.Size{}) {
		return fresh
	}
	if held := decide(advise.Outlook{Need: before, Freedom: 1, Idle: true}); held.Size == before && !held.Beyond && stillSuits(held, fresh) {
		return held
	}
	return fresh
}

// stillSuits reports that a size is at most twice as likely as a fresh one to be too small, and at most a third larger.
func stillSuits(held, fresh advise.Decision) bool {
	const riskier, larger = 2, 4.0 / 3
	return 1-held.Confidence <= riskier*(1-fresh.Confidence) &&
		float64(held.Packets) <= larger*float64(fresh.Packets) && float64(held.Bytes) <= larger*float64(fresh.Bytes)
}

// coveredNights is the least number that makes up a share of so many.
func coveredNights(share float64, nights int) int {
	return int(math.Ceil(share*float64(nights) - 1e-9))
}

// nextNight returns the law of the next night's need in one unit: the Student's t that
// a normal sample of logarithms predicts, with the nights' own outlooks as the prior on its variance.
// So one night gives its own outlook, and the prior fades as nights show how much they differ.
func nextNight(nights []advise.Outlook, unit func(*advise.Size) *int64) advise.Outlook {
	n := float64(len(nights))
	logs := make([]float64, len(nights))
	var ownVariance, ownFreedom float64
	for i, night := range nights {
		logs[i] = math.Log(float64(max(*unit(&night.Need), 1)))
		ownVariance += night.Scale * night.Scale / n
		ownFreedom += night.Freedom / n
	}
	// A holiday says nothing of how high a night can go, so none counts as further below the median than the highest is above.
	usual := median(logs)
	lowest := usual - max(slices.Max(logs)-usual, 2*math.Sqrt(ownVariance))
	for i := range logs {
		logs[i] = max(logs[i], lowest)
	}
	mean, variance := stat.PopMeanVariance(logs, nil)
	next := advise.Outlook{Freedom: ownFreedom + n - 1, Idle: true} // whether the link queues is for the nights that were seen to say
	// An outlook is of the difference of two captures, which varies twice as much as either.
	variance = (ownFreedom*ownVariance/2 + n*variance) / next.Freedom
	next.Scale = max(math.Sqrt(variance*(1+1/n)), qdisc.DropError)
	*unit(&next.Need) = int64(math.Round(math.Exp(mean)))
	return next
}

// seen returns, as an outlook without doubt, the need that was enough on the latest night and on a share of all. It keeps a
// weekly backup or a sudden rise, which no bell curve foresees, within the advice, and it decides whether capacity is lacking.
func seen(nights []advise.Outlook, share float64) advise.Outlook {
	latest := nights[len(nights)-1]
	least := advise.Outlook{Freedom: 1, RateBPS: latest.RateBPS, Idle: true}
	var packets, bytes []int64
	carried := 0
	for _, night := range nights {
		packets, bytes = append(packets, night.Need.Packets), append(bytes, night.Need.Bytes)
		least.PacketBytes, least.Idle = max(least.PacketBytes, night.PacketBytes), least.Idle && night.Idle
		if !night.Overloaded {
			carried++
		}
	}
	slices.Sort(packets)
	slices.Sort(bytes)
	enough := coveredNights(share, len(nights))
	least.Need = advise.Size{Packets: max(packets[enough-1], latest.Need.Packets), Bytes: max(bytes[enough-1], latest.Need.Bytes)}
	least.Overloaded = latest.Overloaded || carried < enough
	return least
}

// trialsWithin returns, as outlooks that ask for nothing more, the trials of the nights that a need covers.
// Today's port must pass them all.
func trialsWithin(need advise.Size, findings []Finding) (outlooks []advise.Outlook) {
	for _, f := range findings {
		for _, direction := range f.Directions {
			if f.Need.Bytes <= need.Bytes && f.Need.Packets <= need.Packets {
				outlooks = append(outlooks, advise.Outlook{Freedom: 1, Idle: true, Trials: direction.Trials})
			}
		}
	}
	return outlooks
}

// median sorts the values.
func median(values []float64) float64 {
	slices.Sort(values)
	return (values[len(values)/2] + values[(len(values)-1)/2]) / 2
}
