// Package diag holds the warnings that every stage returns beside its result,
// and the wording of messages that name a file, an address or a setting.
package diag

// A Warning tells of something that weakens a result without voiding it.
type Warning struct {
	// Code is stable across releases, so scripts may match on it.
	Code string `json:"code"`
	// Message says what was found.
	Message string `json:"message"`
	// Remedy says what would cure it.
	Remedy string `json:"remedy"`
	// MessageText and RemedyText are the same words with their names as fields. Each is nil if it has no name.
	MessageText, RemedyText *Text `json:"-"`
}

// A Code is one kind of warning.
type Code string

// Gravity is what a warning does to the advice.
type Gravity int

const (
	// Note leaves the trust as it is.
	Note Gravity = iota
	// Doubt makes the trust weak at best.
	Doubt
	// Grave can make the advice wrong many times over, so the trust is poor.
	Grave
	// Blinding says that the capture cannot answer at all.
	Blinding
)

var gravities = map[Code]Gravity{}

func declare(code Code, gravity Gravity) Code {
	gravities[code] = gravity
	return code
}

// Warn returns a warning of this kind. The arguments may be Names and Texts.
func (c Code) Warn(remedy, format string, args ...any) Warning {
	return c.WarnText(Textf("%s", remedy), format, args...)
}

// WarnText is Warn for a remedy that has names in it.
func (c Code) WarnText(remedy *Text, format string, args ...any) Warning {
	message := Textf(format, args...)
	return Warning{string(c), message.String(), remedy.String(), message.IfNamed(), remedy.IfNamed()}
}

// Is reports whether the warning is of that kind.
func (w Warning) Is(c Code) bool { return w.Code == string(c) }

// Matches is Warning.Is, for searching a list.
func (c Code) Matches(w Warning) bool { return w.Is(c) }

// Gravity is that of the warning's kind, and Note for a code that this release does not know.
func (w Warning) Gravity() Gravity { return gravities[Code(w.Code)] }

// Blinds reports that the capture cannot answer.
func (w Warning) Blinds() bool { return w.Gravity() == Blinding }
