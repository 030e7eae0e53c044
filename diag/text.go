package diag

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/internal/usertext"
)

// A Name is a word of a message that some readers must get in another form.
type Name struct {
	Kind NameKind
	// Text is the name as it is printed.
	Text string
	// Key is the path of a File, the name of a Setting, and what may stand for a Private name.
	Key string
}

// A NameKind says what a Name is the name of.
type NameKind int

const (
	// File is one of the inputs.
	File NameKind = iota
	// Address is an IP or a MAC address.
	Address
	// Private is anything else that tells whose network it is, such as an interface's name.
	Private
	// Setting is words for something that the caller can set. A command adds its flag to them.
	Setting
)

func (n Name) String() string { return n.Text }

// ForSetting returns the words for a setting, whose key is the name of its flag.
func ForSetting(key, words string) Name { return Name{Setting, words, key} }

// A Text is prose that keeps its names as fields, so that they can be replaced whatever the wording.
type Text struct {
	Format string
	// Args are those of fmt.Sprintf. Names count wherever they stand: here, in a *Text or in an error of Errorf.
	Args []any
}

// Textf is fmt.Sprintf, put off until it is known how the names are to be spelt.
func Textf(format string, args ...any) *Text { return &Text{format, args} }

func (t *Text) String() string { return t.Spell(Name.String) }

// Spell returns the text with each name as spell gives it.
func (t *Text) Spell(spell func(Name) string) string {
	args := slices.Clone(t.Args)
	for i, arg := range args {
		switch arg := arg.(type) {
		case Name:
			args[i] = spell(arg)
		case *Text:
			args[i] = arg.Spell(spell)
		case error:
			args[i] = SpellError(arg, spell)
		}
	}
	return fmt.Sprintf(strings.ReplaceAll(t.Format, "%w", "%v"), args...)
}

// IfNamed returns t if it has a name, and otherwise nil.
func (t *Text) IfNamed() (named *Text) {
	t.Spell(func(Name) string {
		named = t
		return ""
	})
	return named
}

type namedError struct {
	error
	text *Text
}

func (e namedError) Unwrap() error { return e.error }

// Errorf is fmt.Errorf for a message with Names among its arguments.
func Errorf(format string, args ...any) error {
	return namedError{fmt.Errorf(format, args...), Textf(format, args...)}
}

// SpellError returns an error's message with each name as spell gives it, however the error was wrapped.
func SpellError(err error, spell func(Name) string) string {
	var causes []error
	switch err := err.(type) { //nolint:errorlint // this walks the chain, a link at a time
	case namedError:
		return err.text.Spell(spell)
	case renamedError:
		return SpellError(err.error, func(n Name) string { return spell(err.rename(n)) })
	case interface{ Unwrap() error }:
		causes = []error{err.Unwrap()}
	case interface{ Unwrap() []error }:
		causes = err.Unwrap()
	}
	message := err.Error()
	for _, cause := range causes {
		if cause != nil {
			message = strings.Replace(message, cause.Error(), SpellError(cause, spell), 1)
		}
	}
	return message
}

type renamedError struct {
	error
	rename func(Name) Name
}

func (e renamedError) Error() string { return SpellError(e, Name.String) }
func (e renamedError) Unwrap() error { return e.error }

// Renamed returns an error of the same kind with other names in its message, or nil for nil.
func Renamed(err error, rename func(Name) Name) error {
	if err == nil {
		return nil
	}
	return renamedError{err, rename}
}

// ForFile returns the name of an input.
func ForFile(path string) Name {
	if path == "-" {
		return Name{File, "stdin", path}
	}
	return Name{File, usertext.Terminal(path), path}
}

// InFiles starts an error's message with the inputs that it is about.
func InFiles(paths []string, err error) error {
	if len(paths) > 1 {
		return Errorf("%s and the files with it: %w", ForFile(paths[0]), err)
	}
	return Errorf("%s: %w", ForFile(paths[0]), err)
}
