// Package filter reads and runs expressions in tcpdump's words.
package filter

import "net/netip"

// Headers is what a filter sees of a packet. The source comes first in each pair.
type Headers struct {
	IPs     [2]netip.Addr
	MACs    [2][6]byte
	Numbers [numbers]int32
}

// The places in Headers.Numbers.
const (
	SrcPort = iota
	DstPort
	Protocol
	EtherType
	// VLAN and InnerVLAN are the numbers in the first two tags.
	VLAN
	InnerVLAN
	Direction
	TOS
	numbers
)

// Absent is a number that the packet does not have.
const Absent = -1

// A Condition is data and no function, so that filters can be compared.
type Condition interface{ Holds(Headers) bool }

type (
	both    struct{ first, second Condition }
	either  struct{ first, second Condition }
	negated struct{ Condition }

	inRange struct {
		number    int
		low, high int32
	}
	inNetwork struct {
		end     int
		network netip.Prefix
	}
	hasMAC struct {
		end int
		mac [6]byte
	}
	toGroupMAC struct{}
)

const srcEnd, dstEnd, inbound, outbound = 0, 1, 1, 2

func equals(number int, value int32) Condition { return inRange{number, value, value} }

func (c both) Holds(h Headers) bool    { return c.first.Holds(h) && c.second.Holds(h) }
func (c either) Holds(h Headers) bool  { return c.first.Holds(h) || c.second.Holds(h) }
func (c negated) Holds(h Headers) bool { return !c.Condition.Holds(h) }
func (c inRange) Holds(h Headers) bool {
	return h.Numbers[c.number] >= c.low && h.Numbers[c.number] <= c.high
}
func (c inNetwork) Holds(h Headers) bool { return c.network.Contains(h.IPs[c.end]) }
func (c hasMAC) Holds(h Headers) bool    { return h.MACs[c.end] == c.mac }
func (toGroupMAC) Holds(h Headers) bool  { return h.MACs[dstEnd][0]&1 != 0 }
