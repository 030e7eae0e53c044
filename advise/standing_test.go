package advise

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
)

// tried is a simulated trial on the usual link.
func tried(name PortName, p port.Port, loss, p99S float64) PortTrial {
	p.RateBPS = usual.RateBPS
	t := planTrial(name, p)
	t.Outcome = Outcome{LossRatio: loss, WaitS: simulate.Times{P99: p99S}, TransferS: &simulate.Times{Mean: 0.1}}
	return t
}

func withTrials(o Outlook, trials ...PortTrial) Outlook {
	o.Trials = &Trials{trials}
	return o
}

func bytesOf(n int64) port.Port { return port.Port{Size: port.Size{Unit: port.Bytes, N: n}} }

func TestTodaysPortIsJudgedByItsOwnTrial(t *testing.T) {
	shaper := Options{BufferPackets: 64, Discipline: port.Choice{Kind: port.KindShaper, Shaper: port.Shaper{BurstBytes: 3e6}}}
	fqCodel := Options{Discipline: port.Choice{Kind: port.KindFQCodel}}
	deep := usual
	deep.Need = Size{2000, 2e6}
	for name, c := range map[string]struct {
		options                      Options
		outlook                      Outlook
		loss, reducedLoss, p99, fifo float64
		want                         Standing
		action                       Action
	}{
		"a small shaper that drops nothing": {shaper, usual, 0, 0, 0, 0.01, Enough, Keep},
		"one with nothing to spare":         {shaper, usual, 0, 0.01, 0, 0.01, LacksMargin, Resize},
		"a large FIFO that is overshot":     {Options{BufferBytes: 9e5}, usual, 0.002, 0, 0.08, 0.01, MissesTarget, Resize},
		"fq_codel a hair over":              {fqCodel, deep, 0.00102, 0.00102, 0.006, 2, NearTarget, Keep},
		"the same, where a FIFO is quick":   {fqCodel, usual, 0.00102, 0.00102, 0.006, 0.01, MissesTarget, Resize},
		"fq_codel well over":                {fqCodel, deep, 0.002, 0.002, 0.006, 2, MissesTarget, Upgrade},
		"fq_codel that delays":              {fqCodel, usual, 0, 0, 0.2, 0.01, TooDeep, Resize},
	} {
		today := c.options.withDefaults().today(usual.RateBPS)
		outlook := withTrials(c.outlook, tried(TodaysPort, today, c.loss, c.p99), tried(ReducedPort, today.Reduced(2), c.reducedLoss, 0),
			tried(AdvisedPort, bytesOf(2*c.outlook.Need.Bytes), 0, c.fifo))
		if d := c.options.Decide(outlook); d.Today != c.want || d.Action != c.action {
			t.Errorf("%s: %s, so %s", name, d.Today, d.Action)
		}
	}
}

func TestATrialOfAnotherPortSaysNothing(t *testing.T) {
	if d := (Options{BufferBytes: 5e5}).Decide(withTrials(usual, tried(TodaysPort, bytesOf(5e4), 0.1, 0))); d.Action != Keep {
		t.Errorf("got %s", d.Action)
	}
}

func TestASmallFIFOThatMeetsTheTargetNeedsNoCapacity(t *testing.T) {
	o, outlook := Options{BufferPackets: 120}, usual
	outlook.Need.Bytes = 5e6
	if d := o.Decide(withTrials(outlook, tried(TodaysPort, o.today(0), 5e-4, 0.01))); d.Action != Keep || d.Verdict() != SetBuffer {
		t.Errorf("got %+v", d)
	}
}

func TestTheMarginStopsBeforeTheLossRisesAgain(t *testing.T) {
	outlook := usual
	outlook.Most.Bytes = 130_000
	if d := (Options{}).Decide(outlook); d.Bytes != 130_000 || d.Packets < 200 || !d.Trimmed || d.Confidence > 0.8 {
		t.Errorf("got %+v", d)
	}
}

func TestWhichOtherPortIsNamed(t *testing.T) {
	fqCodel := port.Port{Size: port.Size{N: port.FQCodelPackets}, Discipline: port.FQCodel{}}
	for _, c := range []struct {
		loss, p99    float64
		better, best bool
	}{{5e-4, 0.005, true, true}, {5e-4, 0.05, false, true}, {0.0055, 0.005, false, true}, {0.01, 0.005, false, false}, {0, 0.2, false, false}} {
		outlook := withTrials(usual, tried(AdvisedPort, bytesOf(2e5), 0, 0.06), tried(ManagedPort, fqCodel, c.loss, c.p99), tried(WithinDelayPort, bytesOf(1e6), 0.005, 0.09))
		if d := (Options{}).Decide(outlook); (d.Better != nil) != c.better || d.Best != nil {
			t.Errorf("%+v: %+v is better", c, d.Better)
		}
		outlook.Need.Bytes = 5e6
		if d := (Options{}).Decide(outlook); (d.Best.Name == ManagedPort) != c.best || d.Better != nil {
			t.Errorf("%+v: %+v is best", c, d.Best)
		}
	}
}

func TestAPortWhoseTrialMissesIsNeverKept(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	kinds := []port.Kind{port.KindTailDrop, port.KindShaper, port.KindPolicer, port.KindRED, port.KindFQCodel}
	kept := 0
	for range 2000 {
		o := Options{BufferBytes: 1 + random.Int64N(2e6), Discipline: port.Choice{Kind: kinds[random.IntN(len(kinds))]}}
		loss, p99 := math.Pow(10, -4+2*random.Float64()), 0.05*random.Float64()
		outlooks := []Outlook{withTrials(usual, tried(AdvisedPort, bytesOf(2e5), 0, 0.02)), usual}
		outlooks[0].Idle = random.IntN(2) == 0
		direction := &outlooks[random.IntN(2)]
		*direction = withTrials(*direction, append(direction.Trials.named(AdvisedPort), tried(TodaysPort, o.today(0), loss, p99))...)
		d := o.Decide(outlooks...)
		excused := loss <= 1.25e-3 && 3*p99 < 0.02 // within the simulation's error, where the FIFO would delay far more
		if d.Action == Keep && loss > 1e-3 && !excused {
			t.Fatalf("%+v is kept with a loss of %g", o, loss)
		}
		if d.Action == Keep {
			kept++
		}
	}
	if kept < 300 {
		t.Errorf("only %d were kept", kept)
	}
}
