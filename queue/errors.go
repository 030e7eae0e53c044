package queue

import (
	"errors"
	"fmt"

	"github.com/bufferfit/bufferfit/diag"
)

// Every error of this package, but for a context's, is one of these to errors.Is.
var (
	// ErrBadInput marks a system or a question that is out of range.
	ErrBadInput = errors.New("bad input")
	// ErrNoBuffer says that the link is too slow for any buffer to meet the target.
	ErrNoBuffer = errors.New("no buffer meets the target at this load")
	// ErrTooLarge marks a question that is refused for the work or memory that it needs.
	ErrTooLarge = errors.New("too large to solve")
	// ErrTooRare is the ErrTooLarge of a simulation that is too short for the question.
	ErrTooRare = fmt.Errorf("%w", ErrTooLarge)
	// ErrOutOfRange is for a model that drives a solver past what floating point holds.
	ErrOutOfRange = errors.New("the queue's probabilities pass the range of floating point; " +
		"lower the load, or merge the model's rarest phases")
)

// A kindError is of a kind that its message does not spell out.
type kindError struct{ cause, kind error }

func (e kindError) Error() string   { return e.cause.Error() }
func (e kindError) Unwrap() []error { return []error{e.cause, e.kind} }

func badInput(format string, args ...any) error {
	return kindError{diag.Errorf(format, args...), ErrBadInput}
}

// tooRare refuses what a longer simulation could answer.
func tooRare(format string, args ...any) error {
	return diag.Errorf("%w: %s; %s", ErrTooRare, diag.Textf(format, args...), diag.ForSetting("simulate", "raise their number"))
}
