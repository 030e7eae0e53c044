package port

import (
	"errors"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
)

// A Kind is the name of a discipline.
type Kind string

// The kinds.
const (
	KindTailDrop Kind = "taildrop"
	KindShaper   Kind = "shaper"
	KindPolicer  Kind = "policer"
	KindRED      Kind = "red"
	KindFQCodel  Kind = "fq_codel"
	KindCAKE     Kind = "cake"
	// KindLayout is that of a Layout, which no user names.
	KindLayout Kind = "layout"
)

// ParseKind reads a discipline's name.
func ParseKind(text string) (Kind, error) {
	if _, known := traits[Kind(text)]; known && Kind(text) != KindLayout {
		return Kind(text), nil
	}
	return "", errors.New("give taildrop, shaper, policer, red, fq_codel or cake")
}

// Signals reports whether the discipline drops in order to slow senders down, so that it means nothing without ones that react.
//
// Deprecated: use Traits.
func (k Kind) Signals() bool { return k.Traits().Signals }

// A Choice is a discipline as a user names it. The zero value is tail drop.
type Choice struct {
	Kind   Kind
	RED    RED
	Shaper Shaper
	// ECN is for RED, fq_codel and CAKE. By default it is as in Linux: off for RED, and on for the others.
	ECN Toggle
	// MemoryBytes is fq_codel's memory_limit.
	MemoryBytes int64
}

// A Toggle is on, off, or empty for the default.
type Toggle string

// The toggles.
const (
	On  Toggle = "on"
	Off Toggle = "off"
)

// ParseToggle reads on or off, also as YAML's true or false.
func ParseToggle(text string) (Toggle, error) {
	switch strings.ToLower(text) {
	case "on", "true", "yes":
		return On, nil
	case "off", "false", "no":
		return Off, nil
	}
	return "", errors.New("give on or off")
}

func (c Choice) red() RED {
	c.RED.ECN = c.ECN == On || c.RED.ECN && c.ECN != Off
	return c.RED
}

func (c Choice) fqCodel() FQCodel { return FQCodel{c.ECN == Off, c.MemoryBytes} }
func (c Choice) cake() CAKE       { return CAKE{c.ECN == Off} }

// Discipline returns the one that is chosen.
func (c Choice) Discipline() Discipline {
	switch c.Kind {
	case "", KindTailDrop:
		return TailDrop{}
	case KindShaper:
		return c.Shaper
	case KindPolicer:
		return Policer{}
	case KindRED:
		return c.red()
	case KindFQCodel:
		return c.fqCodel()
	case KindCAKE:
		return c.cake()
	}
	return nil
}

// Check says what is wrong with the choice for a buffer of this size, which may be zero.
func (c Choice) Check(size Size) error {
	discipline, red := diag.ForSetting("discipline", "the discipline"), c.RED.For(size)
	switch {
	case c.Discipline() == nil:
		_, err := ParseKind(string(c.Kind))
		return diag.Errorf("%s is %q; %w", discipline, c.Kind, err)
	case c.Kind != KindRED && c.RED != RED{}:
		return diag.Errorf("RED's thresholds, probability and weight are for no other queue; set %s to red", discipline)
	case c.Kind != KindShaper && c.Shaper != Shaper{}:
		return diag.Errorf("%s is a shaper's; set %s to shaper. A policer's is its buffer", diag.ForSetting("burst", "the burst"), discipline)
	case c.ECN == On && !c.Kind.Traits().Signals:
		return diag.Errorf("only RED, fq_codel and CAKE mark; set %s to one of them, or leave out %s", discipline, diag.ForSetting("ecn", "ECN"))
	case c.MemoryBytes != 0 && c.Kind != KindFQCodel:
		return diag.Errorf("%s is fq_codel's; set %s to fq_codel. CAKE's is its buffer",
			diag.ForSetting("memory-limit", "the memory limit"), discipline)
	case !c.Kind.Traits().Queues && size.In(Packets) > 0:
		return diag.Errorf("a policer counts bytes; give %s as its burst, such as 150kB or 10ms", diag.ForSetting("buffer", "the buffer"))
	case c.Kind != KindRED:
	case red.MinBytes < 0 || red.MinBytes >= red.MaxBytes:
		return diag.Errorf("%s must be below %s", diag.ForSetting("red-min", "RED's lower threshold"), diag.ForSetting("red-max", "its upper"))
	case !(red.Probability > 0 && red.Probability <= 1 && red.Weight > 0 && red.Weight <= 1):
		return diag.Errorf("%s and %s must be above 0 and at most 1",
			diag.ForSetting("red-probability", "RED's probability"), diag.ForSetting("red-weight", "its weight"))
	}
	return nil
}
