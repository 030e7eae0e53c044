package papers

import (
	"context"
	"fmt"

	"github.com/bufferfit/bufferfit/internal/chart"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/queue"
	"github.com/bufferfit/bufferfit/tcpmodel"
)

const garetto = "Garetto and Towsley"

// A tcpQueue is one of that paper's queues, fed by its flows.
type tcpQueue struct {
	flows model.Mixture
	// The paper does not state its singleLoss but for Figure 12. Table 1 comes out with 1.
	lossEvent, singleLoss, load float64
	spread                      bool
	stages, buffer              int
}

func geometric(meanPackets float64) model.Mixture {
	return model.Mixture{{Weight: 1, MeanPackets: meanPackets}}
}

// accessLink is the scenario of its section 2.
var accessLink = tcpQueue{flows: geometric(20), lossEvent: 0.01, singleLoss: 1, load: 0.8}

func (t tcpQueue) batch(ctx context.Context) (queue.Batch, error) {
	windows := []tcpmodel.WindowClass{{Segments: 32, Weight: 1}}
	solved, err := tcpmodel.Traffic{Sizes: t.flows, Windows: windows, LossEvent: t.lossEvent, SingleLoss: t.singleLoss}.Solve(ctx)
	q := queue.Batch{Sizes: solved.AfterLoss, Load: t.load, Stages: t.stages, Buffer: t.buffer}
	if err != nil || !t.spread {
		return q, err
	}
	return q.Spread()
}

var refinementNames = [3]string{"M[X]/M/1", "MS[X]/M/1", "MS[X]/E10/1"}

// refinements returns the queue with batches that come at once, that are spread, and with Erlang services too.
func (t tcpQueue) refinements() [3]tcpQueue {
	all := [3]tcpQueue{t, t, t}
	all[1].spread, all[2].spread, all[2].stages = true, true, 10
	return all
}

func tcpClaims() (claims []claim) {
	for _, printed := range [][4]float64{{0.3, 2.293, 0.997, 0.939}, {0.6, 8.025, 5.527, 5.122},
		{0.8, 21.401, 18.420, 16.979}, {0.9, 48.145, 45.617, 41.819}} {
		link := accessLink
		link.load = printed[0]
		for i, t := range link.refinements() {
			r := row(garetto+", Table 1", fmt.Sprintf("%s: mean queue, load %g", refinementNames[i], t.load), printed[1+i], 1e-3/printed[1+i], "")
			if t.load == 0.9 && i != 1 {
				r.Expected, r.Remark = 4e-3, "the paper's is a little below Pollaczek and Khinchine's formula"
			}
			claims = append(claims, claim{r, func(ctx context.Context) (float64, error) {
				q, err := t.batch(ctx)
				if err != nil {
					return 0, err
				}
				return q.MeanPackets(ctx)
			}})
		}
	}
	return claims
}

// distribution returns the share of time with each number of packets.
func (t tcpQueue) distribution(name string, packets []float64) curve {
	return curve{name, packets, func(ctx context.Context, packets []float64) (shares []float64, err error) {
		q, err := t.batch(ctx)
		if err != nil {
			return nil, err
		}
		state, err := q.Solve(ctx)
		for _, n := range packets {
			shares = append(shares, state.Exceeds(int(n)-1)-state.Exceeds(int(n)))
		}
		return shares, err
	}}
}

// tcpFigures are the paper's queue-length distributions. Its curves from simulation and measurement cannot be redrawn.
func tcpFigures() []figure {
	short, long := steps(101, 0, 200), steps(101, 0, 400)
	poisson := func(name string, service queue.Service) curve {
		return curve{name, short, func(ctx context.Context, packets []float64) (shares []float64, err error) {
			q, err := queue.New(queue.System{Traffic: model.Model{Arrivals: model.Poisson(1)}, Load: accessLink.load, Service: service})
			if err != nil {
				return nil, err
			}
			state, err := q.Stationary(ctx, queue.Packets, 1000)
			for i := 0; i < len(packets) && err == nil; i++ {
				shares = append(shares, state.Distribution[int(packets[i])])
			}
			return shares, err
		}}
	}
	exponential, _ := queue.Gamma(1) // a shape in range
	textbook := []curve{accessLink.distribution(refinementNames[0], short), poisson("M/M/1", exponential), poisson("M/D/1", queue.Service{})}
	var refined, mixed, byMean, bySingleLoss []curve
	for i, t := range accessLink.refinements() {
		refined = append(refined, t.distribution(refinementNames[i], short))
	}
	for _, p := range []float64{0.01, 0.1} {
		t := accessLink
		t.flows = model.Mixture{{Weight: 0.89, MeanPackets: 10}, {Weight: 0.1, MeanPackets: 100}, {Weight: 0.01, MeanPackets: 1000}}
		t.lossEvent = p
		mixed = append(mixed, t.distribution(fmt.Sprint("p = ", p), long))
	}
	for _, mean := range []float64{40, 80, 320, 1000} {
		t := accessLink
		t.flows = geometric(mean)
		byMean = append(byMean, t.distribution(fmt.Sprintf("flows of %g packets", mean), long))
	}
	for _, share := range []float64{0, 0.5, 1} {
		t := tcpQueue{flows: geometric(60), lossEvent: 0.0036, singleLoss: share, load: 0.9, buffer: 128}
		bySingleLoss = append(bySingleLoss, t.distribution(fmt.Sprint("Ps = ", share), steps(65, 0, 128)))
	}
	lossless := tcpQueue{flows: geometric(320), singleLoss: 1, load: accessLink.load}
	of := func(number int, about string, curves ...curve) figure {
		x, y := chart.Axis{Label: "Packets in the queue"}, chart.Axis{Label: "Probability", Log: true, Floor: 1e-7}
		return figure{fmt.Sprint("garetto-", number), fmt.Sprintf("%s, Fig. %d: %s", garetto, number, about), x, y, curves}
	}
	return []figure{
		of(2, "load 0.8", textbook...), of(4, "load 0.8", refined...), of(7, "a mixture of flows", mixed...), of(8, "load 0.8", byMean...),
		of(9, "no loss", lossless.distribution("flows of 320 packets", long)), of(12, "128 packets, load 0.9", bySingleLoss...),
	}
}
