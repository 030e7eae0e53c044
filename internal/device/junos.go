package device

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/bufferfit/bufferfit/internal/units"
)

const junosMostUS = 2_000_000

func (b Buffer) junos() Settings {
	const (
		set          = "set class-of-service "
		everywhereUS = 50_000
		// Best effort keeps its default share, or routing protocols could starve. Some routers count the time at that share.
		share = 0.95
	)
	s := Settings{
		ID: "junos", Name: "Junos", Warning: "This replaces the port's scheduler map; save it first. QFX has no temporal size.",
		Note: b.routerPortNote() +
			"Save what \"show configuration class-of-service\" prints. The new map has only best effort and network control, " +
			"which keeps its default 5%. The time is in microseconds of a port that runs at the link's rate; " +
			"a faster port makes it that many times more bytes. " +
			"QFX switches share their buffer by a dynamic threshold: for that, give a layout with a pool.",
		LeafNote: "If the port has a scheduler map of its own, keep it, and put the scheduler of this traffic's class in place of SCHEDULER. " +
			"That changes every port that shares the scheduler. Some routers count the time at the scheduler's transmit rate, here taken as 95%.",
	}
	us := whole(8e6 * float64(b.frameBytes(b.Bytes)) / b.RateBPS / share)
	if us > everywhereUS {
		s.Caution = fmt.Sprintf("Some Junos routers take at most 50 to 200 ms, and this is %s; check the range of yours.",
			units.Seconds(float64(us)/1e6))
	}
	us = s.atMost(us, junosMostUS, "µs")
	name, size := b.policyName(fmt.Sprint(us, "us")), fmt.Sprintf(" buffer-size temporal %d", us)
	target, unit, logical := strings.Cut(b.routerPort(), ".")
	if logical {
		target += " unit " + unit
		s.Note += " A unit has queues of its own only if its port has per-unit-scheduler."
	}
	s.Key, s.Leaf = []string{set + "schedulers " + name + size}, []string{set + "schedulers SCHEDULER" + size}
	s.Lines = []string{
		s.Key[0],
		set + "schedulers " + name + " transmit-rate percent 95",
		set + "schedulers " + name + "-NC buffer-size percent 5",
		set + "schedulers " + name + "-NC transmit-rate percent 5",
		set + "scheduler-maps " + name + " forwarding-class best-effort scheduler " + name,
		set + "scheduler-maps " + name + " forwarding-class network-control scheduler " + name + "-NC",
		set + "interfaces " + target + " scheduler-map " + name,
	}
	return s
}

func (b Buffer) junosPolicer() Settings {
	const leastBytes, mostBytes = 1500, 2_147_450_880
	s := Settings{
		ID: "junos", Name: "Junos", Warning: "This replaces the unit's output policer for IPv4; save it first.",
		Note: b.routerPortNote() + "The last line is for IPv4 on one unit, 0 unless the port's name has another. " +
			"The rate and burst leave out the framing of this traffic's packets; which headers a policer counts depends on the hardware.",
	}
	burst := s.atMost(max(b.frameBytes(b.wireBytes()), leastBytes), mostBytes, "bytes")
	name := b.policyName(fmt.Sprint("bc", burst))
	physical, unit, _ := strings.Cut(b.routerPort(), ".")
	s.Key = []string{fmt.Sprintf("set firewall policer %s if-exceeding bandwidth-limit %.0f burst-size-limit %d",
		name, b.unframedRate(), burst)}
	s.Lines = []string{
		s.Key[0],
		"set firewall policer " + name + " then discard",
		fmt.Sprintf("set interfaces %s unit %s family inet policer output %s", physical, cmp.Or(unit, "0"), name),
	}
	return s
}
