package report

import (
	"fmt"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// checksOf sets what the port really did beside what was predicted, now and by an earlier report.
func checksOf(r *advise.Result) (notes []fact) {
	if r.Since != nil {
		notes = append(notes, describeSince(r))
	}
	c := r.Counted
	if c == nil || r.Since != nil && r.Since.Counted {
		return notes
	}
	text := fmt.Sprintf("%s lost (%s of %s packets)", units.Share(c.LossRatio), units.Count(c.Drops), units.Count(c.Packets))
	if c.SinceBoot {
		text = units.Share(c.LossRatio) + " lost since the counters were cleared, which is only a hint"
	}
	if c.PredictedLossRatio != nil {
		text += "; " + units.Share(*c.PredictedLossRatio) + " is predicted"
	}
	if i := slices.IndexFunc(r.Warnings, diag.CountersDisagree.Matches); i >= 0 {
		return append(notes, fact{"Counted", sentence(r.Warnings[i].Message)})
	}
	return append(notes, fact{"Counted", text + "."})
}

func describeSince(r *advise.Result) fact {
	s := r.Since
	verdict := map[advise.Holding]string{
		advise.Held:       "The change held.",
		advise.Missed:     "The change did not hold.",
		advise.NotApplied: "The port is not as advised.",
		advise.TooQuiet:   "Too little traffic to tell.",
	}[s.Verdict]
	if s.Verdict == advise.Held && r.Action == advise.Resize && r.Current != nil && r.Current.Standing == advise.LacksMargin {
		verdict += " The new size only adds margin."
	}
	seen := "estimated"
	if s.Counted {
		seen = "counted"
	}
	was := ""
	if s.Before != nil {
		was = " was " + units.Share(s.Before.LossRatio) + ";"
	}
	text := fmt.Sprintf("%s Loss%s %s predicted, %s %s.", verdict, was, units.Share(s.Predicted.LossRatio), units.Share(s.Seen.LossRatio),
		seen)
	if s.Seen.DelayS > 0 {
		text += fmt.Sprintf(" p99 delay %s predicted, %s now.", units.Seconds(s.Predicted.DelayS), units.Seconds(s.Seen.DelayS))
	}
	return fact{"Since", fmt.Sprintf("%s Traffic is %s times what it was.", text, units.Number(s.Growth))}
}
