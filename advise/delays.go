package advise

import "github.com/bufferfit/bufferfit/port"

func (s *study) measureDelays() {
	const count = 12
	sizes := ladder(s.Queue.LongestBytes, 2*s.Recommendation.Bytes+s.Queue.LongestBytes, count)
	link := port.Link{RateBPS: s.RateBPS}
	waits := link.Waits(port.Run{TimesNS: s.lead.trace.TimesNS(), Lengths: s.lead.trace.Lengths()}, sizes)
	for i, size := range sizes {
		s.Evidence.DelayByBytes = append(s.Evidence.DelayByBytes, DelayPoint{size, waits[i].MeanS(), waits[i].ExceededByS(0.01), waits[i].LongestS()})
	}
}
