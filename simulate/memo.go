package simulate

import (
	"context"
	"reflect"
	"sync"

	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/port"
)

// A memo keeps the results of runs, since searches for several targets try many of the same sizes.
type memo[V any] struct {
	sync.Mutex
	answers map[question]*answer[V]
}

type question struct {
	port port.Port
	seed uint64
	// baselineBPS is 0 for a whole run, and else the rate of the baseline that it has its focus in.
	baselineBPS float64
}

func (q question) unlimited() question {
	q.port.Size = port.Size{}
	return q
}

// An answer is locked while its run is under way, so that no two make the same.
type answer[V any] struct {
	sync.Mutex
	known bool
	value V
}

// get makes a run, unless it has been made.
func (m *memo[V]) get(q question, run func() (V, error)) (_ V, err error) {
	a := m.entry(q)
	a.Lock()
	defer a.Unlock()
	if !a.known {
		a.value, err = run()
		a.known = err == nil
	}
	return a.value, err
}

func (m *memo[V]) entry(q question) *answer[V] {
	// Only a plain value tells all that a discipline will do.
	if discipline := reflect.ValueOf(q.port.Discipline); discipline.Kind() != reflect.Struct || !discipline.Comparable() {
		return new(answer[V])
	}
	m.Lock()
	defer m.Unlock()
	if m.answers == nil {
		m.answers = map[question]*answer[V]{}
	}
	if m.answers[q] == nil {
		m.answers[q] = new(answer[V])
	}
	return m.answers[q]
}

// recall makes a run, unless it has been made. Of a long capture, and given a baseline's rate, it simulates only what can overflow.
func (t *Traffic) recall(ctx context.Context, q question, task progress.Task) (Summary, error) {
	q.port.Size = q.port.Size.At(q.port.RateBPS)
	if q.port.Discipline == nil {
		q.port.Discipline = port.TailDrop{}
	}
	if !q.port.Traits().IsFIFO() {
		q.baselineBPS = 0
		return t.results.get(q, func() (Summary, error) { return t.run(ctx, q.port, q.seed, task, nil) })
	}
	if q.baselineBPS > 0 && t.isLong() {
		b, err := t.baseline(ctx, q.baselineBPS, q.seed)
		if err != nil {
			return Summary{}, err
		}
		if f := b.focusOn(q.port); f != nil {
			return t.results.get(q, func() (Summary, error) { return t.run(ctx, q.port, q.seed, task, f.attach) })
		}
	}
	q.baselineBPS = 0
	if known, found := t.dropless.Load(q.unlimited()); found && known.(*Summary).fitsIn(q.port.Size) {
		return *known.(*Summary), nil
	}
	return t.results.get(q, func() (Summary, error) { return t.runFIFO(ctx, q, task, nil) })
}

// runFIFO keeps a run that loses nothing, since any size that holds its peak gives the very same one.
func (t *Traffic) runFIFO(ctx context.Context, q question, task progress.Task, prepare func(*network)) (Summary, error) {
	result, err := t.run(ctx, q.port, q.seed, task, prepare)
	if err == nil && result.Dropped == 0 {
		t.dropless.Store(q.unlimited(), &result)
	}
	return result, err
}

func (t *Traffic) baseline(ctx context.Context, rateBPS float64, seed uint64) (*baseline, error) {
	q := question{port: port.Port{RateBPS: rateBPS, Discipline: port.TailDrop{}}, seed: seed}
	return t.baselines.get(q, func() (_ *baseline, err error) {
		b := &baseline{rateBPS: rateBPS}
		b.result, err = t.runFIFO(ctx, q, silent(ctx), b.record)
		return b, err
	})
}
