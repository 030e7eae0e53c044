package batch

import (
	"fmt"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// Headline is the action in words.
func (a Advice) Headline() string {
	switch {
	case a.Action == advise.Keep:
		return "keep the buffer"
	case a.Action == advise.Upgrade:
		return "add capacity"
	case a.Action == advise.CaptureAgain:
		return "capture again"
	case !a.link.Settings.Advice.Discipline.Kind.Traits().Queues:
		return "set the burst to " + units.Bytes(a.Recommendation.Bytes)
	}
	return fmt.Sprintf("set the buffer to %s or %s", units.Plural(a.Recommendation.Packets, "packet"), units.Bytes(a.Recommendation.Bytes))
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
	warn(a.Blind, diag.NightsBlind, "each one's report says how to capture", "%s has %s that cannot answer")
	warn(a.LeftOut, diag.NightsLeftOut, putBack, "the advice for %s lacks %s sized at another rate or target")
	warn(a.Bounded, diag.NightsBounded, putBack, "the advice for %s may be too large, since it has %s sized at a lower rate or a rarer loss")
	warn(a.Reselected, diag.NightsReselected, putBack+", or remove their folders from the output", "the advice for %s has %s whose packets were selected otherwise")
	return warnings
}
