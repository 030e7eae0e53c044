package simulate

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/stack"
)

// A belief has the chance of each candidate of each host.
type belief [][]float64

// A choice has one candidate for each host, by its place among them.
type choice []int

const (
	// These bound the fit's work: the segments that are tried of one sender, of one host, and in all.
	mostOfSender, mostOfHost, mostTried = 2000, 4000, 40_000
	// A sender with fewer segments never waits for an ACK, whatever its stack.
	leastTried = stack.InitialWindow + 2

	// A misfit that is f times the best lowers the odds by f to the power of misfitWeight √segments.
	// Errors come in runs, so the evidence grows more slowly than the count of segments.
	misfitWeight = 0.5
	// leastMisfit, for each segment, is the noise in any real capture.
	leastMisfit = 0.1
	// voteWeight is the logarithm of the odds that one loss gives a control. Nine in ten point to the right one, but errors come together.
	voteWeight = 1.0
	// priorHosts is how many hosts the candidates' own doubts weigh, against what the other hosts in the capture run.
	priorHosts = 2
)

// fitStacks tries each candidate against the capture.
func fitStacks(ctx context.Context, d *flows.Demand) (belief, error) {
	tried, segments := chooseTried(d)
	mostCandidates := 0
	for _, h := range d.Hosts {
		mostCandidates = max(mostCandidates, len(h.Candidates))
	}
	misfits, err := parallel.Map(ctx, mostCandidates, func(candidate int) ([]float64, error) { return misfitsOf(ctx, d, tried, candidate) })
	if err != nil {
		return nil, err
	}
	logLikelihoods := make([][]float64, len(d.Hosts))
	for i, h := range d.Hosts {
		fits := make([]float64, len(h.Candidates))
		for k := range fits {
			fits[k] = -misfitWeight * math.Sqrt(float64(segments[i])) * math.Log1p(misfits[k][i]+leastMisfit*float64(segments[i]))
		}
		fits = discountSlowStarts(h.Candidates, fits, d.Dropped > 0 || d.Departures)
		// A needless retransmission leaves any flight as it was, so votes may keep BBR level with the others, but not put it ahead.
		h.Votes[flows.BBR] = min(h.Votes[flows.BBR], max(h.Votes[flows.Cubic], h.Votes[flows.Reno]))
		for k, c := range h.Candidates {
			logLikelihoods[i] = append(logLikelihoods[i], fits[k]+voteWeight*float64(h.Votes[c.Control]))
		}
	}
	return weigh(d.Hosts, logLikelihoods, segments), nil
}

// discountSlowStarts narrows the gap between candidates that differ only in when a slow start ends. That is one chancy
// event, however many segments follow it. In a capture without drops it is all that tells Reno from Cubic, and counts for nothing.
func discountSlowStarts(candidates []stack.Candidate, fits []float64, hasDrops bool) []float64 {
	kept := 0.0
	if hasDrops {
		kept = 0.1
	}
	discounted := slices.Clone(fits)
	for k, c := range candidates {
		for j, other := range candidates {
			sameControl := c.Control == other.Control || !hasDrops && c.Control != flows.BBR && other.Control != flows.BBR
			sameBursts := c.Paced == other.Paced && c.Offload == other.Offload && c.PacingBurst == other.PacingBurst
			if sameControl && sameBursts && c.InitialWindow == other.InitialWindow {
				discounted[k] = max(discounted[k], fits[j]+kept*(fits[k]-fits[j]))
			}
		}
	}
	return discounted
}

// chooseTried returns the senders to try, in order, and the segments that this makes for each host. The busiest hosts come first.
func chooseTried(d *flows.Demand) (tried []triedSender, segments []int) {
	size := func(place int) int { return int(d.Senders[place].Bytes / int64(d.Senders[place].FullBytes)) }
	var all []triedSender
	hostSizes := make([]int, len(d.Hosts))
	for i, h := range d.Hosts {
		for _, place := range h.Senders {
			if size(place) >= leastTried && !d.Unstamped {
				all = append(all, triedSender{place, i})
				hostSizes[i] += size(place)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b triedSender) int { return cmp.Compare(hostSizes[b.host], hostSizes[a.host]) })
	segments = make([]int, len(d.Hosts))
	total := 0
	for _, s := range all {
		if segments[s.host] < mostOfHost && total < mostTried {
			tried = append(tried, s)
			segments[s.host] += min(size(s.place), mostOfSender)
			total += min(size(s.place), mostOfSender)
		}
	}
	slices.SortFunc(tried, func(a, b triedSender) int { return cmp.Compare(a.place, b.place) })
	return tried, segments
}

type triedSender struct{ place, host int }

// weigh applies Bayes' rule. Hosts in one capture tend to be alike, so each one's prior leans toward what the others were found to run.
func weigh(hosts []stack.Host, logLikelihoods [][]float64, segments []int) belief {
	const rounds, tellingSegments = 4, 200
	b := make(belief, len(hosts))
	for i, h := range hosts {
		b[i] = make([]float64, len(h.Candidates))
	}
	found := map[stack.Candidate]float64{}
	for range rounds {
		for i, h := range hosts {
			say := min(float64(segments[i])/tellingSegments, 1)
			best, sum := slices.Max(logLikelihoods[i]), 0.0
			for k, c := range h.Candidates {
				found[c] -= say * b[i][k]
				b[i][k] = (priorHosts*c.Chance + max(found[c], 0)) * math.Exp(logLikelihoods[i][k]-best)
				sum += b[i][k]
			}
			for k, c := range h.Candidates {
				b[i][k] /= sum
				found[c] += say * b[i][k]
			}
		}
	}
	return b
}

func (b belief) likeliest() choice {
	c := make(choice, len(b))
	for i, chances := range b {
		c[i] = slices.Index(chances, slices.Max(chances))
	}
	return c
}

// draws returns so many choices that are equally likely. Each takes every host
// at the same quantile, since what is unknown of one host is mostly unknown of all.
func (b belief) draws(count int) []choice {
	draws := make([]choice, count)
	for n := range draws {
		draws[n] = make(choice, len(b))
		for i, chances := range b {
			k, left := 0, (float64(n)+0.5)/float64(count)
			for ; k < len(chances)-1 && left > chances[k]; k++ {
				left -= chances[k]
			}
			draws[n][i] = k
		}
	}
	return draws
}

// applied returns a copy of the demand whose senders run the chosen stacks.
func (c choice) applied(d *flows.Demand) *flows.Demand {
	chosen := *d
	chosen.Senders = slices.Clone(d.Senders)
	for i, h := range d.Hosts {
		for _, place := range h.Senders {
			adopt(&chosen.Senders[place], h.Candidates[c[i]])
		}
	}
	return &chosen
}

func adopt(s *flows.Sender, c stack.Candidate) {
	s.Control, s.Options = c.Control, c.Options
	if c.InitialWindow > 0 && !s.Underway {
		s.InitialWindow = c.InitialWindow
	}
}

// markAssumed tells the Cubic senders that may well be Reno.
func (b belief) markAssumed(d *flows.Demand) {
	const doubtful = 0.03
	for i, h := range d.Hosts {
		reno := 0.0
		for k, c := range h.Candidates {
			if c.Control == flows.Reno {
				reno += b[i][k]
			}
		}
		for _, place := range h.Senders {
			s := &d.Senders[place]
			s.Assumed = s.Control == flows.Cubic && reno > 0 && (reno > doubtful || s.Assumed && d.Dropped == 0)
		}
	}
}
