package batch

import (
	"fmt"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/port"
)

func nightsNeeding(needs ...int64) (history []entry) {
	for day, need := range needs {
		history = append(history, entry{Night: night("", int64(day+1), need), Capture: fmt.Sprint("night ", day+1)})
	}
	slices.Reverse(history)
	return history
}

func TestAdviceRestsOnEveryNight(t *testing.T) {
	link := Link{RateBPS: 1e6, LossTarget: 1e-3}
	history := nightsNeeding(1000, 9000, 1200, 1100, 70_000)
	history[0].RateBPS = 1e5
	history[1].Recommendation.Packets = 500
	history[2].Verdict = advise.AddCapacity
	a := adviseLink(link, history)
	if *a.Recommendation != (advise.Advice{Size: advise.Size{Packets: 500, Bytes: 18_000}, DelayS: 0.144}) ||
		a.Nights != 4 || a.LeftOut != 1 || a.Held != 2 || a.DecidedBy != "night 2" || a.Verdict != advise.AddCapacity || a.Undersized != nil {
		t.Errorf("got %+v and %+v", a, a.Recommendation)
	}
	for buffer, want := range map[port.Size]bool{
		{N: 499}: true, {N: 500}: false, {Unit: port.Bytes, N: 17_999}: true, {Unit: port.Bytes, N: 18_000}: false,
		{Unit: port.Nanoseconds, N: 140e6}: true, {Unit: port.Nanoseconds, N: 144e6}: false,
	} {
		if link.Buffer = buffer; adviseLink(link, history).IsUndersized() != want {
			t.Errorf("%+v: want undersized %v", buffer, want)
		}
	}
}

func TestDepartures(t *testing.T) {
	for _, c := range []struct {
		needs []int64
		want  Departure
	}{
		{[]int64{1000, 1000, 90_000}, ""},
		{[]int64{1000, 1100, 900, 1900}, ""},
		{[]int64{1000, 1100, 900, 2300}, "above"},
		{[]int64{1000, 1100, 900, 300}, "below"},
		{[]int64{1000, 90_000, 1100, 900, 1000, 5000}, "above"},
		{[]int64{1000, 8000, 300, 20_000, 2000, 400}, ""},
	} {
		if got := adviseLink(Link{RateBPS: 1e6, LossTarget: 1e-3}, nightsNeeding(c.needs...)).Departs; got != c.want {
			t.Errorf("%v: got %q, want %q", c.needs, got, c.want)
		}
	}
}
