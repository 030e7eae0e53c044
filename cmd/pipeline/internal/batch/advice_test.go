package batch

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/port"
)

func nightsNeeding(needs ...int64) (history []entry) {
	for day, need := range needs {
		name := fmt.Sprint("night ", day+1)
		history = append(history, entry{Night: night(name, int64(day+1), need), Capture: name})
	}
	return history
}

func linkWith(o advise.Options) Link {
	if o.Load == 0 && o.RateBPS == 0 {
		o.RateBPS = 1e6
	}
	o.MaxDelayS = 100
	return Link{Settings: bufferfit.Settings{Advice: o}}
}

func TestOldNightsAgeOut(t *testing.T) {
	for _, c := range []struct {
		memory Memory
		nights int
	}{{Memory{}, 5}, {Memory{Nights: 4}, 4}, {Memory{Nights: 4, Age: 48 * time.Hour}, 3}} {
		history := nightsNeeding(90_000, 1000, 1200, 1100, 900)
		slices.Reverse(history)
		a := adviseLink(linkWith(advise.Options{}), c.memory, history)
		if a.Nights != c.nights || a.AgedOut != 5-c.nights || (a.Recommendation.Bytes >= 90_000) != (c.nights == 5) || a.Held != 4 {
			t.Errorf("%+v: got %+v and %+v", c.memory, a, a.Recommendation)
		}
	}
}

func TestANightThatCannotAnswer(t *testing.T) {
	link := linkWith(advise.Options{BufferBytes: 50_000})
	for _, c := range []struct {
		nights, blind int
		want          advise.Action
	}{{1, 0, advise.CaptureAgain}, {3, 2, advise.CaptureAgain}, {3, 1, advise.Keep}} {
		history := nightsNeeding(slices.Repeat([]int64{9000}, c.nights)...)
		history[c.blind].Findings[0].Blind = true
		a := adviseLink(link, Memory{}, history)
		if a.Action != c.want || a.Nights != c.nights-1 || a.Blind != 1 || (a.Undersized == nil) != (c.want == advise.CaptureAgain) ||
			(a.Recommendation == nil) != (c.nights == 1) {
			t.Errorf("%+v: got %+v", c, a)
		}
	}
}

func TestAnotherQuestionOfANightThatIsGone(t *testing.T) {
	n := night("", 1, 9000)
	n.addWhatIf(advise.WhatIf{RateBPS: 2e6, LossTarget: 1e-3, Growth: 1}, advise.Outlook{Need: advise.Size{Bytes: 3000}, RateBPS: 2e6})
	n.addWhatIf(advise.WhatIf{RateBPS: 1e6, LossTarget: 1e-4, Growth: 1}, advise.Outlook{Need: advise.Size{Bytes: 20_000}, RateBPS: 1e6})
	for _, c := range []struct {
		options advise.Options
		need    int64
		bound   bool
	}{
		{advise.Options{}, 9000, false},
		{advise.Options{RateBPS: 2e6}, 3000, false},
		{advise.Options{Load: 0.25}, 3000, false},
		{advise.Options{LossTarget: 1e-4}, 20_000, false},
		{advise.Options{RateBPS: 1.9e6}, 9000, true},
		{advise.Options{LossTarget: 5e-4}, 20_000, true},
		{advise.Options{RateBPS: 0.9e6}, 0, false},
		{advise.Options{RateBPS: 1e7}, 0, false},
		{advise.Options{RateBPS: 2e6, LossTarget: 1e-4}, 0, false},
		{advise.Options{LossTarget: advise.NoLoss}, 0, false},
		{advise.Options{Discipline: port.Choice{Kind: port.KindPolicer}}, 0, false},
	} {
		if f, bound, found := n.findingFor(linkWith(c.options)); f.Need.Bytes != c.need || bound != c.bound || found != (c.need > 0) {
			t.Errorf("%+v: got %+v, as a bound: %v", c.options, f, bound)
		}
	}
}

func TestDepartures(t *testing.T) {
	for _, c := range []struct {
		needs []int64
		want  Departure
	}{
		{[]int64{1000, 1000, 90_000}, ""},
		{[]int64{1000, 1100, 900, 1200}, ""},
		{[]int64{1000, 1100, 900, 2300}, "above"},
		{[]int64{1000, 1100, 900, 300}, "below"},
		{[]int64{1000, 90_000, 1100, 900, 1000, 5000}, "above"},
		{[]int64{1000, 8000, 300, 20_000, 2000, 400}, ""},
	} {
		if got := adviseLink(linkWith(advise.Options{}), Memory{}, nightsNeeding(c.needs...)).Departs; got != c.want {
			t.Errorf("%v: got %q, want %q", c.needs, got, c.want)
		}
	}
}

func TestOnlyALikelyTimeDatesANight(t *testing.T) {
	result := &advise.Result{Provenance: &advise.Provenance{Inputs: []advise.Input{{}}}}
	for start, want := range map[time.Time]bool{time.Unix(3600, 0): false, time.Now(): true, time.Now().AddDate(10, 0, 0): false} {
		if got := NightOf(result, Recording{firstNS: start.UnixNano()}).Dated; got != want {
			t.Errorf("%v: got %v", start, got)
		}
	}
}
