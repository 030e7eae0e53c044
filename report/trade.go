package report

import (
	"cmp"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/chart"
)

// tradeAxis marks today's size and the advice.
func tradeAxis(r *advise.Result) chart.Axis {
	if r.Trade.InPackets {
		return lossByPackets(r).axis()
	}
	return lossByBytes(r).axis()
}

func lossAxis(r *advise.Result) chart.Axis {
	axis := chart.Axis{Label: "Packets dropped", Unit: chart.Share, Log: true, Floor: cmp.Or(r.LossTarget/300, 0.3/float64(r.Queue.Packets))}
	if r.LossTarget > 0 {
		axis.Guides = []chart.Guide{{Label: "target " + share(r.LossTarget), At: r.LossTarget}}
	}
	return axis
}

// trade is the page's first picture.
func trade(r *advise.Result) chart.Chart {
	lost, delay := chart.Series{Name: "Loss", Pen: modelPen}, chart.Series{Name: "p99 delay", Pen: capturePen, OnRight: true}
	for _, p := range r.Trade.Points {
		lost.Add(float64(p.Size), p.LossRatio)
		if p.LossRange.High > 0 {
			lost.Band = append(lost.Band, chart.Span{X: float64(p.Size), Low: p.LossRange.Low, High: p.LossRange.High})
			lost.Name = "Loss, with its 80% range"
		}
		if r.Discipline.Traits().Queues {
			delay.Add(float64(p.Size), p.WaitS.P99)
		}
	}
	c := chart.Chart{Name: "trade", Title: "Loss and delay against the buffer's size",
		X: tradeAxis(r), Y: lossAxis(r), Series: []chart.Series{lost, delay}}
	c.Y.Floor *= 10
	if !r.Discipline.Traits().Queues {
		c.Title = "Loss against the policer's burst"
	} else {
		c.Right = chart.Axis{Label: "Delay", Unit: chart.Seconds, Headroom: 0.2} // for the guides' labels
	}
	return c
}

func transferTimes(r *advise.Result) chart.Chart {
	lines := []chart.Series{{Name: "99th percentile", Pen: poissonPen}, {Name: "Mean", Pen: reactingPen}, {Name: "Median", Pen: capturePen}}
	for _, p := range r.Trade.Points {
		if t := p.TransferS; t != nil {
			addEach(lines, float64(p.Size), &t.P99, &t.Mean, &t.P50)
		}
	}
	return chart.Chart{
		Name: "transfer-times", Title: "Transfer time against buffer", Series: lines,
		X: tradeAxis(r), Y: chart.Axis{Label: "From a request to its last byte", Unit: chart.Seconds, Log: true},
	}
}
