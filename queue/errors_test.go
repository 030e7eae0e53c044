package queue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

func TestErrorsTellTheirKind(t *testing.T) {
	ctx, kinds := t.Context(), []error{ErrBadInput, ErrNoBuffer, ErrTooLarge, ErrTooRare}
	check := func(err error, want ...error) {
		t.Helper()
		for _, kind := range kinds {
			if errors.Is(err, kind) != slices.Contains(want, kind) || strings.Contains(fmt.Sprint(err), "--") {
				t.Errorf("%v: is it %q? %t", err, kind, errors.Is(err, kind))
			}
		}
	}
	_, err := New(System{Traffic: Bursty(), Load: -1})
	check(err, ErrBadInput)
	_, err = Must(New(System{Traffic: Bursty(), Load: 5})).Needed(ctx, Bytes, 1e-3)
	check(err, ErrNoBuffer)
	_, err = Must(New(System{Traffic: Bursty(), Load: 0.5, MaxWork: 1})).Loss(ctx, Bytes, 1e6)
	check(err, ErrTooLarge)
	_, err = Must(New(System{Traffic: Bursty(), Load: 1})).Needed(ctx, Packets, 1e-9)
	check(err, ErrTooLarge, ErrTooRare)
}

// polls counts how often a solver looks at its context, which it does at every step.
type polls struct {
	context.Context
	count atomic.Int64
}

func (p *polls) Err() error {
	p.count.Add(1)
	return nil
}

func TestARefusalNeverWaitsForTheWorkToBeSpent(t *testing.T) {
	traffic := model.Model{Arrivals: Balanced(model.Arrivals{D0: [][]float64{{0}}, Events: []model.Event{{D: [][]float64{{10}}}, {D: [][]float64{{0.05}}, Packets: 100}}})}
	for name, ask := range map[string]func(context.Context, *Queue) error{
		"loss":  func(ctx context.Context, q *Queue) error { _, err := q.Loss(ctx, Packets, 1e5); return err },
		"need":  func(ctx context.Context, q *Queue) error { _, err := q.Needed(ctx, Packets, 1e-9); return err },
		"state": func(ctx context.Context, q *Queue) error { _, err := q.Stationary(ctx, Packets, 1e5); return err },
		"overflow": func(ctx context.Context, q *Queue) error {
			_, err := q.TimeToOverflow(ctx, Packets, 1e5, Start{})
			return err
		},
	} {
		steps := func(limit float64) (float64, error) {
			ctx := &polls{Context: t.Context()}
			err := ask(ctx, Must(New(System{Traffic: traffic, Load: 0.8, MaxWork: limit})))
			return float64(ctx.count.Load()), err
		}
		whole, refusals := Must(steps(1e15)), 0
		for limit := 1e7; ; limit *= 2 {
			taken, err := steps(limit)
			if err == nil {
				break
			}
			if refusals++; !errors.Is(err, ErrTooLarge) || taken > whole/2 {
				t.Fatalf("%s with a limit of %g: %v after %g steps of %g", name, limit, err, taken, whole)
			}
		}
		if refusals == 0 {
			t.Errorf("%s is never refused", name)
		}
	}
}

func TestAMeterRefusesOnlyByTheEndOfItsTrial(t *testing.T) {
	low, high := meter{ctx: t.Context(), limit: 100, estimated: 90}, meter{ctx: t.Context(), limit: 100, estimated: 110}
	for low.spent < 200 {
		low.spend(1)
		if high.err == nil {
			high.spend(1)
		}
	}
	if low.expect(50); low.err != nil || !errors.Is(high.err, ErrTooLarge) || high.spent != 2 {
		t.Errorf("got %+v and %+v", low, high)
	}
}
