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
}

type question struct {
	port port.Port
	seed uint64
}

// An answer is locked while its run is under way, so that no two make the same.
type answer struct {
	sync.Mutex
	known  bool
	result Result
}

func (m *memo) entry(q question) *answer {
	// Only a plain value tells all that a discipline will do.
	if discipline := reflect.ValueOf(q.port.Discipline); discipline.Kind() != reflect.Struct || !discipline.Comparable() {
		return new(answer)
	}
	m.Lock()
	defer m.Unlock()
	if m.runs == nil {
		m.runs = map[question]*answer{}
	}
	if m.runs[q] == nil {
		m.runs[q] = new(answer)
	}
	return m.runs[q]
}

// recall makes a run, unless it has been made.
func (t *Traffic) recall(ctx context.Context, p port.Port, seed uint64, task progress.Task) (Result, error) {
	p.Size = p.Size.At(p.RateBPS)
	if p.Discipline == nil {
		p.Discipline = port.TailDrop{}
	}
	a := t.memo.entry(question{p, seed})
	a.Lock()
	defer a.Unlock()
	if a.known {
		task.Add(int64(len(t.demand.TimesNS)))
		return a.result, nil
	}
	result, err := t.run(ctx, p, seed, task, nil)
	a.result, a.known = result, err == nil
	return result, err
}
