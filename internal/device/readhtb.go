package device

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// readHTB makes a queue of each leaf class. Those of the last prio share by weight, and the others go first.
func (t tcTree) readHTB(htb, root tcObject) {
	leaves := t.leafClasses(htb, root)
	minor := strings.TrimPrefix(htb.fields["default"], "0x")
	isDefault := func(o tcObject) bool { return o.handle() == htb.handle()+minor }
	if !slices.ContainsFunc(leaves, isDefault) {
		t.warn(diag.NotModelled, "", "select the packets that its filters take, by --filter",
			"has no default class, so packets that no filter takes pass unshaped, and are taken for the last queue's")
	}
	if len(leaves) == 0 {
		t.port().Queues = []port.Class{{Name: "default"}}
		t.countOf("default", htb)
		return
	}
	lastPrio := slices.MaxFunc(leaves, func(a, b tcObject) int { return cmp.Compare(a.whole("prio"), b.whole("prio")) }).whole("prio")
	filters := t.filtersOf(htb)
	place := func(o tcObject) int {
		if first := slices.IndexFunc(filters, func(f tcObject) bool { return f.target() == o.handle() }); first >= 0 {
			return first
		}
		return len(filters)
	}
	slices.SortStableFunc(leaves, func(a, b tcObject) int {
		return cmp.Or(cmp.Compare(oneIf(isDefault(a)), oneIf(isDefault(b))), cmp.Compare(a.whole("prio"), b.whole("prio")),
			cmp.Compare(place(a), place(b)))
	})
	sharing := slices.DeleteFunc(slices.Clone(leaves), func(o tcObject) bool { return o.whole("prio") < lastPrio })
	for _, class := range leaves {
		queue := port.Class{Name: class.handle(), Handle: class.handle(), Priority: class.whole("prio") < lastPrio}
		if !queue.Priority && len(sharing) > 1 {
			queue.Weight = t.htbWeight(class, sharing, htb)
		}
		t.readClassQueue(&queue, class, htb)
		if ceil := 8 * class.number("ceil"); ceil > 0 && ceil < 0.95*t.RateBPS() {
			if len(leaves) == 1 {
				t.port().RateBPS = ceil
			} else {
				t.warn(diag.NotModelled, queue.Name, "size it apart: select its packets, and give its ceil as --rate",
					"has a ceil of %s, and is taken to borrow the whole rate", units.Rate(ceil))
			}
		}
		t.port().Queues = append(t.port().Queues, queue)
	}
	if len(sharing) < len(leaves) && slices.ContainsFunc(sharing, func(o tcObject) bool { return 8*o.number("rate") > 0.01*t.RateBPS() }) {
		t.warn(diag.Approximated, "", "this matters only if they fill the link",
			"has classes of a lower prio, which are taken to go first even before the others' own rates")
	}
	t.readFilters(filters)
}

func oneIf(holds bool) int {
	if holds {
		return 1
	}
	return 0
}

// leafClasses also sets the rate, which is that of the classes at the top. Without classes in the output, their qdiscs stand for them.
func (t tcTree) leafClasses(htb, root tcObject) (leaves []tcObject) {
	var classes, tops []tcObject
	for _, o := range slices.Backward(t.all("class")) {
		if o.kind() == "htb" && strings.HasPrefix(o.handle(), htb.handle()) &&
			!slices.ContainsFunc(classes, func(later tcObject) bool { return later.handle() == o.handle() }) {
			classes = append(classes, o)
		}
	}
	if len(classes) == 0 {
		t.warn(diag.NotModelled, "", "add the output of 'tc -s -d -j class show dev DEVICE' and of 'tc -j filter show dev DEVICE'",
			"has htb, whose rates and priorities are in its classes")
		for _, o := range t.below(htb) {
			classes = append(classes, tcObject{fields: map[string]string{"handle": o.parent()}})
		}
	}
	slices.SortFunc(classes, func(a, b tcObject) int { return cmp.Compare(a.handle(), b.handle()) })
	bytesPerS := 0.0
	for _, o := range classes {
		isLeaf := !slices.ContainsFunc(classes, func(child tcObject) bool { return child.parent() == o.handle() })
		switch {
		case o.has("root"):
			tops, bytesPerS = append(tops, o), bytesPerS+o.number("rate")
		case !isLeaf:
			t.warn(diag.NotModelled, o.handle(), "size it apart: select its packets, and give its ceil as --rate",
				"has classes of its own, which are taken to share the whole port")
		}
		if isLeaf {
			leaves = append(leaves, o)
		}
	}
	if len(tops) > 0 {
		t.shapeTo(bytesPerS, tops[0], root)
	}
	if len(tops) > 1 {
		t.warn(diag.NotModelled, "", "size each apart: select its packets, and give its rate as --rate",
			"has %d classes at the top, which cannot borrow, and are taken to share the sum of their rates", len(tops))
	}
	return leaves
}

// htbWeight is the class's percent of a busy link: its own rate, and of the rest a share by its quantum.
func (t tcTree) htbWeight(class tcObject, sharing []tcObject, htb tcObject) float64 {
	const leastQuantum, mostQuantum = 1000, 200_000
	quantum := func(o tcObject) float64 {
		return cmp.Or(float64(o.whole("quantum")), min(max(o.number("rate")/max(htb.number("r2q"), 1), leastQuantum), mostQuantum))
	}
	var assured, quanta float64
	for _, o := range sharing {
		assured, quanta = assured+max(o.number("rate"), 0), quanta+quantum(o)
	}
	whole := max(t.RateBPS()/8, assured, 1)
	return roundWeight(100 * (class.number("rate") + (whole-assured)*quantum(class)/quanta) / whole)
}

func (t tcTree) readClassQueue(queue *port.Class, class, htb tcObject) {
	below := t.below(htb)
	i := slices.IndexFunc(below, func(o tcObject) bool { return o.parent() == class.handle() })
	if i < 0 { // htb's own pfifo is hidden, and as long as its direct queue
		if htb.has("direct_qlen") {
			queue.Size = withPacketInService(htb.whole("direct_qlen"))
		}
		t.countOf(queue.Name, class)
		return
	}
	t.readLeaf(queue, below[i], queue.Name)
	if below[i].kind() == "tbf" || below[i].number("bandwidth") > 0 {
		t.warn(diag.NotModelled, queue.Name, "size it apart: select its packets, and give that rate as --rate",
			"has a shaper of its own, whose rate is left out")
	}
	t.countOf(queue.Name, below[i])
}

func (o tcObject) target() string { return cmp.Or(o.fields["flowid"], o.fields["classid"]) }

func (t tcTree) filtersOf(htb tcObject) []tcObject {
	return slices.DeleteFunc(t.all("filter"), func(f tcObject) bool {
		return f.target() == "" || f.has("parent") && !strings.HasPrefix(f.parent(), htb.handle())
	})
}

// readFilters gives each queue what its filters take.
func (t tcTree) readFilters(filters []tcObject) {
	queues := t.port().Queues
	var taken dscpClaims
	named := map[string]bool{}
	for _, f := range filters {
		i := slices.IndexFunc(queues, func(c port.Class) bool { return c.Handle == f.target() })
		m, known := f.match()
		switch named[f.target()] = true; {
		case i == len(queues)-1 && known:
			if len(m.words) == 0 {
				taken.claim(m.dscps)
			}
		case i < 0 || !known || m.dscps != nil && len(m.words) > 0:
			t.cannotMatch(f.target(), "a filter of the kind "+f.kind())
		case m.dscps != nil:
			queues[i].DSCP = append(queues[i].DSCP, taken.claim(m.dscps)...)
		default:
			words := "(" + cmp.Or(strings.Join(m.words, " and "), "ip or ip6") + ")"
			queues[i].Filter = either(queues[i].Filter, words)
		}
	}
	for _, c := range queues[:len(queues)-1] {
		if !named[c.Handle] {
			t.cannotMatch(c.Name, "no filter that is listed ('tc -j filter show dev DEVICE' has them, unless a firewall sets the class)")
		}
	}
}

// A tcMatch is what a filter asks of a packet: one of some DSCP, and all of some words of tcpdump's.
type tcMatch struct {
	dscps []int
	words []string
}

func (m *tcMatch) add(format string, args ...any) {
	m.words = append(m.words, fmt.Sprintf(format, args...))
}

// setTOS leaves out the two bits of ECN.
func (m *tcMatch) setTOS(value, mask uint32) {
	m.dscps = dscpsWhere(func(dscp int) bool { return (uint32(dscp)^value>>2)&(mask>>2) == 0 })
}

func (o tcObject) match() (m tcMatch, known bool) {
	switch o.kind() {
	case "u32": // a table other than the first is reached by a hash or a link, which has matches of its own
		known = len(o.words) > 0 && strings.HasPrefix(o.fields["fh"], "8") && !o.has("mark") && !o.has("fwmark_value")
		for _, w := range o.words {
			known = known && m.addWord(w, o.fields["protocol"])
		}
	case "flower":
		known = true
		for _, key := range o.keys {
			known = known && m.addKey(key, o.fields[key])
		}
	case "matchall":
		known = true
	}
	_, err := trace.ParseFilter(cmp.Or(strings.Join(m.words, " and "), "ip"))
	return m, known && err == nil
}

// addWord knows the places of an IPv4 header without options, as tc does.
func (m *tcMatch) addWord(w u32Word, protocol string) bool {
	const tosAt, protocolAt, sourceAt, destinationAt, portsAt = 0, 8, 12, 16, 20
	const secondByte, trafficClass, half = 0x00ff0000, 0x0ff00000, 0xffff
	prefix := bits.LeadingZeros32(^w.mask)
	switch {
	case w.mask == 0:
	case protocol == "ipv6" && w.offset == tosAt && w.mask&^trafficClass == 0:
		m.setTOS(w.value>>20, w.mask>>20)
	case protocol != "ip" && protocol != "all":
		return false
	case w.offset == tosAt && w.mask&^secondByte == 0:
		m.setTOS(w.value>>16, w.mask>>16)
	case w.offset == protocolAt && w.mask == secondByte:
		m.add("proto %d", w.value>>16)
	case (w.offset == sourceAt || w.offset == destinationAt) && prefix == bits.OnesCount32(w.mask):
		address := netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, w.value&w.mask)))
		m.add("%s net %s/%d", map[int]string{sourceAt: "src", destinationAt: "dst"}[w.offset], address, prefix)
	case w.offset == portsAt && w.mask>>16%half == 0 && w.mask&half%half == 0:
		if w.mask>>16 != 0 {
			m.add("src port %d", w.value>>16)
		}
		if w.mask&half != 0 {
			m.add("dst port %d", w.value&half)
		}
	default:
		return false
	}
	return true
}

func (m *tcMatch) addKey(key, value string) bool {
	side, _, _ := strings.Cut(key, "_")
	switch key {
	case "eth_type":
		return value == "ipv4" || value == "ipv6"
	case "ip_proto":
		m.add("%s", value)
		return value == "tcp" || value == "udp" || value == "icmp"
	case "src_ip", "dst_ip":
		m.add("%s %s %s", side, map[bool]string{true: "net", false: "host"}[strings.Contains(value, "/")], value)
	case "src_port", "dst_port":
		m.add("%s port %s", side, value)
	case "ip_tos":
		text, maskText, _ := strings.Cut(strings.ReplaceAll(value, "0x", ""), "/")
		w := newU32Word(text, cmp.Or(maskText, "ff"), "0")
		m.setTOS(w.value&0xff, w.mask&0xff)
		return w.offset == 0
	default:
		return false
	}
	return true
}
