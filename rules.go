package bufferfit

import (
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
)

// rules is today's advise.Provenance.Rules. The first release recorded none.
const rules, thirdRules, secondRules = 3, 3, 2

// dropFirstDefaults takes out what the first release recorded as if it had been asked for.
func dropFirstDefaults(settings map[string]string, warnings []diag.Warning) {
	if settings["method"] == string(advise.Auto) && !slices.ContainsFunc(warnings, diag.StatesUnused.Matches) {
		delete(settings, "states")
	}
	if settings["margin"] == "2" {
		delete(settings, "margin")
	}
}

// keepUntunedLengths asks for the only fit of lengths that earlier releases had.
func keepUntunedLengths(settings map[string]string) {
	if method := advise.Method(settings["method"]); method == advise.MAP || method == advise.MMPP {
		settings["untuned-lengths"] = "true"
	}
}

// A change is a method that differs from an earlier release's, with the keys of a report and of a model that follow from it.
type change struct {
	since         int
	how           string
	report, model []string
}

var (
	adviceKeys = []string{
		"recommendation", "action", "verdict", "capacity", "trust", "trust_reasons", "warnings", "range", "loss_episodes", "current.undersized",
		"what_if", "other_queues", "rules_of_thumb", "by_confidence", "outlook", "ports", "trade", "reactive",
	}
	fitKeys = []string{
		"fit", "classic_fit", "model", "classic", "poisson", "current.loss.model", "current.time_to_overflow.model_s",
		"current.time_to_overflow.classic_s", "evidence",
	}
	modelKeys = []string{"arrivals", "lengths", "fit", "warnings"}
)

var changes = []change{
	{2, "a newer rule sets the margin and the trust, with senders that react", adviceKeys, nil},
	{2, "the default model is now fitted up to the peak rate, and EM spreads the packets of one clock tick", fitKeys, modelKeys},
	{3, "each port is now judged by its own trial, with senders that are fitted to the capture", adviceKeys, nil},
	{3, "the default model's goals are now found by another search, and EM's steps by L-BFGS", fitKeys, modelKeys},
	{3, "the papers' recipe is now that of configs/paper.yaml", fitKeys, modelKeys},
	{3, "the capture's overflows and drops are now timed from every start", []string{"current.time_to_overflow", "evidence"}, nil},
}

// blameTheRules marks the differences that the methods since those of the original explain, and says so.
func (r *Reproduction) blameTheRules(originalRules int, isModel bool) {
	for _, c := range changes {
		keys := c.report
		if isModel {
			keys = c.model
		}
		var changed []string
		for _, key := range keys {
			for i, d := range r.Differences {
				rest, within := strings.CutPrefix(d.Key, key)
				if within && (rest == "" || rest[0] == '.' || rest[0] == '[') && !d.ByNewerRule && c.since > originalRules {
					r.Differences[i].ByNewerRule, changed = true, append(changed, key)
				}
			}
		}
		if len(changed) > 0 {
			r.Warnings = append(r.Warnings, diag.NewerRule.Warn("go by a new run; for the old figures, install the version that made them",
				"the original is of an earlier release, and %s; that is why these differ: %s", c.how, strings.Join(slices.Compact(changed), ", ")))
		}
	}
}
