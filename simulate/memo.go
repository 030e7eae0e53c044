package simulate

import (
	"context"
	"reflect"
	"sync"

	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/port"
)

// A memo keeps the results of runs, since searches for several targets try many of the same sizes.
type memo struct {
	sync.Mutex
	runs map[question]*answer
	// dropless has the runs under tail drop that lost nothing, asked with no size. Any size that holds the peak gives the very same run.
	dropless map[question]Summary
}

type question struct {
	port port.Port
	seed uint64
}

func (q question) unlimited() question {
	q.port.Size = port.Size{}
	return q
}

// An answer is locked while its run is under way, so that no two make the same.
type answer struct {
	sync.Mutex
	known  bool
	result Summary
}

func (m *memo) entry(q question) *answer {
	// Only a plain value tells all that a discipline will do.
	if discipline := reflect.ValueOf(q.port.Discipline); discipline.Kind() != reflect.Struct || !discipline.Comparable() {
		return new(answer)
	}
	m.Lock()
	defer m.Unlock()
	if m.runs == nil {
		m.runs, m.dropless = map[question]*answer{}, map[question]Summary{}
	}
	size := q.port.Size
	if result, known := m.dropless[q.unlimited()]; known && (size.N == 0 || size.N >= result.peak[size.Unit]) {
		return &answer{known: true, result: result}
	}
	if m.runs[q] == nil {
		m.runs[q] = new(answer)
	}
	return m.runs[q]
}

// recall makes a run, unless it has been made.
func (t *Traffic) recall(ctx context.Context, p port.Port, seed uint64, task progress.Task) (Summary, error) {
	p.Size = p.Size.At(p.RateBPS)
	if p.Discipline == nil {
		p.Discipline = port.TailDrop{}
	}
	q := question{p, seed}
	a := t.memo.entry(q)
	a.Lock()
	defer a.Unlock()
	if a.known {
		task.Add(int64(len(t.demand.TimesNS)))
		return a.result, nil
	}
	result, err := t.run(ctx, p, seed, task, nil)
	a.result, a.known = result, err == nil
	if a.known && result.Dropped == 0 && p.Traits().IsFIFO() {
		t.memo.Lock()
		defer t.memo.Unlock()
		t.memo.dropless[q.unlimited()] = result
	}
	return result, err
}
