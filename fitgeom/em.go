package fitgeom

import (
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/model"
)

// A group is some flows of about one size, which are all whole or all cut.
type group struct {
	flows float64
	// wentOn is how many packets of each were seen to have another after them.
	wentOn float64
	whole  bool
}

// groupWidth is how far apart the sizes in a group may be while fitting. No
// geometric law changes much over so short a stretch, and the mean is kept.
const groupWidth = 1.04

// groups merges the sizes that are within a factor of each other.
func (s *Sample) groups(width float64) (groups []group) {
	for _, whole := range []bool{true, false} {
		limit := 0.0
		for _, size := range s.sizes {
			flows := float64(size.cut)
			if whole {
				flows = float64(size.whole)
			}
			if flows == 0 {
				continue
			}
			if packets := float64(size.packets); packets > limit {
				groups, limit = append(groups, group{whole: whole}), packets*width
			}
			g := &groups[len(groups)-1]
			g.flows += flows
			g.wentOn += (float64(size.packets-1) - g.wentOn) * flows / g.flows
		}
	}
	return groups
}

// tiny keeps logarithms finite for a law of single packets, or one that has lost its flows.
const tiny = 1e-100

// step returns the log-likelihood of a mixture, and the mixture after one step of EM.
//
// Only the law of each flow counts as missing, not the rest of a cut flow:
// given its flows, a law's mean is their packets over the ends that were seen.
func step(groups []group, laws model.Mixture) (logLikelihood float64, next model.Mixture) {
	var logWeight, logEnds, logGoesOn, share, flows, ends, wentOn [MaxOrder]float64
	for k, law := range laws {
		logWeight[k], logEnds[k] = math.Log(max(law.Weight, tiny)), -math.Log(law.MeanPackets)
		logGoesOn[k] = max(math.Log1p(-1/law.MeanPackets), math.Log(tiny))
	}
	all := 0.0
	for _, g := range groups {
		for k := range laws {
			if share[k] = logWeight[k] + g.wentOn*logGoesOn[k]; g.whole {
				share[k] += logEnds[k]
			}
		}
		logLikelihood += g.flows * softmax(share[:len(laws)])
		all += g.flows
		for k := range laws {
			own := g.flows * share[k]
			flows[k] += own
			wentOn[k] += own * g.wentOn
			if g.whole {
				ends[k] += own
			}
		}
	}
	next = make(model.Mixture, len(laws))
	for k := range next {
		// A law of only cut flows would never end. It is given one end, or one a flow if it has fewer.
		seen := max(ends[k], min(flows[k], 1), tiny)
		next[k] = model.Geometric{Weight: flows[k] / all, MeanPackets: 1 + wentOn[k]/seen}
	}
	return logLikelihood, next
}

// softmax turns logarithms into shares, and returns the logarithm of their sum.
func softmax(logs []float64) float64 {
	const lostToRounding = -40
	largest, sum := slices.Max(logs), 0.0
	for k, x := range logs {
		if logs[k] = 0; x-largest > lostToRounding {
			logs[k] = math.Exp(x - largest)
			sum += logs[k]
		}
	}
	for k := range logs {
		logs[k] /= sum
	}
	return largest + math.Log(sum)
}

const (
	mostRounds = 150
	// settledGain is far below the gain in log-likelihood that BIC asks of a law.
	settledGain = 1e-3
)

// climb runs EM from a start, sped up by SQUAREM (Varadhan and Roland, 2008).
// It ends on a plain step, which gives the mixture the mean of an uncut sample.
func climb(groups []group, laws model.Mixture) (logLikelihood float64, best model.Mixture, converged bool) {
	logLikelihood = math.Inf(-1)
	for range mostRounds {
		_, once := step(groups, laws)
		reached, twice := step(groups, once)
		if leapt, after := step(groups, leap(laws, once, twice)); leapt > reached {
			reached, twice = leapt, after
		}
		gain := reached - logLikelihood
		if logLikelihood, laws = reached, twice; gain < settledGain {
			return logLikelihood, laws, true
		}
	}
	return logLikelihood, laws, false
}

// leap extrapolates three successive mixtures, in logarithms so that they stay valid.
func leap(first, second, third model.Mixture) model.Mixture {
	logs := func(laws model.Mixture) (values []float64) {
		for _, law := range laws {
			values = append(values, math.Log(max(law.Weight, tiny)), math.Log(law.MeanPackets))
		}
		return values
	}
	x, change, bend := logs(first), logs(second), logs(third)
	changes, bends := 0.0, tiny
	for i := range x {
		change[i], bend[i] = change[i]-x[i], bend[i]-2*change[i]+x[i]
		changes += change[i] * change[i]
		bends += bend[i] * bend[i]
	}
	const longest = 100
	length := min(max(math.Sqrt(changes/bends), 1), longest)
	for i := range x {
		x[i] += 2*length*change[i] + length*length*bend[i]
	}
	laws, weights := make(model.Mixture, len(first)), make([]float64, len(first))
	for k := range laws {
		weights[k] = x[2*k]
	}
	softmax(weights)
	for k := range laws {
		// EM never leaves a mean of exactly one, so the leap must not land on it.
		least := 1 + (third[k].MeanPackets-1)/10
		laws[k] = model.Geometric{Weight: weights[k], MeanPackets: min(max(math.Exp(x[2*k+1]), least), mostPackets)}
	}
	return laws
}
