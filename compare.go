package bufferfit

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
)

// A Likeness says how well a value came back.
type Likeness string

// Close is within rounding or the stated error, or else in other words. OtherInput says that nothing could be compared.
const (
	Identical  Likeness = "identical"
	Close      Likeness = "close"
	Differs    Likeness = "differs"
	OtherInput Likeness = "other_input"
)

// A Difference is a value that is further off than Close allows.
type Difference struct {
	Key      string          `json:"key"`
	Recorded json.RawMessage `json:"recorded"`
	Now      json.RawMessage `json:"now"`
	// ByNewerRule says that a change of method since the original explains it.
	ByNewerRule bool `json:"by_newer_rule,omitzero"`
}

// A Comparison has the likeness of the value that came back worst.
type Comparison struct {
	Outcome Likeness `json:"outcome"`
	// Figures counts the values that were compared, and Close those among them that were only that.
	Figures     int          `json:"figures"`
	Close       int          `json:"close"`
	Differences []Difference `json:"differences"`
}

const (
	// rounding is relative. Fitting magnifies a last bit to some 1e-6.
	rounding = 1e-5
	// noise is absolute, for the values that are meant to be 0 and are left with only rounding.
	noise = 1e-9
	// largestCount keeps huge times, which have no room for a fraction, from passing for counts.
	largestCount = 1e12
	// deviations is three standard errors of the difference of two simulations.
	deviations = 3 * math.Sqrt2
)

var (
	nearZero = regexp.MustCompile(`autocorrelation|(arrivals|lengths)\.`)
	prose    = regexp.MustCompile(`(message|remedy|reason|\.method)$`)
)

// compare takes two JSON documents, and passes over their provenance.
func compare(recorded, now []byte) (Comparison, error) {
	c := Comparison{Outcome: Identical, Differences: []Difference{}}
	var documents [2]any
	for i, text := range [][]byte{recorded, now} {
		if err := json.Unmarshal(text, &documents[i]); err != nil {
			return c, err
		}
	}
	c.walk("", documents[0], documents[1], 0)
	if len(c.Differences) > 0 {
		c.Outcome = Differs
	} else if c.Close > 0 {
		c.Outcome = Close
	}
	return c, nil
}

func (c *Comparison) walk(key string, recorded, now any, relativeError float64) {
	switch was := recorded.(type) {
	case map[string]any:
		if is, ok := now.(map[string]any); ok {
			c.walkObject(key, was, is)
			return
		}
	case []any:
		if is, ok := now.([]any); ok && len(is) == len(was) {
			for i := range was {
				c.walk(fmt.Sprintf("%s[%d]", key, i), was[i], is[i], 0)
			}
			return
		}
	}
	c.Figures++
	switch c.likeness(key, recorded, now, relativeError) {
	case Close:
		c.Close++
	case Differs:
		c.Differences = append(c.Differences, Difference{Key: key, Recorded: brief(recorded), Now: brief(now)})
	}
}

func (c *Comparison) walkObject(key string, was, is map[string]any) {
	names := maps.Clone(is)
	maps.Copy(names, was)
	delete(names, "provenance")
	delete(names, "since") // it comes from an earlier report, and not from the captures
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if _, recorded := was[name]; recorded {
			statedError, _ := is[name+"_error"].(float64)
			c.walk(strings.TrimPrefix(key+"."+name, "."), was[name], is[name], statedError)
		} else { // a later release may say more
			c.Figures, c.Close = c.Figures+1, c.Close+1
		}
	}
}

func (c *Comparison) likeness(key string, recorded, now any, relativeError float64) Likeness {
	switch was := recorded.(type) {
	case map[string]any, []any:
		return Differs
	case string:
		if is, ok := now.(string); ok && is != was && prose.MatchString(key) {
			return Close
		}
	case float64:
		if is, ok := now.(float64); ok && is != was && math.Abs(is-was) <= allowance(key, was, is, relativeError) {
			return Close
		}
	}
	if recorded == now {
		return Identical
	}
	return Differs
}

func allowance(key string, was, is, relativeError float64) float64 {
	switch {
	case strings.HasSuffix(key, "_error"): // itself an estimate
		return math.Abs(was)
	case relativeError > 0:
		return deviations * relativeError * math.Abs(was)
	case was == math.Trunc(was) && is == math.Trunc(is) && was < largestCount:
		return 0 // counts are not rounded
	case nearZero.MatchString(key):
		return max(rounding*math.Abs(was), noise)
	}
	return rounding * math.Abs(was)
}

func brief(value any) json.RawMessage {
	switch v := value.(type) {
	case map[string]any:
		value = "an object"
	case []any:
		value = fmt.Sprintf("a list of %d", len(v))
	}
	text, _ := json.Marshal(value) // it came from JSON
	return text
}
