package queue

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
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
