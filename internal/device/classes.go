package device

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/units"
)

// A Class is one queue of a port whose limit is to change. The port has its classes already, and keeps them.
type Class struct {
	// Buffer has the one size that the queue counts.
	Buffer
	Name, Handle string
	// Share is the part of the port's rate that it is sure of.
	Share float64
	// WasRED says that its early drops are to end.
	WasRED bool
}

var word = regexp.MustCompile(`^[A-Za-z0-9][\w.-]{0,63}$`)

// nameOr keeps all but a plain word out of lines that are run as root.
func nameOr(name, placeholder string) string {
	if word.MatchString(name) {
		return name
	}
	return placeholder
}

var notInName = regexp.MustCompile(`\W`)

// Classes returns the settings of each platform that takes a limit for a class.
func Classes(classes []Class) []Settings {
	if len(classes) == 0 {
		return nil
	}
	return []Settings{linuxClasses(classes), iosXEClasses(classes), junosClasses(classes)}
}

func linuxClasses(classes []Class) Settings {
	s := Settings{ID: "linux", Name: "Linux",
		Warning: "This replaces the queue of each class that it names; the classes and filters stay.", Note: classes[0].linuxDeviceNote()}
	hint := ""
	for _, c := range classes {
		parent, leaf := c.Handle, c.bfifo()
		if !layout.TCHandle.MatchString(parent) {
			variable := "CLASS_" + notInName.ReplaceAllString(nameOr(c.Name, "ID"), "_")
			parent, hint = `"${`+variable+`:?}"`, "A queue's 'handle:' in the layout fills it in."
			s.Note += fmt.Sprintf("Set %s to that class's handle, such as 1:10, from \"tc class show\". ", variable)
		}
		if c.Packets > 0 {
			leaf = pfifo(c.waiting())
		}
		s.Lines = append(s.Lines, fmt.Sprintf("tc qdisc replace dev %s parent %s %s", c.linuxDevice(), parent, leaf))
	}
	s.Key, s.Note = []string{strings.Join(s.Lines, "; ")}, s.Note+hint
	return s
}

func iosXEClasses(classes []Class) Settings {
	const mostBytes = 64_000_000
	s := Settings{
		ID: "ios-xe", Name: "IOS XE", Warning: "This changes every port that shares the policy.",
		Note: "Put the name of the port's queueing policy in place of POLICY: the child, if there is a parent that shapes. " +
			"The classes go by the layout's names. A policy may take only one unit.",
	}
	for i, c := range classes {
		if i == 0 || c.Device != classes[i-1].Device {
			s.Lines = append(s.Lines, "policy-map POLICY")
		}
		name := nameOr(c.Name, "CLASS")
		if name == "default" {
			name = "class-default"
		}
		limit := fmt.Sprintf("queue-limit %d bytes", s.atMost(c.frameBytes(c.Bytes), mostBytes, "bytes"))
		if c.Packets > 0 {
			limit = fmt.Sprintf("queue-limit %d packets", s.atMost(c.waiting(), iosXEMostPackets, "packets"))
		}
		s.Lines = append(s.Lines, " class "+name)
		if c.WasRED {
			s.Lines = append(s.Lines, "  no random-detect")
		}
		s.Lines = append(s.Lines, "  "+limit)
		if i == 0 {
			s.Key = []string{"class " + name, " " + limit}
		}
	}
	s.KeyIsPart = len(classes) > 1
	return s
}

func junosClasses(classes []Class) Settings {
	s := Settings{
		ID: "junos", Name: "Junos", Warning: "This changes every port that shares the scheduler.",
		Note: "Each scheduler goes by its queue's name in the layout. The time counts at the queue's share of the port's rate; " +
			"a router that counts it at the whole rate holds that many times more.",
	}
	for _, c := range classes {
		bytes := cmp.Or(c.Bytes, whole(float64(c.Packets)*c.TypicalBytes))
		us := s.atMost(whole(8e6*float64(c.frameBytes(bytes))/(c.RateBPS*c.Share)), junosMostUS, "µs")
		s.Lines = append(s.Lines, fmt.Sprintf("set class-of-service schedulers %s buffer-size temporal %d", nameOr(c.Name, "SCHEDULER"), us))
	}
	s.Key, s.KeyIsPart = s.Lines[:min(len(s.Lines), 2)], len(classes) > 2
	return s
}

// An Alpha is that of the queues of one name in a shared pool. It is a power of two.
type Alpha struct {
	Name  string
	Alpha float64
	// LossAt has the worst port's loss at the other alphas that were simulated.
	LossAt map[float64]float64
}

// A pooled platform writes the line for an alpha of 2 to a power, up to its most.
type pooled struct {
	Settings
	mostPower     int
	before, after []string
	line          func(queue string, power int) string
}

// fraction writes 2 to a power as a whole number, or as 1 over one.
func fraction(power int, over string) string {
	if power < 0 {
		return fmt.Sprint("1", over, 1<<-power)
	}
	return fmt.Sprint(1 << power)
}

var pooledPlatforms = []pooled{
	{
		Settings: Settings{ID: "sonic", Name: "SONiC", Warning: "This changes every queue that has the profile.",
			Note: "Put the egress profile of these queues in place of PROFILE; \"mmuconfig -l\" lists them. \"config save\" keeps the change."},
		mostPower: 7, line: func(queue string, power int) string {
			return fmt.Sprintf("sudo mmuconfig -p PROFILE%s -a %d", queue, power)
		},
	},
	{
		Settings: Settings{ID: "cumulus", Name: "Cumulus", Warning: "This changes the traffic class on all ports.",
			Note: "For Cumulus Linux 5.4 and later. Put the number of the traffic class in place of CLASS."},
		mostPower: 6, after: []string{"nv config apply"},
		line: func(queue string, power int) string {
			return "nv set qos advance-buffer-config default-global egress-lossy-buffer traffic-class CLASS" + queue + " shared-alpha alpha_" +
				fraction(power, "_")
		},
	},
	{
		Settings: Settings{ID: "arista", Name: "Arista", Warning: "This takes the place of the queue profile that is applied now.",
			Note: "For switches with a Trident or Tomahawk chip. Put the number of the queue in place of QUEUE."},
		mostPower: 3, before: []string{"platform trident mmu queue profile BUFFERFIT"},
		after: []string{"exit", "platform trident mmu queue profile BUFFERFIT apply"},
		line: func(queue string, power int) string {
			return "egress unicast queue QUEUE" + queue + " threshold " + fraction(power, "/")
		},
	},
	{
		Settings: Settings{ID: "qfx", Name: "QFX", Warning: "This changes every port that shares the scheduler.",
			Note: "For Junos Evolved 22.3 and later; put the queue's scheduler in place of SCHEDULER. " +
				"Earlier releases take one value for all lossy queues, as " +
				"\"set class-of-service shared-buffer egress buffer-partition lossy dynamic-threshold N\", " +
				"which halts every port while it is applied. " +
				"N is taken to mean an alpha of 2 to the power of N − 7; check that for your chip."},
		mostPower: 3, line: func(queue string, power int) string {
			return fmt.Sprintf("set class-of-service schedulers SCHEDULER%s buffer-dynamic-threshold %d", queue, power+7)
		},
	},
}

// Alphas returns the settings of each platform with dynamic thresholds.
func Alphas(alphas []Alpha) (all []Settings) {
	const leastPower = -7
	if len(alphas) == 0 {
		return nil
	}
	for _, platform := range pooledPlatforms {
		s := platform.Settings
		var lines []string
		for _, a := range alphas {
			power, queue := max(int(math.Round(math.Log2(a.Alpha))), leastPower), ""
			if power > platform.mostPower {
				power = platform.mostPower
				s.Caution = fmt.Sprintf("%s takes an alpha of at most %d, at which the worst port loses %s.",
					s.Name, 1<<power, units.Share(a.LossAt[math.Ldexp(1, power)]))
			}
			if len(alphas) > 1 {
				queue = "-OF-" + nameOr(a.Name, "QUEUE")
			}
			lines = append(lines, platform.line(queue, power))
		}
		s.Key, s.Lines = lines[:min(len(lines), 2)], slices.Concat(platform.before, lines, platform.after)
		s.KeyIsPart = len(lines) > 2
		all = append(all, s)
	}
	return all
}

// AllPlatforms lists the ID of every platform that has lines for some port.
func AllPlatforms() []string {
	ids := append(Platforms(), "openwrt")
	for _, p := range pooledPlatforms {
		ids = append(ids, p.ID)
	}
	return ids
}
