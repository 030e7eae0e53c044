package bufferfit

import (
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
)

// rules is today's advise.Provenance.Rules.
const rules = 2

// dropFirstDefaults takes out what the first release recorded as if it had been asked for.
func dropFirstDefaults(settings map[string]string, warnings []diag.Warning) {
	if settings["method"] == string(advise.Auto) && !slices.ContainsFunc(warnings, diag.StatesUnused.Matches) {
		delete(settings, "states")
	}
	if settings["margin"] == "2" {
		delete(settings, "margin")
	}
}

// A change is a method that differs from the first release's, with the keys of a report that follow from it.
type change struct {
	how  string
	keys []string
}

var (
	newerAdvice = change{
		"a newer rule sets the margin and the trust, with senders that react",
		[]string{"recommendation", "verdict", "capacity", "trust", "trust_reasons", "warnings", "range", "loss_episodes", "current.undersized", "what_if", "other_queues", "rules_of_thumb"},
	}
	newerFits = change{
		"the default model is now fitted up to the peak rate, and EM spreads the packets of one clock tick",
		[]string{"fit", "classic_fit", "model", "classic", "poisson", "current.loss.model", "current.time_to_overflow.model_s", "current.time_to_overflow.classic_s", "evidence"},
	}
)

// blameTheRules marks the differences that the newer methods explain, and says so.
func (r *Reproduction) blameTheRules(isModel bool) {
	changes := []change{newerAdvice, newerFits}
	if isModel {
		changes = []change{{newerFits.how, []string{"arrivals", "lengths", "fit", "warnings"}}}
	}
	for _, c := range changes {
		var changed []string
		for _, key := range c.keys {
			for i, d := range r.Differences {
				if rest, within := strings.CutPrefix(d.Key, key); within && (rest == "" || rest[0] == '.' || rest[0] == '[') {
					r.Differences[i].ByNewerRule, changed = true, append(changed, key)
				}
			}
		}
		if len(changed) > 0 {
			r.Warnings = append(r.Warnings, diag.NewerRule.Warn("go by a new run; for the old figures, install the version that made them",
				"the original is of the first release, and %s; that is why these differ: %s", c.how, strings.Join(slices.Compact(changed), ", ")))
		}
	}
}
