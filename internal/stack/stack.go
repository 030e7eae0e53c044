// Package stack describes how a host sends: its congestion control, its pacing and the size of its bursts.
// Package flows proposes candidates for each host, and package simulate runs them and picks among them.
package stack

import (
	"fmt"
	"strings"
)

// InitialWindow is the usual one, in segments (RFC 6928).
const InitialWindow = 10

// A Control is a congestion control. The zero value is none in particular.
type Control uint8

// The controls that can be told apart and simulated.
const (
	Cubic Control = 1 + iota
	Reno
	BBR
	DCTCP
)

func (c Control) String() string {
	return [...]string{"auto", "cubic", "reno", "bbr", "dctcp"}[c%(DCTCP+1)]
}

// ParseControl reads what String writes.
func ParseControl(text string) (Control, error) {
	for c := range DCTCP + 1 {
		if strings.EqualFold(text, c.String()) {
			return c, nil
		}
	}
	return 0, fmt.Errorf("%q is not a congestion control that can be simulated; give auto, cubic, reno, bbr or dctcp", text)
}

// A SlowStart is the way in which Reno or Cubic leaves slow start before a loss.
type SlowStart uint8

// The zero value is as in Linux: HyStart under Cubic, and Classic under Reno.
const (
	// Classic goes on until a loss (RFC 5681).
	Classic SlowStart = 1 + iota
	// HyStart watches trains of ACKs and the RTT.
	HyStart
	// HyStartDelay watches only the RTT, as on a path whose jitter breaks the trains.
	HyStartDelay
	// HyStartPlusPlus slows down when the RTT rises, as Windows does (RFC 9406).
	HyStartPlusPlus
	// HyStartOlder is that of Linux from late 2021 to early 2025, whose rounds begin in the midst of a flight. It takes that flight's own queue for a risen RTT, and exits sooner.
	HyStartOlder
	// HyStartLate is HyStartDelay with each round begun one ACK late, as in Chrome and quic-go.
	// The lag doubles with the window, so they time packets from further into each train, and leave sooner.
	HyStartLate
)

// Options go with any control. The zero value is a Linux host that neither paces nor offloads.
type Options struct {
	SlowStart SlowStart
	// Paced spreads each window over the RTT. BBR always does.
	Paced bool
	// Offload hands the card a burst of segments at once, sized as Linux does.
	Offload bool
	// PacingBurst, unless 0, makes the pacer a token bucket of so many packets, as in QUIC stacks.
	PacingBurst uint8
	// Beta, unless 0, is the share of the window that a loss leaves. Reno has 0.5 and Cubic 0.7.
	Beta float32
}

// A Candidate is a stack that a host may run.
type Candidate struct {
	Control Control
	Options
	// InitialWindow, unless 0, replaces that of each sender whose start was captured.
	InitialWindow int
	// Chance is its share among hosts at large.
	Chance float64
}

// A Host is the senders that share one stack.
type Host struct {
	// Senders are places in the demand's list.
	Senders []int
	// Candidates has at least one.
	Candidates []Candidate
	// Votes counts the losses after which the flight was what each control would leave.
	Votes [DCTCP + 1]int
}
