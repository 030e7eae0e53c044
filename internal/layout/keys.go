package layout

import (
	"cmp"
	"errors"
	"math"
	"strings"
	"unicode"

	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// A Key is one setting of a layout, bound to where it is kept.
type Key struct {
	Name  string
	Value *setting.Value
	// Help is set for those that are flags too.
	Help string
}

// DisciplineKeys are both a queue's keys and a command's flags.
func DisciplineKeys(c *port.Choice) []Key {
	return []Key{
		{"discipline", setting.One(&c.Kind, "name", port.ParseKind, nil).Or(string(port.KindTailDrop)),
			"taildrop, shaper, policer (--buffer is its burst), red, fq_codel or cake"},
		{"burst", setting.Bytes(&c.Shaper.BurstBytes), "a shaper's token bucket (default two full frames)"},
		{"red-min", setting.Bytes(&c.RED.MinBytes), "RED's lower threshold on the average queue (default a third of --red-max)"},
		{"red-max", setting.Bytes(&c.RED.MaxBytes), "RED's upper threshold, above which it drops every packet (default a quarter of --buffer)"},
		{"red-probability", setting.Factor(&c.RED.Probability), "RED's drop probability at the upper threshold (default as in tc)"},
		{"red-weight", setting.Factor(&c.RED.Weight), "RED's weight for the average queue (default as in tc)"},
		{"ecn", setting.One(&c.ECN, "on|off", port.ParseToggle, nil),
			"mark ECN-capable packets instead of dropping them (default on for fq_codel and cake, off for red)"},
		{"memory-limit", setting.Bytes(&c.MemoryBytes), "fq_codel's memory_limit (default 32MiB)"},
	}
}

func classKeys(c *port.Class) []Key {
	return append([]Key{
		{Name: "name", Value: text(&c.Name)},
		{Name: "dscp", Value: setting.Several(&c.DSCP, "numbers", trace.ParseDSCP)},
		{Name: "filter", Value: filter(&c.Filter)},
		{Name: "priority", Value: setting.One(&c.Priority, "bool", parseSwitch, nil)},
		{Name: "weight", Value: setting.Factor(&c.Weight)},
		{Name: "buffer", Value: setting.One(&c.Size, "size", port.ParseSize, nil)},
		{Name: "alpha", Value: setting.One(&c.Alpha, "number", parseAlpha, units.ExactNumber)},
		{Name: "loss", Value: setting.Share(&c.LossTarget)},
		{Name: "max-delay", Value: setting.Seconds(&c.MaxDelayS)},
		{Name: "handle", Value: text(&c.Handle)},
	}, DisciplineKeys(&c.Choice)...)
}

func portKeys(p *port.LayoutPort) []Key {
	return []Key{
		{Name: "name", Value: text(&p.Name)},
		{Name: "filter", Value: filter(&p.Filter)},
		{Name: "rate", Value: setting.Rate(&p.RateBPS)},
	}
}

func poolKeys(p *port.Pool) []Key {
	return []Key{{Name: "size", Value: setting.Bytes(&p.Bytes)}, {Name: "cell", Value: setting.Bytes(&p.CellBytes)}}
}

func (f *File) keys() []Key {
	return []Key{{Name: "framing", Value: setting.One(&f.Framing, "link", trace.ParseFraming, trace.Framing.Text)}}
}

func text(target *string) *setting.Value {
	return setting.One(target, "name", func(s string) (string, error) {
		if s = strings.TrimSpace(s); s == "" || strings.ContainsFunc(s, unicode.IsControl) {
			return "", errors.New("give a word or a few, on one line")
		}
		return s, nil
	}, nil)
}

func filter(target *string) *setting.Value {
	return setting.One(target, "words", func(s string) (string, error) {
		f, err := trace.ParseFilter(s)
		if f.ReadsTOS() {
			err = errors.New("a layout's filter takes whole flows; match a class with the queue's 'dscp:'")
		}
		return s, err
	}, nil)
}

func parseSwitch(text string) (bool, error) {
	toggle, err := port.ParseToggle(text)
	if err != nil {
		return false, errors.New("give true or false")
	}
	return toggle == port.On, nil
}

// parseAlpha also takes a fraction, as switches write it.
func parseAlpha(text string) (float64, error) {
	over, under, _ := strings.Cut(text, "/")
	a, errOver := units.ParseFactor(over)
	b, errUnder := units.ParseFactor(cmp.Or(under, "1"))
	if alpha := a / b; errOver == nil && errUnder == nil && alpha > 0 && !math.IsInf(alpha, 0) {
		return alpha, nil
	}
	return 0, errors.New("give a number above 0, such as 2, 0.25 or 1/8")
}
