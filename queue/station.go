package queue

import (
	"slices"

	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
)

// A station is a port in a simulation, with the source that feeds it. Its clock starts anew whenever it is empty.
type station struct {
	source    *model.Sampler
	size      port.Size
	bytesPerS float64

	fifo port.FIFO
	nowS float64
	// leavesS[gone:] holds when each packet present leaves.
	leavesS []float64
	gone    int

	// The next arrival.
	untilS, nextBytes float64

	offered, lost int
	overflowed    bool
	// timeAt, unless nil, gathers the seconds with each number of packets present.
	timeAt []float64
}

func (s *station) present() int { return len(s.leavesS) - s.gone }

func (s *station) empty() {
	s.fifo.Reset()
	s.nowS, s.leavesS, s.gone = 0, s.leavesS[:0], 0
}

// restart empties the buffer and starts the arrivals in a phase.
func (s *station) restart(phase int) {
	s.empty()
	s.lost, s.overflowed = 0, false
	s.source.Restart(phase)
	s.untilS, s.nextBytes = s.source.Next()
}

// drain lets time pass, up to the next arrival at most.
func (s *station) drain(seconds float64) {
	s.untilS -= seconds
	endS := s.nowS + seconds
	for ; s.present() > 0 && s.leavesS[s.gone] <= endS; s.gone++ {
		s.stayUntil(s.leavesS[s.gone])
	}
	s.stayUntil(endS)
	if s.present() == 0 {
		s.empty()
	} else if s.gone > s.present()+1024 {
		s.leavesS, s.gone = slices.Delete(s.leavesS, 0, s.gone), 0
	}
}

func (s *station) stayUntil(endS float64) {
	if s.timeAt != nil {
		s.timeAt[min(s.present(), len(s.timeAt)-1)] += endS - s.nowS // at a tie, the port has let one go sooner
	}
	s.nowS = endS
}

// offer returns a packet's wait, or -1 if it is lost.
func (s *station) offer(bytes float64) (waitS float64) {
	aheadBytes, admitted := s.fifo.Offer(s.nowS*1e9, bytes)
	if !admitted {
		s.lost, s.overflowed = s.lost+1, true
		return -1
	}
	s.leavesS = append(s.leavesS, s.nowS+(aheadBytes+bytes)/s.bytesPerS)
	s.overflowed = s.overflowed || int64(s.present()) == s.size.In(Packets)
	return aheadBytes / s.bytesPerS
}

// next goes on to the next arrival. It returns the seconds that passed, and what offer does.
func (s *station) next() (gapS, waitS float64) {
	gapS = s.untilS
	s.drain(gapS)
	waitS = s.offer(s.nextBytes)
	s.offered++
	s.untilS, s.nextBytes = s.source.Next()
	return gapS, waitS
}

// run lets the given seconds pass.
func (s *station) run(seconds float64) {
	for s.untilS <= seconds {
		gapS, _ := s.next()
		seconds -= gapS
	}
	s.drain(seconds)
}
