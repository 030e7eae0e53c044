package platform

import (
	"fmt"
	"math"

	"github.com/bufferfit/bufferfit/internal/units"
)

const portNote = "Put the outgoing port in place of INTERFACE. "

func (b Buffer) shapeNote() string {
	return fmt.Sprintf("If the port is faster than the link, add \"shape average %.0f\" to the class. "+
		"If it has an output policy already, put the queue-limit line in that.", b.RateBPS)
}

func (b Buffer) ios() Settings {
	s := Settings{ID: "ios", Name: "Cisco IOS", Note: portNote + "This is for a port that runs at the link's rate and has no output policy; otherwise use the lines for IOS XE."}
	key := fmt.Sprintf("hold-queue %d out", s.atMost(b.waiting(), math.MaxUint16, "packets"))
	s.Key, s.Lines = []string{key}, []string{"interface INTERFACE", " " + key}
	return s
}

func (b Buffer) iosXE() Settings {
	s := Settings{ID: "ios-xe", Name: "IOS XE", Note: portNote + b.shapeNote() + " Catalyst switches share their buffers, and take no such limit."}
	key := fmt.Sprintf("queue-limit %d packets", s.atMost(b.waiting(), 2_000_000, "packets"))
	s.Key, s.Lines = []string{key}, []string{
		"policy-map BUFFERFIT", " class class-default", "  " + key,
		"interface INTERFACE", " service-policy output BUFFERFIT",
	}
	return s
}

func (b Buffer) iosXR() Settings {
	const leastBytes, mostBytes = 9 << 10, 1 << 30
	s := Settings{ID: "ios-xr", Name: "IOS XR", Note: portNote + b.shapeNote() + " The limit is in bytes, since IOS XR takes a packet to be 256 bytes."}
	key := fmt.Sprintf("queue-limit %d bytes", s.atMost(max(b.frameBytes(), leastBytes), mostBytes, "bytes"))
	s.Key, s.Lines = []string{key}, []string{
		"policy-map BUFFERFIT", " class class-default", "  " + key, "  exit", " exit",
		"interface INTERFACE", " service-policy output BUFFERFIT", "commit",
	}
	return s
}

func (b Buffer) junos() Settings {
	const (
		set                   = "set class-of-service "
		everywhereUS, limitUS = 50_000, 2_000_000
		// Best effort keeps its default share, or routing protocols could starve. Some routers count the time at that share.
		share = 0.95
	)
	s := Settings{ID: "junos", Name: "Junos", Note: portNote + "The time is in microseconds of a port that runs at the link's rate; " +
		"a faster port makes it that many times more bytes. Network control keeps its default 5%."}
	us := whole(8e6 * float64(b.frameBytes()) / b.RateBPS / share)
	if us > everywhereUS {
		s.Caution = fmt.Sprintf("Some Junos routers take at most 50 to 200 ms, and this is %s; check the range of yours.", units.Seconds(float64(us)/1e6))
	}
	key := fmt.Sprintf(set+"schedulers BUFFERFIT buffer-size temporal %d", s.atMost(us, limitUS, "µs"))
	s.Key, s.Lines = []string{key}, []string{
		key,
		set + "schedulers BUFFERFIT transmit-rate percent 95",
		set + "schedulers BUFFERFIT-NC buffer-size percent 5",
		set + "schedulers BUFFERFIT-NC transmit-rate percent 5",
		set + "scheduler-maps BUFFERFIT forwarding-class best-effort scheduler BUFFERFIT",
		set + "scheduler-maps BUFFERFIT forwarding-class network-control scheduler BUFFERFIT-NC",
		set + "interfaces INTERFACE scheduler-map BUFFERFIT",
	}
	return s
}

func (b Buffer) ns3() Settings {
	s := Settings{ID: "ns-3", Name: "ns-3", Note: "p2p is the link's PointToPointHelper. The last line removes the queue that ns-3 puts above the device's."}
	key := fmt.Sprintf(`p2p.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("%dp"));`, s.atMost(b.waiting(), math.MaxUint32, "packets"))
	s.Key, s.Lines = []string{key}, []string{
		fmt.Sprintf(`p2p.SetDeviceAttribute("DataRate", StringValue("%.0fbps"));`, b.RateBPS),
		key,
		"// Once the devices are installed and have their addresses:",
		"TrafficControlHelper().Uninstall(devices);",
	}
	return s
}
