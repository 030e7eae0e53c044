package bufferfit

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/cluster"
	"github.com/bufferfit/bufferfit/fithmm"
	"github.com/bufferfit/bufferfit/fitmap"
	"github.com/bufferfit/bufferfit/flows"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/seed"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// A Field is one setting as text, for a command line, a file of settings or a report.
type Field struct {
	// Name is that of its flag.
	Name string
	// Value prints as the default until it is set.
	Value flag.Value
	Help  string
	Group Group
}

// Private reports whether the setting can tell whose network it is. An anonymized report hides it.
func (f Field) Private() bool {
	return slices.Contains([]string{"device", "layout", "captured-layout", "filter", "interface", "src", "dst", "src-mac", "dst-mac"}, f.Name)
}

// A Group is settings that belong together, by their heading in the help.
type Group string

// The groups.
const (
	Link       Group = "The link"
	Discipline Group = "The port's discipline"
	Counting   Group = "The port's counters"
	Question   Group = "The question"
	Selecting  Group = "Selecting packets"
	Reading    Group = "Reading the file"
	Fitting    Group = "Fitting"
)

// Fields returns the settings of the groups, or of all. Setting one changes s.
func (s *Settings) Fields(groups ...Group) []Field {
	a, fit, c, only := &s.Advice, &s.Advice.Fit, &s.Capture, &s.Capture.Select
	all := []Field{
		{"rate", setting.Rate(&a.RateBPS), "the link's rate in bit/s, such as 50M or 2.5G", Link},
		{"load", setting.Factor(&a.Load), "instead of --rate: the link's utilization, such as 0.7", Link},
		{"buffer", s.buffer(), "the buffer that the link has today: 64p, 96000B, 1.5MB or 5ms", Link},
		{"layout", setting.One(&s.Layout, "file", asTyped, nil),
			"a layout file, or the output of tc or of a Cisco router, in place of --rate, --buffer and --discipline", Link},
		{"at-provider", setting.Switch(&a.AtProvider), "the queue is the provider's: advise a shaper of your own, just below its rate", Link},
		{"reverse-rate", setting.Rate(&s.ReverseRateBPS), "the rate of the link's other direction, for OpenWrt's lines", Link},
		{"device", setting.One(&s.Device, "name", parseDevice, nil),
			"the port's name: used in the lines to paste, and picks it from a device's output", Link},
		{"platform", setting.One(&s.Platform, "platform", parsePlatform, nil).Or(device.Platforms()[0]),
			"the platform of the lines to paste: " + strings.Join(device.AllPlatforms(), ", "), Link},
		{"captured-rate", setting.Rate(&a.CapturedRateBPS), "the port's rate while the capture was taken, if it differs", Link},
		{"captured-buffer", setting.One(&a.CapturedBuffer, "size", port.ParseSize, nil),
			"the port's buffer during the capture, if it differs", Link},
		{"capture-point", setting.One(&a.CapturePoint, "side", flows.ParsePoint, nil).Or("auto"),
			"where the capture was taken: auto, before or behind the port", Link},
		{"access-rate", setting.Rate(&a.AccessBPS), "how fast packets can reach the port (default: inferred)", Link},
		{"captured-layout", setting.One(&s.CapturedLayout, "file", asTyped, nil), "the device's layout during the capture, if it differs", Link},
		{"control", setting.One(&a.Control, "name", flows.ParseControl, nil).Or("auto"),
			"the senders' congestion control: auto, cubic, reno, bbr or dctcp", Link},
	}
	for _, key := range layout.DisciplineKeys(&a.Discipline) {
		all = append(all, Field{key.Name, key.Value, key.Help, Discipline})
	}
	all = append(all, []Field{
		{"counted-packets", s.counter(&a.Counters.Packets),
			"the packets that the port was offered during the capture: those sent, and those dropped", Counting},
		{"counted-drops", s.counter(&a.Counters.Drops), "the packets that the port dropped during the capture", Counting},
		{"counters-before", setting.One(&s.CountersBefore, "file", asTyped, nil),
			"the device's output from just before the capture, to read the counters from", Counting},
		{"counters-after", setting.One(&s.CountersAfter, "file", asTyped, nil),
			"the device's output from just after the capture (default: --layout)", Counting},

		{"loss", setting.One(&a.LossTarget, "share", parseLoss, formatLoss).Or(units.ExactNumber(advise.DefaultLossTarget)),
			"the share of packets that may be dropped, such as 0.1%; 0 is none", Question},
		{"max-delay", setting.Seconds(&a.MaxDelayS).Or(units.ExactSeconds(advise.DefaultMaxDelayS)),
			"the longest that a buffer may hold a packet", Question},
		{"confidence", setting.One(&a.Confidence, "share", parseConfidence, units.ExactNumber).Or(units.ExactNumber(advise.DefaultConfidence)),
			"the chance that the advice is enough for other traffic like this", Question},
		{"margin", setting.Factor(&a.Margin), "multiply the minimum buffer by this, instead of using --confidence", Question},
		{"senders", setting.One(&a.Senders, "name", parseSenders, nil).Or(string(advise.Reacting)),
			"reacting simulates TCP and QUIC; recorded replays the packets as captured", Question},
		{"growth", setting.One(&a.Growth, "factor", parseGrowth, units.ExactNumber),
			"also size for more traffic: 1.5, or 50% for the same", Question},
		{"brief", setting.Switch(&a.Brief), "give the answer without the report's models, curves and what-ifs", Question},
		{"every", setting.One(&s.Every, "time", parseWindow, formatWindow),
			"read a long capture in windows of this length, in constant memory, and size for the busiest", Question},
		{"anonymize", setting.Switch(&s.Anonymize), "leave addresses and the names of files and interfaces out of all output", Question},

		{"filter", setting.One(&only.Filter, "words", trace.ParseFilter, nil), "select as tcpdump does: 'tcp and not net 10.0.0.0/8'", Selecting},
		{"interface", setting.Several(&only.Interfaces, "names", asTyped), "select these interfaces, by name or number", Selecting},
		{"vlan", setting.Several(&only.VLANs, "numbers", units.ParseWhole[uint16](0, 4095)),
			"select these outer VLANs; 0 is untagged", Selecting},
		{"dscp", setting.Several(&only.DSCPs, "classes", trace.ParseDSCP), "select these DSCP classes, such as 46 or ef", Selecting},
		{"direction", setting.One(&only.Direction, "in|out", trace.ParseDirection, nil), "select by the capture's direction flag", Selecting},
		{"src", setting.Several(&only.Src, "networks", trace.ParseNetwork), "select these source addresses or networks", Selecting},
		{"dst", setting.Several(&only.Dst, "networks", trace.ParseNetwork), "select these destination addresses or networks", Selecting},
		{"src-mac", setting.Several(&only.SrcMACs, "macs", trace.ParseMAC), "select these source MAC addresses", Selecting},
		{"dst-mac", setting.Several(&only.DstMACs, "macs", trace.ParseMAC), "select these destination MAC addresses", Selecting},
		{"protocol", setting.Several(&only.Protocols, "names", parseProtocol), "select these IP protocols, by name or number", Selecting},
		{"port", setting.Several(&only.Ports, "numbers", units.ParseWhole[uint16](1, 65535)),
			"select these TCP, UDP or SCTP ports, at either end", Selecting},
		{"from", setting.One(&only.From, "moment", trace.ParseMoment, formatMoment),
			"select from this time after the first packet (90s) or this date", Selecting},
		{"to", setting.One(&only.To, "moment", trace.ParseMoment, formatMoment),
			"select up to this time after the first packet or this date", Selecting},

		{"gaps", setting.Switch(&s.Gaps), "the capture is text with one interarrival time per line", Reading},
		{"as-captured", setting.Switch(&c.AsCaptured), "take packets as recorded: add no framing, split and remove nothing", Reading},
		{"tunnel", setting.One(&s.Tunnels, "packet", ingest.ParseTunnels, nil).Or("auto"),
			"size the inner or the outer packets of a tunnel; auto takes the inner ones of a mirror", Reading},
		{"record-times", setting.Switch(&s.RecordTimes), "take the file's own times, even where a device has stamped the packets", Reading},
		{"framing", setting.One(&c.Framing, "link", trace.ParseFraming, trace.Framing.Text).Or("auto"),
			"the link's overhead: auto, ethernet, none, bytes per packet, or CAKE's keywords: docsis, 'overhead 40 atm'", Reading},
		{"mtu", setting.One(&c.MTU, "bytes", units.ParseWhole[int](576, 65535), nil),
			"split larger packets to this size (default 1500, or that of jumbo frames)", Reading},
		{"one-queue", setting.Switch(&c.OneQueue), "all packets leave by one port: do not split by direction", Reading},
		{"keep-duplicates", setting.Switch(&c.KeepDuplicates), "keep the packets that look like a mirror's copies", Reading},
		{"max-packets", setting.Count(&c.MaxPackets, 1, math.MaxInt32).Or(strconv.Itoa(trace.DefaultMaxPackets)),
			"refuse to hold more packets in memory", Reading},

		{"method", setting.One(&fit.Method, "name", parseMethod, nil).Or(string(advise.Auto)),
			"auto matches the capture's queueing; map, mmpp and marked maximize likelihood by EM", Fitting},
		{"classes", setting.Count(&fit.Classes, 1, cluster.MaxClasses).Or(strconv.Itoa(cluster.DefaultClasses)),
			"classes of packet length", Fitting},
		{"states", setting.One(&fit.States, "count", parseStates, formatStates),
			fmt.Sprintf("the order of a fit by EM, or auto to choose by BIC (default %d)", fitmap.DefaultStates), Fitting},
		{"length-states", setting.Count(&fit.LengthStates, 1, fithmm.MaxStates),
			fmt.Sprintf("the order of the lengths' HMM (default %d)", fithmm.DefaultStates), Fitting},
		{"untuned-lengths", setting.Switch(&fit.UntunedLengths), "do not tune the lengths' HMM toward the capture's autocorrelation", Fitting},
		{"fit-packets", setting.Count(&fit.MaxPackets, 1024, math.MaxInt32), "the most packets that EM takes, evenly spaced", Fitting},
		{"restarts", setting.Count(&fit.Restarts, 1, 10_000), "random starts of EM", Fitting},
		{"iterations", setting.Count(&fit.Iterations, 1, 10_000_000), "the most iterations of EM", Fitting},
		{"tolerance", setting.One(&fit.Tolerance, "gain", parseTolerance, formatTolerance),
			"stop EM at this gain in log-likelihood per packet; 0 runs every iteration", Fitting},
		{"seed", s.seed(), "seed of the random numbers", Fitting},
	}...)
	return slices.DeleteFunc(all, func(f Field) bool { return len(groups) > 0 && !slices.Contains(groups, f.Group) })
}

func (s *Settings) buffer() flag.Value {
	return setting.New("size", func() string { return s.Advice.Buffer().String() }, func(text string) error {
		size, err := port.ParseSize(text)
		s.Advice.SetBuffer(size)
		return err
	})
}

func (s *Settings) seed() flag.Value {
	return setting.New("uint", func() string { return strconv.FormatUint(s.Seed(), 10) }, func(text string) error {
		asked, err := strconv.ParseUint(text, 0, 64)
		s.Advice.Fit.Seed = seed.Option(asked)
		return err
	})
}
