package queue

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bufferfit/bufferfit/internal/decay"
)

// A Service is the shape of the law of service times. The load and the
// packet's length set its mean. The zero value is deterministic.
type Service struct {
	// A service goes through the stages in turn. Their means add up to 1.
	stages []stage
	// approximate marks a user's law, which is known only at the nodes of a quadrature.
	approximate bool
}

// A stage takes one of its branches, afresh for each repeat.
type stage struct {
	branches []branch
	repeats  int
}

type branch struct {
	kind         branchKind
	weight, mean float64
}

type branchKind int

const (
	fixedTime branchKind = iota
	exponentialTime
	uniformTime // from zero to twice the mean
)

func only(kind branchKind, mean float64, repeats int) stage {
	return stage{[]branch{{kind, 1, mean}}, repeats}
}

// newService scales stages to a mean of 1.
func newService(stages ...stage) Service {
	mean := meanOf(stages)
	stages = slices.DeleteFunc(stages, func(s stage) bool { return meanOf([]stage{s}) == 0 })
	for _, s := range stages {
		for i := range s.branches {
			s.branches[i].mean /= mean
		}
	}
	return Service{stages: stages}
}

func meanOf(stages []stage) (mean float64) {
	for _, s := range stages {
		for _, b := range s.branches {
			mean += float64(s.repeats) * b.weight * b.mean
		}
	}
	return mean
}

// Deterministic reports whether s is the zero value.
func (s Service) Deterministic() bool { return s.stages == nil }

func (s Service) parts() []stage {
	if s.Deterministic() {
		return []stage{only(fixedTime, 1, 1)}
	}
	return s.stages
}

// Gamma returns the gamma law: exponential for a shape of 1, and Erlang for a whole number.
func Gamma(shape float64) (Service, error) {
	if !(shape >= 1e-3 && shape <= 1e6) {
		return Service{}, badInput("the shape is %g; give one from 0.001 to a million", shape)
	}
	whole, part := math.Modf(shape)
	stages := []stage{only(exponentialTime, 1, int(whole))}
	if part > 1e-9 && part < 1-1e-9 {
		// A gamma time of shape a below 1 is an exponential one whose mean has the law Beta(a, 1-a).
		mixture := stage{repeats: 1}
		tanhSinh(1.0/16, 14, func(logU, logRest, width float64) {
			mixture.add(branch{exponentialTime, width * math.Exp(part*logU+(1-part)*logRest), math.Exp(max(logU, -60))})
		})
		stages = append(stages, mixture.normalized())
	} else {
		stages[0].repeats = int(math.Round(shape))
	}
	return newService(stages...), nil
}

// Uniform returns the uniform law between two times. Only their ratio matters.
func Uniform(shortest, longest float64) (Service, error) {
	if !(shortest >= 0 && longest > shortest && longest < math.Inf(1)) {
		return Service{}, badInput("a uniform law cannot run from %g to %g; give two times, the shorter first", shortest, longest)
	}
	return newService(only(fixedTime, shortest, 1), only(uniformTime, (longest-shortest)/2, 1)), nil
}

// Discrete returns a mixture of fixed times. Only the ratios of the times and of the weights matter.
func Discrete(times, weights []float64) (Service, error) { return mixtureOf(fixedTime, times, weights) }

// Hyperexponential returns a mixture of exponential laws. Only the ratios of the means and of the weights matter.
func Hyperexponential(means, weights []float64) (Service, error) {
	return mixtureOf(exponentialTime, means, weights)
}

func mixtureOf(kind branchKind, means, weights []float64) (Service, error) {
	if len(means) == 0 || len(means) != len(weights) {
		return Service{}, badInput("a mixture needs one weight for each time, and has %d times and %d weights", len(means), len(weights))
	}
	mixture := stage{repeats: 1}
	for i, mean := range means {
		if !(mean > 0 && weights[i] > 0 && mean*weights[i] < math.Inf(1)) {
			return Service{}, badInput("part %d of the mixture has the time %g and the weight %g; give numbers above 0", i+1, mean, weights[i])
		}
		mixture.branches = append(mixture.branches, branch{kind, weights[i], mean})
	}
	return newService(mixture.normalized()), nil
}

// A Law is a user's own law of service times. The distributions of gonum's distuv are Laws.
type Law interface {
	Mean() float64
	// Survival returns the probability of a time longer than t.
	Survival(t float64) float64
}

// Custom returns the shape of a law with a smooth density, by quadrature over
// its quantiles. It leaves out times rarer than 1e-15.
func Custom(law Law) (Service, error) {
	mean := law.Mean()
	if !(mean > 0 && mean < math.Inf(1)) {
		return Service{}, badInput("the law's mean is %g; it must be finite and above 0", mean)
	}
	mixture := stage{repeats: 1}
	tanhSinh(1.0/32, 3.1, func(logU, logRest, width float64) {
		quantile := decay.Edge(mean, func(t float64) bool { return law.Survival(t) > math.Exp(logRest) })
		mixture.add(branch{fixedTime, width * math.Exp(logU+logRest), quantile})
	})
	mixture = mixture.normalized()
	if !(math.Abs(meanOf([]stage{mixture})/mean-1) < 1e-4) {
		return Service{}, badInput("the law's quantiles do not add up to its mean; " +
			"check Mean against Survival, and use Discrete for a law with jumps")
	}
	service := newService(mixture)
	service.approximate = true
	return service, nil
}

// tanhSinh visits the nodes u of a quadrature over (0, 1) that crowd toward
// both ends. A node's weight is its width times u (1 - u).
func tanhSinh(step, reach float64, visit func(logU, logRest, width float64)) {
	logistic := func(y float64) float64 { return min(y, 0) - math.Log1p(math.Exp(-math.Abs(y))) }
	for t := -reach; t <= reach; t += step {
		y := math.Pi * math.Sinh(t)
		visit(logistic(y), logistic(-y), step*math.Pi*math.Cosh(t))
	}
}

// add appends a branch, or merges it with the last if their means are equal.
func (s *stage) add(b branch) {
	if last := len(s.branches) - 1; last >= 0 && s.branches[last].mean == b.mean {
		s.branches[last].weight += b.weight
	} else if b.weight > 0 {
		s.branches = append(s.branches, b)
	}
}

func (s stage) normalized() stage {
	total := 0.0
	for _, b := range s.branches {
		total += b.weight
	}
	for i := range s.branches {
		s.branches[i].weight /= total
	}
	return s
}

// longest returns the longest service over the mean one, which may be infinite.
func (s Service) longest() (sum float64) {
	if s.approximate {
		return math.Inf(1)
	}
	for _, part := range s.parts() {
		longest := 0.0
		for _, b := range part.branches {
			longest = max(longest, b.mean*[...]float64{fixedTime: 1, exponentialTime: math.Inf(1), uniformTime: 2}[b.kind])
		}
		sum += float64(part.repeats) * longest
	}
	return sum
}

// fixedTimes returns the branches of a law that takes only a few values, and otherwise nil.
func (s Service) fixedTimes() []branch {
	parts := s.parts()
	if s.approximate || len(parts) > 1 || parts[0].branches[0].kind != fixedTime {
		return nil
	}
	return parts[0].branches
}

// cumulant returns the logarithm of the mean of exp(x S), for a service time S of mean 1.
func (s Service) cumulant(x float64) (sum float64) {
	for _, part := range s.parts() {
		logs, excess := make([]float64, len(part.branches)), 0.0
		for i, b := range part.branches {
			own := b.cumulant(x)
			logs[i], excess = math.Log(b.weight)+own, excess+b.weight*math.Expm1(own)
		}
		mixed := floats.LogSumExp(logs)
		if math.Abs(excess) < 0.5 {
			mixed = math.Log1p(excess)
		}
		sum += float64(part.repeats) * mixed
	}
	return sum
}

func (b branch) cumulant(x float64) float64 {
	x *= b.mean
	switch size := math.Abs(x); {
	case b.kind == fixedTime:
		return x
	case b.kind == exponentialTime:
		return -math.Log1p(-min(x, 1))
	case size < 1e-4:
		return x + x*x/6
	default:
		return x + size + math.Log(-math.Expm1(-2*size)/(2*size))
	}
}
