package trace

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// A Part is the share of a trace that a flag selects.
type Part struct {
	// Kind is "interface", "vlan", "dscp" or "direction".
	Kind string `json:"kind"`
	// Name is fit to print.
	Name    string `json:"name"`
	Flag    string `json:"flag"`
	Packets int    `json:"packets"`
	Bytes   int64  `json:"bytes"`
}

// A part is a Part whose words still have their names as fields.
type part struct {
	kind       string
	name, flag *diag.Text
	load
	// joinsPorts says that its interfaces were found to feed one queue.
	joinsPorts bool
}

// Parts lists the interfaces, VLANs, DSCP classes and directions of a trace, each kind
// with the most bytes first. Directions are listed where they are plain.
func (t *Trace) Parts() []Part {
	loads := t.flowLoads()
	_, vlans := divide(t, loads, func(f *Flow) uint16 { return f.VLAN }, vlanPart)
	_, directions := t.outer().directions(func() []load { return loads })
	ports := t.interfaceParts(loads)
	if slices.EqualFunc(ports, directions, func(a, b part) bool { return a.flag.String() == b.flag.String() }) {
		directions = nil
	}
	var parts []Part
	for _, p := range slices.Concat(ports, vlans, t.classParts(), directions) {
		parts = append(parts, Part{p.kind, p.name.String(), p.flag.String(), p.packets, p.bytes})
	}
	return parts
}

func (t *Trace) interfaceParts(loads []load) []part {
	_, parts := divide(t, loads, func(f *Flow) uint16 { return f.Interface }, func(i uint16) part { return t.interfaces[i].part() })
	return parts
}

func (i Interface) part() part {
	return part{kind: "interface", name: diag.Textf("interface %s", i.name()), flag: diag.Textf("--interface %s", i.private(i.word()))}
}

func (i Interface) name() diag.Name { return i.private(usertext.Terminal(i.String())) }

// private returns a spelling of the interface's name, for which its number may stand.
func (i Interface) private(text string) diag.Name {
	return diag.Name{Kind: diag.Private, Text: text, Key: Interface{Number: i.Number}.String()}
}

// word names the interface in a command, by number if its name would not come through.
func (i Interface) word() string {
	if name := i.String(); usertext.Terminal(name) == strings.TrimSpace(name) && !strings.Contains(name, ",") {
		return usertext.Shell(name)
	}
	return strconv.FormatUint(uint64(i.Number), 10)
}

func vlanPart(vlan uint16) part {
	if vlan == 0 {
		return part{kind: "vlan", name: diag.Textf("no VLAN"), flag: diag.Textf("--vlan 0")}
	}
	return part{kind: "vlan", name: diag.Textf("VLAN %d", vlan), flag: diag.Textf("--vlan %d", vlan)}
}

// sampleRows puts a share within about 0.02 of the whole trace's.
const sampleRows = 2048

// sample yields the flows, with their indexes, of packets spread over the
// trace at uneven steps that periodic traffic cannot fall in with.
func (t *Trace) sample(yield func(int, *Flow) bool) {
	n := int64(min(t.Len(), sampleRows))
	for i := range n {
		from, to := i*int64(t.Len())/n, (i+1)*int64(t.Len())/n
		if flow := int(t.flowIndex(int(from) + int(mix(0, uint64(i))%uint64(to-from)))); !yield(flow, &t.flows[flow]) {
			return
		}
	}
}

// shareWhere returns the share of the sampled packets whose flow passes the test.
func (t *Trace) shareWhere(test func(*Flow) bool) float64 {
	passed := 0
	for _, f := range t.sample {
		if test(f) {
			passed++
		}
	}
	return float64(passed) / float64(min(t.Len(), sampleRows))
}

// A load is what one flow adds to a trace.
type load struct {
	packets int
	bytes   int64
}

// flowLoads runs parallel to the flows.
func (t *Trace) flowLoads() []load {
	loads := newCounters[load](len(t.flows))
	if !t.keyed() {
		loads[0] = load{len(t.lengths), t.Bytes()}
	}
	lengths := t.lengths[:len(t.flowIndexes)]
	for row, flow := range t.flowIndexes {
		loads[flow].packets++
		loads[flow].bytes += int64(lengths[row])
	}
	return loads
}

// divide groups the flows that have packets by a key. It returns the groups,
// with the most bytes first, and a function that finds a flow's.
func divide[K comparable](t *Trace, loads []load, key func(*Flow) K, describe func(K) part) (placeOf func(*Flow) int, parts []part) {
	var keys []K
	var latest K
	var group *part
	found := map[K]*part{}
	for i, l := range loads {
		if l.packets == 0 {
			continue
		}
		if k := key(&t.flows[i]); group == nil || k != latest {
			if latest, group = k, found[k]; group == nil {
				group = new(describe(k))
				found[k], keys = group, append(keys, k)
			}
		}
		group.packets, group.bytes = group.packets+l.packets, group.bytes+l.bytes
	}
	slices.SortStableFunc(keys, func(a, b K) int { return cmp.Compare(found[b].bytes, found[a].bytes) })
	places := map[K]int{}
	for i, k := range keys {
		places[k], parts = i, append(parts, *found[k])
	}
	return func(f *Flow) int { return places[key(f)] }, parts
}
