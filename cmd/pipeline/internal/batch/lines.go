package batch

import (
	"cmp"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/report"
)

// lines returns those that set the advice, or nil if there are none for the link's platform.
// They go by the framing and the packets' lengths in the latest night's report, and there are none if that is gone.
func (a Advice) lines(out string) *report.Paste {
	if a.Action != advise.Resize {
		return nil
	}
	var r advise.Result
	text, err := os.ReadFile(filepath.Join(out, filepath.Dir(a.latest().Page), "report.json"))
	if err != nil || json.Unmarshal(text, &r) != nil || r.Queue.Packets == 0 || (r.Layout != nil) != (a.Limits != nil) {
		return nil
	}
	s := a.link.Settings
	r.Action, r.Recommendation.Advice, r.RateBPS, r.Device = a.Action, *a.Recommendation, a.link.rateOn(a.latest().Night), s.Device
	r.Capacity, r.Outlook.Overloaded = nil, false
	if s.Anonymize {
		r.Device = ""
	}
	var p port.Port
	if r.Layout != nil {
		a.putLimitsIn(r.Layout)
	} else if r.Discipline = s.Advice.Discipline.Kind; r.Discipline.Traits().TailDrop {
		p.Discipline = s.Advice.Discipline.Discipline()
	}
	paste, err := report.PortLines(&r, cmp.Or(s.Platform, report.Platforms()[0]), p)
	if err != nil {
		return nil
	}
	return &paste
}

func (a Advice) putLimitsIn(l *advise.LayoutAdvice) {
	for _, limit := range a.Limits {
		if i := slices.IndexFunc(l.Limits,
			func(own advise.LimitAdvice) bool { return own.Port == limit.Port && own.Queue == limit.Queue }); i >= 0 {
			l.Limits[i].Action = limit.Action
		} else {
			l.Limits = append(l.Limits, advise.LimitAdvice{Limit: advise.Limit{Port: limit.Port, Queue: limit.Queue}, Action: limit.Action})
		}
		for i := range l.Queues {
			if q := &l.Queues[i]; q.Name == limit.Queue && (q.Port == limit.Port || limit.Port == "") {
				q.Action, q.Advised.Alpha = limit.Action, limit.Alpha
				q.Advised.Packets, q.Advised.Bytes = limit.size.In(port.Packets), limit.size.In(port.Bytes)
			}
		}
	}
}
