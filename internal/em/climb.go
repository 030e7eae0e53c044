package em

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A Step is one iteration of EM from positive parameters. It returns their
// log-likelihood for each observation, the next parameters, and the expected
// count behind each of those. Probabilities that do not sum to one are normalized in place.
type Step func(ctx context.Context, params []float64) (logLikelihood float64, next, counts []float64)

// A Climb is EM sped up by L-BFGS, in the logarithms of the parameters. EM's own step is the first guess
// at Newton's, and the last moves correct it. A leap that lowers the likelihood is taken back.
type Climb struct {
	Params []float64
	// LogLikelihood is that of the last parameters that were measured; Params are at least as likely.
	LogLikelihood float64
	Iterations    int
	Converged     bool

	// These are of the last parameters that were measured. EM's step is the gradient times the scales.
	logs, gradient, scales []float64
	secants                []secant
	// share is the part of a leap that is tried.
	share float64
	// history has the log-likelihood after each move.
	history []float64
}

// A secant is a move, with the fall of the gradient along it, and their product.
type secant struct {
	move, fall []float64
	curvature  float64
}

const (
	// The first iterations are plain EM, since they are far from any quadratic.
	plainIterations = 3
	mostSecants     = 20
	// A leap that fails is cut to a quarter. Below leastShare, the secants are forgotten.
	leastShare = 0.1
	// Gains come in spurts, so they are judged over so many moves.
	judgedMoves = 6
)

// Run goes on until the climb has taken so many iterations in all, or its
// moves gain less than tolerance each. A tolerance of 0 runs them all.
func (c *Climb) Run(ctx context.Context, step Step, iterations int, tolerance float64) {
	for c.Iterations < iterations && !c.Converged && ctx.Err() == nil {
		c.Iterations++
		params, plain := c.Params, len(c.secants) == 0 || c.Iterations <= plainIterations
		if plain {
			c.share = 1
		} else {
			params = c.leap()
		}
		logLikelihood, next, counts := step(ctx, params)
		switch valid := finite(logLikelihood) && finite(next...); {
		case valid && (plain || logLikelihood >= c.LogLikelihood):
			c.learn(params, next, counts)
			c.LogLikelihood, c.Params, c.share = logLikelihood, next, min(2*c.share, 1)
			c.history = append(c.history, logLikelihood)
			earlier := len(c.history) - 1 - judgedMoves
			c.Converged = tolerance > 0 && earlier >= 0 && logLikelihood-c.history[earlier] < judgedMoves*tolerance
		case plain:
			c.LogLikelihood = math.Inf(-1)
			return
		default:
			if c.share /= 4; c.share < leastShare {
				c.secants = nil
			}
		}
	}
}

// learn moves to some parameters. The gradient by a logarithm is the expected count, less what the parameter itself would give.
func (c *Climb) learn(params, next, counts []float64) {
	logs, gradient := c.logs, c.gradient
	c.logs, c.gradient, c.scales = make([]float64, len(params)), make([]float64, len(params)), make([]float64, len(params))
	for i, count := range counts {
		c.logs[i], c.gradient[i], c.scales[i] = math.Log(params[i]), count*(1-params[i]/next[i]), 1/count
		if move := math.Log(next[i] / params[i]); math.Abs(move) > 1e-6 {
			c.scales[i] = move / c.gradient[i]
		}
	}
	if logs == nil {
		return
	}
	move := floats.SubTo(logs, c.logs, logs)
	slope, fall := floats.Dot(move, gradient), floats.SubTo(make([]float64, len(move)), gradient, c.gradient)
	curvature := floats.Dot(move, fall)
	// Where the likelihood is not concave, Powell's damping makes the next leap a few times as long as this move.
	if least := slope / 5; curvature < least {
		share := (least - curvature) / (slope - curvature)
		floats.Scale(1-share, fall)
		floats.AddScaled(fall, share, gradient)
		curvature = least
	}
	if curvature > 0 {
		c.secants = append(c.secants[max(len(c.secants)+1-mostSecants, 0):], secant{move, fall, curvature})
	}
}

// leap returns the parameters to try, by the two-loop recursion. None changes by more than a factor of e.
func (c *Climb) leap() []float64 {
	move, weights := slices.Clone(c.gradient), make([]float64, len(c.secants))
	for k, s := range slices.Backward(c.secants) {
		weights[k] = floats.Dot(s.move, move) / s.curvature
		floats.AddScaled(move, -weights[k], s.fall)
	}
	floats.Mul(move, c.scales)
	for k, s := range c.secants {
		floats.AddScaled(move, weights[k]-floats.Dot(s.fall, move)/s.curvature, s.move)
	}
	params := make([]float64, len(move))
	for i := range params {
		params[i] = math.Exp(c.logs[i] + c.share*min(max(move[i], -1), 1))
	}
	return params
}

func finite(values ...float64) bool {
	return !slices.ContainsFunc(values, func(x float64) bool { return math.IsNaN(x - x) })
}
