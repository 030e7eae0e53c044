package batch

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/advise"
)

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// metrics returns gauges in Prometheus's text format. They carry no
// timestamps, since the textfile collector refuses a file that has any.
func (s Summary) metrics(now time.Time) []byte {
	var text bytes.Buffer
	gauge := func(name, help string) func(labels string, value float64) {
		fmt.Fprintf(&text, "# HELP bufferfit_%s %s\n# TYPE bufferfit_%[1]s gauge\n", name, help)
		return func(labels string, value float64) {
			fmt.Fprintf(&text, "bufferfit_%s%s %s\n", name, labels, strconv.FormatFloat(value, 'f', -1, 64))
		}
	}
	gauge("metrics_format", "The version of these metrics.")("", format)
	gauge("last_run_timestamp_seconds", "When the last run ended.")("", float64(now.Unix()))
	files := gauge("files", "Files by what the last run did with them.")
	files(`{outcome="done"}`, float64(s.Done))
	files(`{outcome="skipped"}`, float64(s.Skipped))
	files(`{outcome="failed"}`, float64(s.Failed))
	files(`{outcome="waiting"}`, float64(s.Waiting))
	files(`{outcome="ignored"}`, float64(s.Ignored))

	perLink := func(name, help string, known func(Advice) bool, value func(Advice) float64) {
		sample := gauge("link_"+name, help)
		for _, a := range s.Advice {
			if known(a) {
				sample(`{link="`+labelEscapes.Replace(a.Name)+`"}`, value(a))
			}
		}
	}
	always := func(Advice) bool { return true }
	advised := func(a Advice) bool { return a.Nights > 0 }
	sized := func(a Advice) bool { return a.Nights > 0 && a.Capacity == nil } // a size that passes the delay is not to be set
	judged := func(a Advice) bool { return a.Undersized != nil }
	perLink("nights", "The nights that the advice rests on.", always, func(a Advice) float64 { return float64(a.Nights) })
	perLink("recommended_packets", "The advised buffer, if it counts packets.", sized,
		func(a Advice) float64 { return float64(a.Recommendation.Packets) })
	perLink("recommended_bytes", "The advised buffer, if it counts bytes.", sized,
		func(a Advice) float64 { return float64(a.Recommendation.Bytes) })
	perLink("recommended_delay_seconds", "The time to empty the advised buffer.", sized,
		func(a Advice) float64 { return a.Recommendation.DelayS })
	perLink("confidence_ratio", "The chance that the advised buffer is enough for the next night.", sized,
		func(a Advice) float64 { return a.Confidence })
	perLink("undersized", "1 if today's buffer is below the advice.", judged, func(a Advice) float64 { return one(*a.Undersized) })
	perLink("needs_capacity", "1 if only a faster link will help.", advised, func(a Advice) float64 {
		return one(a.Verdict == advise.AddCapacity)
	})
	perLink("capacity_rate_bps", "The rate that it then needs.", func(a Advice) bool { return a.Capacity != nil },
		func(a Advice) float64 { return a.Capacity.RateBPS })
	perLink("stale", "1 if the latest night is too old to say anything of today.", always, func(a Advice) float64 { return one(a.Stale) })
	perLink("latest_need_bytes", "The minimum buffer of the latest night.", advised, func(a Advice) float64 {
		return float64(a.latest().Finding.Need.Bytes)
	})
	perLink("latest_departs", "1 if the latest night is unlike the earlier ones.",
		advised, func(a Advice) float64 { return one(a.Departs != "") })
	perLink("latest_timestamp_seconds", "When the latest night began.", advised, func(a Advice) float64 {
		return float64(a.latest().Start.Unix())
	})
	action := gauge("link_action", "1 for the one thing to do.")
	for _, a := range s.Advice {
		for _, each := range []advise.Action{advise.Keep, advise.Resize, advise.Upgrade, advise.CaptureAgain} {
			action(fmt.Sprintf(`{link="%s",action="%s"}`, labelEscapes.Replace(a.Name), each), one(a.Action == each))
		}
	}
	return text.Bytes()
}

func one(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func (a Advice) latest() (last entry) {
	for _, e := range a.history {
		if e.Standing == counted {
			last = e
		}
	}
	return last
}
