package advise

import (
	"math"
	"math/rand/v2"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/port"
)

// usual needs 100 kB, which is 10 ms of its rate, and at 90% twice that.
var usual = Outlook{Need: Size{100, 100_000}, Scale: math.Ln2 / 1.6377, Freedom: 3, RateBPS: 80e6, PacketBytes: 1000}

func TestTheFactorIsStudents(t *testing.T) {
	o := Outlook{Scale: 0.5, Freedom: 3}
	for confidence, printed := range map[float64]float64{0.8: 0.978, 0.9: 1.638, 0.95: 2.353, 0.99: 4.541} {
		Near(t, "quantile", math.Log(o.Factor(confidence))/o.Scale, printed, 1e-3)
		Near(t, "its inverse", o.Confidence(o.Factor(confidence)), confidence, 1e-9)
	}
}

func TestEachAction(t *testing.T) {
	with := func(change func(*Outlook)) Outlook {
		o := usual
		change(&o)
		return o
	}
	for name, c := range map[string]struct {
		options Options
		outlook Outlook
		want    Action
		bytes   float64
	}{
		"no buffer given":           {Options{}, usual, Resize, 200e3},
		"within the margin":         {Options{BufferPackets: 150}, usual, Resize, 200e3},
		"enough":                    {Options{BufferS: 0.05}, usual, Keep, 200e3},
		"too deep":                  {Options{BufferS: 0.2}, usual, Resize, 200e3},
		"deep, but managed":         {Options{Discipline: port.Choice{Kind: port.KindFQCodel}}, usual, Keep, 200e3},
		"a plain factor":            {Options{Margin: 3}, usual, Resize, 300e3},
		"only the margin is slow":   {Options{MaxDelayS: 0.015}, usual, Resize, 150e3},
		"enough for a trimmed size": {Options{MaxDelayS: 0.015, BufferBytes: 150_000}, usual, Keep, 150e3},
		"the need is slow":          {Options{MaxDelayS: 0.009}, usual, Upgrade, 200e3},
		"overloaded":                {Options{}, with(func(o *Outlook) { o.Overloaded = true }), Upgrade, 200e3},
		"idle":                      {Options{}, with(func(o *Outlook) { o.Idle = true }), Keep, 200e3},
		"blind":                     {Options{BufferS: 0.05}, with(func(o *Outlook) { o.Blind = true }), CaptureAgain, 200e3},
	} {
		d := c.options.Decide(c.outlook)
		if d.Action != c.want {
			t.Errorf("%s: the action is %s", name, d.Action)
		}
		Near(t, name, float64(d.Bytes), c.bytes, 1e-3)
		Near(t, name+": the confidence that is left", usual.Factor(d.Confidence), c.bytes/100e3, 1e-3)
	}
}

func TestAdviceCoversEveryOutlookAndKeepsTheDelay(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		outlooks := []Outlook{usual, usual}
		for i := range outlooks {
			outlooks[i].Need, outlooks[i].Scale = Size{1 + random.Int64N(300), 1500 + random.Int64N(300_000)}, random.Float64()+0.1
		}
		o := Options{MaxDelayS: 0.01 + 0.1*random.Float64(), Confidence: 0.5 + 0.49*random.Float64()}
		d := o.Decide(outlooks...)
		keepsDelay := d.DelayS <= o.MaxDelayS && 8*float64(d.Packets)*usual.PacketBytes/usual.RateBPS <= o.MaxDelayS
		if d.Bytes < max(outlooks[0].Need.Bytes, outlooks[1].Need.Bytes) || d.Action == Resize && !keepsDelay || d.Confidence > o.Confidence+1e-9 {
			t.Fatalf("%+v for %+v gives %+v", o, outlooks, d)
		}
	}
}
