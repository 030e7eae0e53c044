package batch

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/port"
)

var anyDelay = advise.Options{MaxDelayS: 1e6}

func outlook(need int64) advise.Outlook {
	return advise.Outlook{Need: advise.Size{Packets: max(need/100, 1), Bytes: need}, Scale: 0.4, Freedom: 3, RateBPS: 1e6, PacketBytes: 100}
}

func outlooks(needs ...int64) (nights []Finding) {
	for _, need := range needs {
		nights = append(nights, Finding{Outlook: outlook(need)})
	}
	return nights
}

func TestPredictionAgainstATable(t *testing.T) {
	// The logs are ln 20,000 and that ± ln 2, so their squares sum to 0.9609. With the prior's 3 × 0.4² / 2 and 5 degrees of
	// freedom, the scale is √(0.24018 × 4/3) = 0.5659. Tables of Student's t give 1.476 at 90%, and 3.365 at 99%.
	for confidence, quantile := range map[float64]float64{0.9: 1.476, 0.99: 3.365} {
		d := afresh(advise.Options{MaxDelayS: 1e6, Confidence: confidence}, outlooks(10_000, 40_000, 20_000))
		if want := 20_000 * math.Exp(0.5659*quantile); math.Abs(float64(d.Bytes)/want-1) > 1e-3 || math.Abs(d.Confidence-confidence) > 1e-3 {
			t.Errorf("got %+v, want %.0f bytes", d, want)
		}
	}
}

func TestPredictionHoldsAsOftenAsItSays(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, nights := range []int{1, 2, 5, 30} {
		const links = 2000
		held := 0
		for range links {
			// Links differ in how much they vary, as the outlooks' three degrees of freedom say.
			x, y, z := random.NormFloat64(), random.NormFloat64(), random.NormFloat64()
			deviation := 0.4 / math.Sqrt2 / math.Sqrt((x*x+y*y+z*z)/3)
			needs := make([]int64, nights+1)
			for i := range needs {
				needs[i] = int64(1e6 * math.Exp(deviation*random.NormFloat64()))
			}
			if afresh(anyDelay, outlooks(needs[:nights]...)).Bytes >= needs[nights] {
				held++
			}
		}
		if share := float64(held) / links; share < 0.88 || share > 0.94 {
			t.Errorf("from %d nights it holds in %.3f", nights, share)
		}
	}
}

func TestMoreNightsGiveTighterAdvice(t *testing.T) {
	before := int64(math.MaxInt64)
	for _, pairs := range []int{1, 2, 4, 15} {
		got := afresh(anyDelay, outlooks(slices.Repeat([]int64{90_000, 110_000}, pairs)...)).Bytes
		if got >= before || got <= 110_000 {
			t.Errorf("%d nights give %d, after %d", 2*pairs, got, before)
		}
		before = got
	}
}

func TestNightsThatNoBellCurveFits(t *testing.T) {
	usual := slices.Repeat([]int64{100_000}, 6)
	for name, c := range map[string]struct {
		needs       []int64
		least, most int64
	}{
		"a weekly backup": {slices.Repeat(slices.Concat([]int64{9e6}, usual), 4), 9e6, 9e6},
		"a sudden rise":   {append(slices.Repeat(usual, 4), 9e6), 9e6, 9e6},
		"one odd night":   {slices.Concat([]int64{9e6}, slices.Repeat(usual, 4)), 100_000, 500_000},
		"a holiday":       {slices.Concat([]int64{100}, usual), 100_000, 160_000},
	} {
		if got := afresh(anyDelay, outlooks(c.needs...)).Bytes; got < c.least || got > c.most {
			t.Errorf("%s: got %d", name, got)
		}
	}
}

func TestOneActionFromTheNights(t *testing.T) {
	nights := outlooks(10_000, 40_000, 20_000) // they ask for 46 kB, and the link sends 125 kB a second
	for _, c := range []struct {
		options advise.Options
		action  advise.Action
		bytes   int64
	}{
		{advise.Options{MaxDelayS: 1, Margin: 3}, advise.Resize, 120_000},
		{advise.Options{MaxDelayS: 1, Margin: 1, BufferBytes: 40_000}, advise.Keep, 40_000},
		{advise.Options{MaxDelayS: 1, Margin: 1, BufferPackets: 399}, advise.Resize, 40_000},
		{advise.Options{MaxDelayS: 0.34}, advise.Resize, 42_500},
		{advise.Options{MaxDelayS: 0.3, Margin: 1}, advise.Upgrade, 40_000},
	} {
		d := afresh(c.options, nights)
		if d.Action != c.action || d.Bytes != c.bytes || d.Trimmed && d.Confidence >= 0.9 {
			t.Errorf("%+v: got %+v", c.options, d)
		}
	}
	nights[0].Overloaded = true
	if d := afresh(anyDelay, nights); d.Action != advise.Upgrade {
		t.Errorf("with one night of three overloaded, got %+v", d)
	}
}

func TestAPortThatMissedOnANightIsNotKept(t *testing.T) {
	o := advise.Options{MaxDelayS: 1e6, BufferBytes: 1e7, Discipline: port.Choice{Kind: port.KindFQCodel}}
	for count := 1; count <= 3; count++ {
		for want, loss := range map[advise.Action]float64{advise.Keep: 0, advise.Resize: 0.01} {
			nights := outlooks(slices.Repeat([]int64{10_000}, count)...)
			nights[0].Directions = []advise.Outlook{nights[0].Outlook}
			nights[0].Directions[0].Trials = &advise.Trials{Ports: []advise.PortTrial{
				{Name: advise.TodaysPort, RateBPS: 1e6, Discipline: port.KindFQCodel, Bytes: 1e7, Outcome: advise.Outcome{LossRatio: loss}},
			}}
			if got := afresh(o, nights).Action; got != want {
				t.Errorf("%d nights, of which one lost %g: %s", count, loss, got)
			}
		}
	}
}

func afresh(o advise.Options, nights []Finding) advise.Decision {
	return predict(o, nights, advise.Size{})
}

func TestTheAdviceMovesOnlyWithTheNeed(t *testing.T) {
	const links, nights = 40, 20
	random := rand.New(rand.NewPCG(5, 6))
	var moves, held, tried int
	for range links {
		var needs []int64
		for night := range nights + 3 {
			needs = append(needs, int64(50_000*math.Exp(0.3*random.NormFloat64()+2*one(night >= nights))))
		}
		a := adviseLink(linkWith(advise.Options{}), Memory{}, nightsNeeding(needs...))
		for i, e := range a.history[1:nights] {
			before := a.history[i].SoFar
			moves, held, tried = moves+int(one(e.SoFar.Size != before.Size)), held+int(one(e.Finding.Need.Bytes <= before.Bytes)), tried+1
		}
		if a.Recommendation.Bytes < needs[nights+2] {
			t.Errorf("the needs rose to %d, and the advice is %d", needs[nights+2], a.Recommendation.Bytes)
		}
	}
	t.Logf("in %d nights it moved on %d, and held on %d", tried, moves, held)
	if moves > tried/6 || held < tried*88/100 {
		t.Fail()
	}
}
