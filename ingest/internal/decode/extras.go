package decode

import "github.com/bufferfit/bufferfit/trace"

// Extras is what a packet shows that a trace.Packet has no field for.
type Extras struct {
	// Interface is where the packet was seen, if HasInterface says that its own header tells.
	Interface    trace.Interface
	HasInterface bool
	Stamp        Stamp
	Tunnel       Tunnel
	// Report names the protocol if the packet is a report on other traffic, such as sFlow.
	Report string
	// Sliced says that the IP header claimed more than the recorded length, and now gives the length.
	Sliced bool
	// These are set on the parts of an IP packet that was split. The last is a later one too.
	FirstFragment, LaterFragment, LastFragment bool
	// BodyStart and BodyEnd are where a fragment lies in what follows the whole packet's IP header.
	BodyStart, BodyEnd int
	// HasTransport says that the header of TCP or UDP was captured, but for any options.
	HasTransport bool
	// Undecoded says that the packet may well be IP, and that its addresses could not be reached.
	Undecoded bool
	// TrailerBytes is how much of the recorded length follows the IP packet, check sequence aside.
	TrailerBytes int
}

// A Stamp is a time that a device wrote into a packet.
type Stamp struct {
	// Source says where it stands. It is empty if there is no stamp.
	Source string
	NS     int64
	// PeriodNS is the time after which the clock starts again from 0, or 0 if it never does.
	PeriodNS int64
}
