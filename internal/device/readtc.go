package device

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// A tcTree is the qdiscs, classes and filters of one device.
type tcTree struct {
	*reading
	objects []tcObject
}

func readTC(lines []string) (ports []*reading, err error) {
	objects, err := splitTC(lines)
	if err != nil {
		return nil, err
	}
	if len(objects) == 0 {
		return nil, ErrNotOutput
	}
	var devices []string
	for _, o := range objects {
		if name := o.fields["dev"]; o.isRoot() && o.kind() != "noqueue" && !slices.Contains(devices, name) {
			devices = append(devices, name)
		}
	}
	shapedByHTB := slices.DeleteFunc(slices.Clone(objects), func(o tcObject) bool { return o.is != "qdisc" || o.kind() != "htb" })
	for _, name := range devices[:min(len(devices), port.MostPorts)] {
		t := tcTree{reading: newReading("linux", name)}
		for _, o := range objects {
			// Classes and filters are listed for one device at a time, and so without its name.
			nameless := o.fields["dev"] == "" && o.is != "qdisc" && len(shapedByHTB) == 1
			if o.fields["dev"] == name && o.isRoot() && len(t.all("qdisc")) > 0 { // the later of two outputs
				t.objects, t.Warnings = slices.DeleteFunc(t.objects, func(o tcObject) bool { return o.is == "qdisc" }), nil
				t.warn(diag.Approximated, "", "give one output a file", "is listed twice, and the last is taken")
			}
			if o.fields["dev"] == name || nameless {
				t.objects = append(t.objects, o)
			}
		}
		t.read()
		ports = append(ports, t.reading)
	}
	if len(ports) == 0 {
		return nil, errors.New("it has no root qdisc that queues: noqueue holds no packets, and classes alone say too little; " +
			"give 'tc -s -d -j qdisc show' of the port that is the bottleneck")
	}
	return ports, nil
}

func (o tcObject) isRoot() bool { return o.is == "qdisc" && o.has("root") }

func (t tcTree) all(is string) []tcObject {
	return slices.DeleteFunc(slices.Clone(t.objects), func(o tcObject) bool { return o.is != is })
}

// below returns the qdiscs in the classes of another. The kernel's own mq has the handle 0:, and its classes are :1 and so on.
func (t tcTree) below(above tcObject) []tcObject {
	return slices.DeleteFunc(t.all("qdisc"), func(o tcObject) bool {
		major, _, isClass := strings.Cut(o.parent(), ":")
		return !isClass || cmp.Or(major, "0")+":" != above.handle() || o.handle() == above.handle() && major != ""
	})
}

// read follows the qdiscs down from the root, through the shapers, to the queues.
func (t tcTree) read() {
	root := t.objects[slices.IndexFunc(t.objects, tcObject.isRoot)]
	queue, leaf := port.Class{Name: "default"}, root
	var bucket tcObject
	const deepest = 8
	for range deepest {
		below := t.below(leaf)
		if leaf.kind() == "htb" {
			t.readHTB(leaf, root)
			return
		}
		if leaf.kind() == "tbf" {
			bucket = leaf
			t.shapeTo(leaf.number("rate"), leaf, root)
		}
		if len(below) == 0 || leaf.handle() == "0:" && !leaf.isRoot() {
			break
		}
		if leaf.kind() != "tbf" {
			t.warn(diag.NotModelled, "", editLayout+"write the queues and the rate",
				"has %s over %s, and is taken as the busiest one alone", leaf.kind(), units.Plural(len(below), "queue"))
		}
		leaf = slices.MaxFunc(below, func(a, b tcObject) int { return cmp.Compare(a.number("packets"), b.number("packets")) })
	}
	if leaf.kind() == "cake" {
		t.shapeTo(leaf.number("bandwidth"), leaf, root)
	}
	t.readLeaf(&queue, leaf, "")
	if burst := bucket.whole("burst"); burst > 0 && queue.Choice.Kind == "" {
		queue.Choice = port.Choice{Kind: port.KindShaper, Shaper: port.Shaper{BurstBytes: burst}}
		if queue.Size.Unit == port.Packets && queue.Size.N > 1 { // a shaper's size is only what waits
			queue.Size.N--
		}
	}
	t.countOf(queue.Name, root)
	t.port().Queues = []port.Class{queue}
}

func (t tcTree) countOf(queue string, o tcObject) {
	if o.has("packets") && o.has("drops") {
		t.count(queue, o.whole("packets"), o.whole("drops"))
	}
}

// shapeTo takes a shaper's rate, if it is the slowest so far, and what that counts for a packet.
func (t tcTree) shapeTo(bytesPerS float64, shaper, root tcObject) {
	if bytesPerS < 1 || t.RateBPS() > 0 && t.RateBPS() < 8*bytesPerS {
		return
	}
	t.port().RateBPS = 8 * bytesPerS
	overhead := math.Round(shaper.number("overhead") + root.number("stab.overhead"))
	cells := cmp.Or(root.fields["stab.linklayer"], shaper.fields["linklayer"], shaper.fields["atm"])
	if shaper.kind() != "cake" || shaper.has("raw") { // all but CAKE count from the frame, and not from the IP packet
		overhead += wire.EthernetHeaderBytes
	}
	words := fmt.Sprintf("overhead %.0f mpu %d", overhead, max(shaper.whole("mpu"), shaper.whole("mpu_rate"), root.whole("stab.mpu")))
	if cells == "atm" || cells == "ptm" {
		words += " " + cells
	}
	usual := map[string]string{"overhead 14 mpu 0": "none", "overhead 38 mpu 84": "ethernet", "overhead 38 mpu 0": "24"}
	framing, err := trace.ParseFraming(cmp.Or(usual[words], words))
	if t.Framing = framing; err != nil {
		t.warn(diag.NotModelled, "", "give --framing", "adds an overhead that no link has, so the usual one is taken")
	}
}

// readLeaf reads a qdisc that holds packets. Its warnings are about the class, or else the port.
func (t tcTree) readLeaf(queue *port.Class, o tcObject, class string) {
	limit := o.whole("limit")
	inPackets, inBytes := port.Size{Unit: port.Packets, N: limit}, port.Size{Unit: port.Bytes, N: limit}
	switch o.kind() {
	case "pfifo":
		queue.Size = withPacketInService(limit)
	case "pfifo_fast": // its limit is the device's txqueuelen, which tc does not print
	case "bfifo":
		queue.Size = inBytes
	case "tbf":
		inBytes.N = cmp.Or(limit, int64(min(math.Round(o.number("rate")*max(o.number("lat"), 0)/1e6), 1e12))+o.whole("burst"))
		queue.Size = inBytes
	case "red":
		queue.Size, queue.Choice = inBytes, t.readRED(o, class)
	case "fq_codel":
		queue.Size, queue.Choice = inPackets, port.Choice{Kind: port.KindFQCodel}
		if memory := o.whole("memory_limit"); memory != qdisc.FQCodelMemoryBytes {
			queue.Choice.MemoryBytes = memory
		}
		if !o.has("ecn") {
			queue.Choice.ECN = port.Off
		}
		t.checkTimes(o.number("target"), o.number("interval"), class)
	case "cake":
		queue.Size, queue.Choice = port.Size{Unit: port.Bytes, N: o.whole("memlimit")}, port.Choice{Kind: port.KindCAKE}
		if tins := o.fields["diffserv"]; tins != "diffserv3" {
			t.warn(diag.Approximated, class, "if the traffic is all of one DSCP, this changes nothing",
				"has CAKE with %s, and is taken to have diffserv3", tins)
		}
		t.checkTimes(o.number("rtt")/20, o.number("rtt"), class)
	default:
		queue.Size = inPackets
		t.warn(diag.NotModelled, class, "give the nearest --discipline, such as fq_codel",
			"has the qdisc %s, and is taken as a FIFO of its limit", o.kind())
	}
}

func (t tcTree) readRED(o tcObject, class string) port.Choice {
	choice := port.Choice{Kind: port.KindRED,
		RED: port.RED{MinBytes: o.whole("min"), MaxBytes: o.whole("max"), Probability: o.number("probability")}}
	if o.has("ecn") {
		choice.ECN = port.On
	}
	if o.has("ewma") {
		choice.RED.Weight = math.Ldexp(1, -int(min(o.whole("ewma"), 32)))
	} else {
		t.warn(diag.Approximated, class, "run tc with -d", "has RED, whose weight and probability are taken to be tc's defaults")
	}
	if o.has("adaptive") {
		t.warn(diag.NotModelled, class, "expect less delay than is predicted", "has adaptive RED, and is taken to keep its present probability")
	}
	return choice
}

// checkTimes warns if CoDel's are not the usual ones. tc prints them a microsecond short.
func (t tcTree) checkTimes(targetUS, intervalUS float64, class string) {
	const usualTargetUS, usualIntervalUS, slack = 5e3, 100e3, 0.1
	if intervalUS > 0 && max(math.Abs(targetUS/usualTargetUS-1), math.Abs(intervalUS/usualIntervalUS-1)) > slack {
		t.warn(diag.NotModelled, class, "expect the delay to follow the target",
			"has a target of %s and an interval of %s, and is taken to have 5 ms and 100 ms",
			units.Seconds(targetUS/1e6), units.Seconds(intervalUS/1e6))
	}
}
