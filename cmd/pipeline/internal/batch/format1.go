package batch

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
)

// Format 1 kept each night's advice, and not what it came from. Its nights count by
// the replay's need, and the reports beside the state give the rest where they remain.

// typicalScale stands in for a night's own, which takes the capture to work out.
const typicalScale, typicalFreedom = 0.5, 3

// migrate completes a state that was read from a file in format 1. The file stays as it is until its capture is taken up again.
func (s *state) migrate(folder string, text []byte) error {
	var old struct {
		Nights []struct {
			RateBPS    float64 `json:"rate_bps"`
			LossTarget float64 `json:"loss_target"`
		}
	}
	if err := json.Unmarshal(text, &old); err != nil {
		return err
	}
	s.Format = stateFormat
	for i, question := range old.Nights {
		n, r := &s.Nights[i], readOldReport(filepath.Join(folder, s.Nights[i].Folder))
		asked := advise.WhatIf{RateBPS: question.RateBPS, Load: n.Load, Replay: n.Replay, Model: r.Model, Extrapolated: r.Extrapolated}
		n.Findings = []Finding{{LossTarget: question.LossTarget, Outlook: r.outlook(asked)}}
		n.Findings[0].Blind = slices.ContainsFunc(r.Warnings, diag.Warning.Blinds)
		for _, w := range r.WhatIf {
			n.addWhatIf(w, r.outlook(w))
		}
		s.formerSettings = nil
		for _, settings := range r.settings() {
			n.Traffic = trafficOf(settings)
			s.formerSettings = append(s.formerSettings, Link{Name: n.Link, Settings: settings}.fingerprint())
		}
	}
	return nil
}

type oldReport struct {
	Provenance   advise.Provenance
	Queue        advise.Queue
	Model        *advise.Need
	Extrapolated bool
	WhatIf       []advise.WhatIf `json:"what_if"`
	Warnings     []diag.Warning
}

// readOldReport returns an empty one if it is gone or spoilt.
func readOldReport(dir string) (r oldReport) {
	text, err := os.ReadFile(filepath.Join(dir, "report.json"))
	if err != nil || json.Unmarshal(text, &r) != nil {
		return oldReport{}
	}
	return r
}

func (r oldReport) outlook(w advise.WhatIf) advise.Outlook {
	need := advise.Size{Packets: max(w.Replay.Packets, 1), Bytes: max(w.Replay.Bytes, r.Queue.LongestBytes, 1)}
	packetBytes := max(float64(w.Replay.Bytes)/float64(need.Packets), 1)
	if w.Extrapolated && w.Model != nil && w.Model.Bytes != nil && *w.Model.Bytes > need.Bytes {
		need = advise.Size{Packets: int64(float64(need.Packets) * float64(*w.Model.Bytes) / float64(need.Bytes)), Bytes: *w.Model.Bytes}
	}
	return advise.Outlook{Need: need, Scale: typicalScale, Freedom: typicalFreedom,
		RateBPS: w.RateBPS, PacketBytes: packetBytes, Overloaded: w.Load >= 1}
}

// settings returns each way to read the report's. It has the texts as they were typed, and does not
// tell a margin of 2 or 4 states that were asked for from those that were then the defaults.
func (r oldReport) settings() (readings []bufferfit.Settings) {
	defaults := map[string]string{"margin": "2", "states": "4"}
	for _, unasked := range [][]string{{}, {"margin"}, {"states"}, {"margin", "states"}} {
		texts := maps.Clone(r.Provenance.Settings)
		maps.DeleteFunc(texts, func(name, text string) bool { return slices.Contains(unasked, name) && text == defaults[name] })
		var s bufferfit.Settings
		if len(texts) > 0 && s.Set(texts) == nil {
			readings = append(readings, s)
		}
	}
	return readings
}
