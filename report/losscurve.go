package report

import (
	"cmp"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/chart"
)

// A lossCurve is the loss of one kind of buffer, for its plot and for the control under that.
type lossCurve struct {
	Unit     string               `json:"unit"`
	Points   []advise.LossPoint   `json:"points"`
	Delays   []advise.DelayPoint  `json:"delays"`
	Reacting []advise.SizeOutcome `json:"reacting"`
	// Start is where the control stands at first.
	Start int64 `json:"start"`
	// FullS is the longest that one unit of the buffer can delay a packet.
	FullS float64 `json:"full_s"`
	// These are 0 if there is none.
	advised, today int64
}

func lossByPackets(r *advise.Result) lossCurve {
	c := lossCurve{Unit: "packets", Points: r.Evidence.LossByPackets, FullS: 8 * float64(r.Queue.LongestBytes) / r.RateBPS}
	c.Reacting = reactingPoints(r, true)
	c.mark(r, advisedFIFO(r).Packets, cmp.Or(r.Current, new(advise.Current)).Packets)
	return c
}

func lossByBytes(r *advise.Result) lossCurve {
	c := lossCurve{Unit: "bytes", Points: r.Evidence.LossByBytes, Delays: r.Evidence.DelayByBytes, FullS: 8 / r.RateBPS}
	c.Reacting = reactingPoints(r, false)
	c.mark(r, advisedFIFO(r).Bytes, cmp.Or(r.Current, new(advise.Current)).Bytes)
	return c
}

func reactingPoints(r *advise.Result, inPackets bool) []advise.SizeOutcome {
	switch {
	case r.Reactive == nil:
		return nil
	case inPackets == r.Trade.InPackets:
		return r.Trade.Points
	case inPackets:
		return r.Reactive.ByPackets
	}
	return r.Reactive.ByBytes
}

func (c *lossCurve) mark(r *advise.Result, advised, today int64) {
	if !r.Outlook.Overloaded && r.Action != advise.CaptureAgain || bestPort(r) != nil {
		c.advised = advised
	}
	if c.today, c.Start = today, cmp.Or(c.advised, today); c.Start == 0 && len(c.Points) > 0 {
		c.Start = c.Points[len(c.Points)/2].Size
	}
	// Today's size is made a point, so that the control agrees with the answer there.
	at, known := slices.BinarySearchFunc(c.Points, today, func(p advise.LossPoint, size int64) int { return cmp.Compare(p.Size, size) })
	if today > 0 && !known {
		c.Points = slices.Insert(slices.Clone(c.Points), at, advise.LossPoint{Size: today, Losses: r.Current.Loss})
	}
}

func (c lossCurve) axis() chart.Axis {
	axis := chart.Axis{Label: "Buffer (packets)", Log: true}
	if c.Unit == "bytes" {
		axis.Label, axis.Unit = "Buffer", chart.Bytes
	}
	if c.advised > 0 {
		axis.Guides = []chart.Guide{{Label: "advised", At: float64(c.advised)}}
	}
	if c.today > 0 {
		axis.Guides = append(axis.Guides, chart.Guide{Label: "today", At: float64(c.today)})
	}
	return axis
}

func (c lossCurve) chart(r *advise.Result) chart.Chart {
	lines := sources()
	for _, p := range c.Points {
		addMeasured(&lines[0], float64(p.Size), &p.Replay, p.Low, p.High)
		addEach(lines[1:], float64(p.Size), p.Model, p.Classic, p.Poisson)
	}
	reacting := chart.Series{Name: "Senders that react", Pen: reactingPen}
	for _, p := range c.Reacting {
		reacting.Add(float64(p.Size), p.LossRatio)
	}
	return chart.Chart{Name: "loss-by-" + c.Unit, Title: "Loss against buffer, in " + c.Unit,
		Series: append(lines, reacting), X: c.axis(), Y: lossAxis(r)}
}
