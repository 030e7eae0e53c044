package device

import (
	"fmt"
	"math"
	"regexp"
)

const (
	policyWarning  = "A port takes one output policy; save the one that it has before you take that off."
	policyLeafNote = "If the port has an output policy already, keep it, and put only this line in the class that carries this traffic. " +
		"That changes every port that shares the policy."
)

func (b Buffer) ios() Settings {
	s := Settings{
		ID: "ios", Name: "Cisco IOS", Warning: "This replaces the port's hold-queue; note the old one first.",
		Note: b.routerPortNote() +
			"This is for a port that runs at the link's rate and has no output policy; otherwise use the lines for IOS XE.",
	}
	key := fmt.Sprintf("hold-queue %d out", s.atMost(b.waiting(), math.MaxUint16, "packets"))
	s.Key, s.Lines = []string{key}, []string{"interface " + b.routerPort(), " " + key}
	return s
}

// withPolicy fills in the lines of a policy whose one class has the key.
func (b Buffer) withPolicy(s Settings, name, key string, endOfClass ...string) Settings {
	s.Lines = append([]string{"policy-map " + name, " class class-default", "  " + key}, endOfClass...)
	s.Lines = append(s.Lines, "interface "+b.routerPort(), " service-policy output "+name)
	s.Key, s.Leaf, s.LeafNote = []string{key}, []string{key}, policyLeafNote
	s.Warning, s.Note = policyWarning, b.routerPortNote()+s.Note
	return s
}

// unframedRate is the most that a shaper which counts no framing may pass, if the packets are of the typical length.
func (b Buffer) unframedRate() float64 {
	return b.RateBPS * (1 - min(float64(b.Framing.OverheadBytes)/b.TypicalBytes, 0.5))
}

const iosXEMostPackets = 2_000_000

func (b Buffer) iosXE() Settings {
	const mostAccountedBytes = 63
	shape := fmt.Sprintf("shape average %.0f", b.unframedRate())
	if overhead := b.Framing.OverheadBytes; overhead > 0 && overhead <= mostAccountedBytes {
		shape = fmt.Sprintf("shape average %.0f account user-defined %d", b.RateBPS, overhead)
	}
	s := Settings{ID: "ios-xe", Name: "IOS XE",
		Note: fmt.Sprintf("If the port is faster than the link, add %q to the class, or the queue forms downstream. "+
			"Catalyst switches share their buffers, and take no such limit.", shape)}
	packets := s.atMost(b.waiting(), iosXEMostPackets, "packets")
	name, limit := b.policyName(fmt.Sprint(packets, "p")), fmt.Sprintf("queue-limit %d packets", packets)
	if !b.Shaped {
		return b.withPolicy(s, name, limit)
	}
	s.Note = "The shaper has its default burst."
	s = b.withPolicy(s, name, shape, "  "+limit) // a class takes a limit only once it queues
	s.Key, s.Leaf = []string{shape, limit}, []string{limit}
	return s
}

var bundle = regexp.MustCompile(`^(?i:Bundle-|BE\d)`)

func (b Buffer) iosXR() Settings {
	const leastBytes, mostBytes = 9 << 10, 1 << 30
	s := Settings{ID: "ios-xr", Name: "IOS XR"}
	bytes := s.atMost(max(b.frameBytes(b.Bytes), leastBytes), mostBytes, "bytes")
	key := fmt.Sprintf("queue-limit %d bytes", bytes)
	inTime := fmt.Sprintf("queue-limit %d us", min(whole(8e6*float64(bytes)/b.RateBPS), math.MaxUint32))
	if bundle.MatchString(b.Device) {
		key, s.Note = inTime, "A bundle takes only a time, which counts at the class's guaranteed rate; this one is for the link's rate."
	} else {
		s.Note = fmt.Sprintf("The limit is in bytes, since IOS XR takes a packet to be 256 bytes. A bundle takes only a time: there, use %q. "+
			"If the port is faster than the link, add \"shape average %.0f\" to the class, "+
			"which leaves room for the framing of this traffic's packets.", inTime, b.unframedRate())
	}
	s = b.withPolicy(s, b.policyName(fmt.Sprint(bytes, "B")), key, "  exit", " exit")
	s.Lines = append(s.Lines, "commit")
	s.LeafNote += " A class other than class-default must have priority, shape or bandwidth before it takes a limit."
	return s
}

func (b Buffer) iosXEPolicer() Settings {
	const leastBytes, mostBytes, leastBPS, mostBPS = 1000, 512_000_000, 8000, 100e9
	s := Settings{ID: "ios-xe", Name: "IOS XE",
		Note: "The policer counts no framing, so its rate and burst leave out that of this traffic's packets."}
	burst := s.atMost(max(b.frameBytes(b.wireBytes()), leastBytes), mostBytes, "bytes")
	rate := s.atMost(max(whole(b.unframedRate()), leastBPS), mostBPS, "bits a second")
	return b.withPolicy(s, b.policyName(fmt.Sprint("bc", burst)),
		fmt.Sprintf("police cir %d bc %d conform-action transmit exceed-action drop", rate, burst))
}
