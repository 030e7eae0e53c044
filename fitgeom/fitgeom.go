// Package fitgeom fits a mixture of geometric laws to the sizes of flows, some
// of which may have been cut short by the edges of a capture.
package fitgeom

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/model"
)

// MaxOrder is the most laws in a fitted mixture.
const MaxOrder = 8

// A Method is a way to fit.
type Method int

const (
	// EM maximizes the likelihood, starting from FeldmannWhitt, and keeps the sample's mean.
	EM Method = iota
	// FeldmannWhitt matches the tail at a few sizes, and need not keep the mean.
	// It gives fewer laws than were asked for if the tail has no room for them.
	FeldmannWhitt
)

// Options say how to fit. The zero value is EM, with the order chosen by BIC.
type Options struct {
	Method Method
	// Order is the number of laws, up to MaxOrder.
	Order int
}

// A Result is a fitted mixture, with its laws in the order of their means.
type Result struct {
	Mixture       model.Mixture
	LogLikelihood float64
	// TailFactor is the most by which the fitted tail is above or below the
	// sample's, at the sizes that 30 flows exceed. It is 1 if there are none.
	TailFactor float64
	// Unconverged says that EM stopped at its limit of iterations.
	Unconverged bool
}

const judgedFlows = 30

// Fit returns the mixture that describes the sample best.
func (s *Sample) Fit(ctx context.Context, options Options) (Result, error) {
	if options.Order < 0 || options.Order > MaxOrder {
		return Result{}, fmt.Errorf("the order is %d; give from 1 to %d, or 0 to have it chosen", options.Order, MaxOrder)
	}
	if options.Method != EM && options.Method != FeldmannWhitt {
		return Result{}, fmt.Errorf("there is no method %d; use EM or FeldmannWhitt", options.Method)
	}
	first, last := cmp.Or(options.Order, 1), cmp.Or(options.Order, MaxOrder)
	coarse, exact := s.groups(groupWidth), s.groups(1)
	fits, err := parallel.Map(ctx, last-first+1, func(i int) (Result, error) {
		laws, converged := s.feldmannWhitt(first+i), true
		if options.Method == EM {
			laws, converged = s.maximize(coarse, laws, first+i)
		}
		slices.SortStableFunc(laws, byMean)
		fit := Result{Mixture: laws}
		if fit.LogLikelihood, _ = step(exact, laws); options.Method == EM {
			fit = s.keepingMean(exact, fit)
		}
		fit.Unconverged = !converged
		return fit, nil
	})
	if err != nil {
		return Result{}, err
	}
	bic := func(r Result) float64 {
		return float64(2*len(r.Mixture)-1)*math.Log(float64(max(s.flows(), 2))) - 2*r.LogLikelihood
	}
	best := slices.MinFunc(fits, func(a, b Result) int { return cmp.Compare(bic(a), bic(b)) })
	best.TailFactor = s.tailFactor(best.Mixture)
	return best, nil
}

func byMean(a, b model.Geometric) int { return cmp.Compare(a.MeanPackets, b.MeanPackets) }

// keepingMean moves the longest law so that the mixture has the sample's mean,
// which EM does by itself only if no flow is cut. It does not shorten the law if
// the likelihood rejects that at 5%: so much was then cut off that the sample's
// mean is no more than a lower bound.
func (s *Sample) keepingMean(groups []group, fit Result) Result {
	const rejected = 3.84 / 2
	laws := slices.Clone(fit.Mixture)
	longest := &laws[len(laws)-1]
	missing := s.MeanPackets() - laws.MeanPackets()
	longest.MeanPackets += missing / longest.Weight
	if laws.Validate() != nil || !slices.IsSortedFunc(laws, byMean) {
		return fit
	}
	if logLikelihood, _ := step(groups, laws); missing > 0 || fit.LogLikelihood-logLikelihood < rejected {
		return Result{Mixture: laws, LogLikelihood: logLikelihood}
	}
	return fit
}

// maximize climbs from the recursion's mixture and from an even spread of
// means, which reaches the few largest flows that the recursion leaves out.
func (s *Sample) maximize(groups []group, start model.Mixture, order int) (laws model.Mixture, converged bool) {
	largest := float64(s.sizes[len(s.sizes)-1].packets)
	even := make(model.Mixture, order)
	for k := range even {
		even[k] = model.Geometric{Weight: 1 / float64(order), MeanPackets: 0.5 + math.Pow(largest, (float64(k)+0.5)/float64(order))}
	}
	evenReached, fromEven, evenConverged := climb(groups, even)
	if reached, fromStart, converged := climb(groups, filled(start, order, largest)); reached >= evenReached {
		return fromStart, converged
	}
	return fromEven, evenConverged
}

// filled adds light laws in the widest gaps between the means, until there are enough.
func filled(laws model.Mixture, order int, largest float64) model.Mixture {
	for len(laws) < order {
		slices.SortStableFunc(laws, byMean)
		low, high, below := 1.0, 1.0, 1.0
		for _, law := range append(slices.Clip(laws), model.Geometric{MeanPackets: largest}) {
			if law.MeanPackets/below > high/low {
				low, high = below, law.MeanPackets
			}
			below = law.MeanPackets
		}
		laws = append(laws, model.Geometric{Weight: laws[len(laws)-1].Weight / 4, MeanPackets: math.Sqrt(low * high)})
	}
	return laws
}

// tailFactor compares the tails on both sides of each step of the sample's.
func (s *Sample) tailFactor(laws model.Mixture) float64 {
	worst := 1.0
	for _, size := range s.sizes {
		for _, packets := range []int64{size.packets - 1, size.packets} {
			if tail, remaining := s.Tail(packets); remaining >= judgedFlows {
				fitted := max(laws.Tail(packets), tiny)
				worst = max(worst, fitted/tail, tail/fitted)
			}
		}
	}
	return worst
}
