package advise

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/lattice"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/queue"
)

// The most operations for one question. A model that is only compared with is given up sooner.
const (
	chosenWork     = 5e10
	comparisonWork = 1e10
)

// solved is a model on the link. What it cannot solve is nil, so that the rest of a report stands.
type solved struct {
	traffic *model.Model
	load    float64

	// need is for the loss target, and nil if no buffer would do. The warnings say what it lacks.
	need     *Need
	warnings []diag.Warning

	mu sync.Mutex
	// queue is nil if there is no model, or its load is out of range.
	queue *queue.Queue
}

// models are those of a link, fitted and solved.
type models struct {
	fit                      Fitted
	classicFit               *Fitted
	chosen, classic, poisson *solved
	// warnings are those of the fits. If err is set, nothing else is.
	warnings []diag.Warning
	err      error
}

func (l *link) solveModels(ctx context.Context) (m models) {
	if m.fit, m.classicFit, m.warnings, m.err = l.fitModels(ctx); m.err != nil {
		return models{err: m.err}
	}
	poisson := m.fit.Model.IndependentLengths()
	poisson.Arrivals = model.Poisson(poisson.Arrivals.RatePPS())
	var classic *model.Model
	if m.classicFit != nil {
		classic = &m.classicFit.Model
	}
	var all sync.WaitGroup
	all.Go(func() { m.chosen = l.solve(ctx, "the model", &m.fit.Model, chosenWork) })
	all.Go(func() { m.classic = l.solve(ctx, "the papers' recipe", classic, comparisonWork) })
	m.poisson = l.solve(ctx, "the Poisson model", &poisson, comparisonWork)
	all.Wait()
	return m
}

func (l *link) solve(ctx context.Context, name string, traffic *model.Model, maxWork float64) *solved {
	m := &solved{traffic: traffic}
	if traffic != nil {
		m.load = traffic.RateBPS() / l.rateBPS
		m.queue, _ = queue.New(queue.System{Traffic: *traffic, Load: m.load, Seed: l.asked.Fit.Seed,
			SimulatedPackets: 1 << 20, MaxWork: maxWork, Rough: true})
	}
	var need Need
	find := func(u port.Unit, unit string) (*int64, float64) {
		if m.slow(u) || l.target() == 0 {
			return nil, 0
		}
		size, err := m.ask(func(q *queue.Queue) (queue.Estimate, error) { return q.Needed(ctx, u, l.target()) })
		if err != nil {
			if !errors.Is(err, queue.ErrNoBuffer) {
				m.warnings = append(m.warnings, leftOut(fmt.Sprintf("the need of %s in %s", name, unit), err)...)
			}
			return nil, 0
		}
		need.Method = units.AddMethod(need.Method, unit, size.Method, size.Error)
		return new(int64(size.Value)), size.Error
	}
	need.Packets, need.PacketsError = find(port.Packets, "packets")
	need.Bytes, need.BytesError = find(port.Bytes, "bytes")
	if need.Method != "" {
		m.need = &need
	}
	return m
}

func (m *solved) ask(question func(*queue.Queue) (queue.Estimate, error)) (queue.Estimate, error) {
	if m.queue == nil {
		return queue.Estimate{}, queue.ErrNoBuffer
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return question(m.queue)
}

// slow reports that each size of a buffer would take a simulation of its own.
func (m *solved) slow(u port.Unit) bool {
	return u == port.Packets && m.load > 0.999 && m.traffic.Lengths == nil && len(m.traffic.Arrivals.Events) > 1
}

// quickNeed is the need in bytes at any rate, to within some percent.
func (m *solved) quickNeed(rateBPS, target float64) *Need {
	const finestCells, largest = 4, 1 << 40
	arrivals, err := m.traffic.Marked()
	if err != nil || target == 0 || m.traffic.RateBPS() >= 0.999*rateBPS || arrivals.Phases() > 128 {
		return nil
	}
	// A lattice costs the cube of its cells and phases. Many phases mean long bursts, and a large buffer for those needs few cells.
	const manyPhases, manyPackets = 16, 30
	bytes := 0.0
	if arrivals.Phases() > manyPhases {
		bytes = lattice.New(arrivals, rateBPS/8, finestCells/2).Needs(0, largest, target)[0]
	}
	if bytes < manyPackets*lattice.LongestBatch(arrivals) {
		bytes = lattice.New(arrivals, rateBPS/8, finestCells).Needs(0, largest, target)[0]
	}
	if !(bytes < largest) {
		return nil
	}
	return &Need{Bytes: new(int64(math.Ceil(bytes))), Method: "bytes: coarse lattice"}
}

// roughNeed is quickNeed at the link's own rate, where the packets are known too.
func (m *solved) roughNeed(ctx context.Context, rateBPS, target float64) *Need {
	need := m.quickNeed(rateBPS, target)
	if need == nil || m.slow(port.Packets) {
		return need
	}
	if packets, err := m.ask(func(q *queue.Queue) (queue.Estimate, error) { return q.Needed(ctx, queue.Packets, target) }); err == nil {
		need.Packets, need.Method = new(int64(packets.Value)), "packets: "+packets.Method+"; "+need.Method
	}
	return need
}

func (m *solved) loss(ctx context.Context, u port.Unit, size int64) *float64 {
	if m.slow(u) {
		return nil
	}
	return known(m.ask(func(q *queue.Queue) (queue.Estimate, error) { return q.Loss(ctx, u, size) }))
}

func (m *solved) overflowS(ctx context.Context, u port.Unit, size int64) *float64 {
	return known(m.ask(func(q *queue.Queue) (queue.Estimate, error) {
		return q.TimeToOverflow(ctx, u, size, queue.Start{})
	}))
}

func known(e queue.Estimate, err error) *float64 {
	if err != nil {
		return nil
	}
	return finite(e.Value)
}

func finite(x float64) *float64 {
	if math.IsNaN(x - x) {
		return nil
	}
	return &x
}
