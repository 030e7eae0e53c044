package batch

import (
	"fmt"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
)

// Headline is the action in words.
func (a Advice) Headline() string {
	switch {
	case a.Action == advise.Keep:
		return "keep the buffer"
	case a.Action == advise.Upgrade && a.Capacity.Bound:
		return "add capacity, to at most " + units.Rate(a.Capacity.RateBPS)
	case a.Action == advise.Upgrade:
		return "add capacity, to " + units.Rate(a.Capacity.RateBPS)
	case a.Action == advise.CaptureAgain:
		return "capture again"
	case a.Limits != nil:
		return a.setLimits()
	case !a.link.Settings.Advice.Discipline.Kind.Traits().Queues:
		return "set the burst to " + units.Bytes(a.Recommendation.Bytes)
	}
	return fmt.Sprintf("set the buffer to %s or %s", units.Plural(a.Recommendation.Packets, "packet"), units.Bytes(a.Recommendation.Bytes))
}

func (a Advice) setLimits() string {
	const mostNamed = 3
	var parts []string
	for _, l := range a.Limits {
		if l.Action != advise.Keep {
			parts = append(parts, a.NameOf(l)+" to "+l.Setting())
		}
	}
	if len(parts) > mostNamed {
		parts = append(parts[:mostNamed], fmt.Sprintf("and %d more", len(parts)-mostNamed))
	}
	return "set " + strings.Join(parts, ", ")
}

// NameOf has the port's name too, if there are several.
func (a Advice) NameOf(l LimitAdvice) string {
	if l.Port == "" || len(a.link.Settings.Advice.Layout.Ports) == 1 {
		return usertext.Terminal(l.Queue)
	}
	return usertext.Terminal(l.Port + " " + l.Queue)
}

// Setting is the advice in the unit that the queue has.
func (l LimitAdvice) Setting() string {
	switch {
	case l.Alpha > 0:
		return "an alpha of " + units.ExactNumber(l.Alpha)
	case l.size.Unit == port.Packets:
		return units.Plural(l.size.N, "packet")
	}
	return units.Bytes(l.size.N)
}

// Warnings says what the advice lacks.
func (a Advice) Warnings() (warnings []diag.Warning) {
	const putBack = "put those captures back to size them anew"
	warn := func(nights int, code diag.Code, remedy, format string) {
		if nights > 0 {
			warnings = append(warnings, code.Warn(remedy, format, a.Name, units.Plural(nights, "night")))
		}
	}
	if a.Nights == 0 && a.Blind == 0 {
		warnings = append(warnings, diag.NoNights.Warn("check the folder, and the link's patterns", "%s has no night to go by", a.Name))
	}
	if a.Stale {
		warnings = append(warnings, diag.LinkStale.Warn("check that it is still being captured, or raise --stale-after",
			"the latest night of %s is from %s, so its advice may no longer hold", a.Name, a.Latest.Format(time.DateOnly)))
	}
	if last := a.latest(); last.PoolBytes > 0 || last.Reweighed {
		warnings = append(warnings, diag.LayoutChanges.Warn("make that change too, as the latest night's report says",
			"the advice for %s rests on a larger pool or on other weights", a.Name))
	}
	warn(a.Blind, diag.NightsBlind, "each one's report says how to capture", "%s has %s that cannot answer")
	warn(a.LeftOut, diag.NightsLeftOut, putBack, "the advice for %s lacks %s sized at another rate or target")
	warn(a.Bounded, diag.NightsBounded, putBack, "the advice for %s may be too large, since it has %s sized at a lower rate or a rarer loss")
	warn(a.Reselected, diag.NightsReselected, putBack+", or remove their folders from the output",
		"the advice for %s has %s whose packets were selected otherwise")
	return warnings
}
