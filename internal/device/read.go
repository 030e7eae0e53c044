package device

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
)

// ErrNotOutput says that a text is no output that Read knows.
var ErrNotOutput = errors.New("it is no output of 'tc -s -d -j qdisc', 'show policy-map interface' or 'show interfaces'")

// Read returns a layout for each port in a device's output, as people paste it. A port's rate is 0 if the output does not tell.
func Read(pasted []byte) ([]layout.File, error) {
	lines := cleanLines(pasted)
	ports, err := readTC(lines)
	if errors.Is(err, ErrNotOutput) {
		ports, err = readCisco(lines)
	}
	var files []layout.File
	for _, p := range ports {
		if err == nil {
			err = p.finish()
		}
		files = append(files, p.File)
	}
	return files, err
}

// Pick returns the port of that name, which may be cut short as Cisco allows. With no name, there must be only one.
func Pick(ports []layout.File, name string) (layout.File, error) {
	var names []string
	var alike []layout.File
	for _, f := range ports {
		own := f.Ports[0].Name
		if own == name || len(ports) == 1 && (name == "" || own == layout.UnnamedPort) {
			return f, nil
		}
		if names = append(names, own); abbreviates(name, own) {
			alike = append(alike, f)
		}
	}
	if len(alike) == 1 {
		return alike[0], nil
	}
	const mostListed = 12
	if len(names) > mostListed {
		names = append(names[:mostListed], fmt.Sprintf("and %d more", len(names)-mostListed))
	}
	listed, flag := private(strings.Join(names, ", "), "their names are hidden"), diag.ForSetting("device", "the port's name")
	if name == "" {
		return layout.File{}, diag.Errorf("it has %d ports (%s); pick one by %s", len(ports), listed, flag)
	}
	return layout.File{}, diag.Errorf("%s is not among its ports (%s); check %s", private(name, "the device"), listed, flag)
}

func abbreviates(short, whole string) bool {
	short, whole = strings.ToLower(short), strings.ToLower(whole)
	i, k := strings.IndexFunc(short, unicode.IsDigit), strings.IndexFunc(whole, unicode.IsDigit)
	return i > 0 && k > 0 && short[i:] == whole[k:] && strings.HasPrefix(whole[:k], short[:i])
}

func private(name, standIn string) diag.Name {
	return diag.Name{Kind: diag.Private, Text: usertext.Terminal(name), Key: standIn}
}

// A reading is the layout of one port, while it is being read.
type reading struct{ layout.File }

func newReading(platform, name string) *reading {
	return &reading{layout.File{Platform: platform, Layout: &port.Layout{Ports: []port.LayoutPort{{Name: cmp.Or(name, layout.UnnamedPort)}}}}}
}

func (r *reading) port() *port.LayoutPort { return &r.Ports[0] }

func (r *reading) count(queue string, sent, drops int64) {
	r.Count(layout.Place{Port: r.port().Name, Queue: queue}, layout.Counts{Packets: sent + drops, Drops: drops})
}

const editLayout = "save the output of 'pipeline layout', and there "

// warn starts with the queue that it is about, or else the port.
func (r *reading) warn(code diag.Code, queue, remedy, format string, args ...any) {
	subject := diag.Textf("the port %s", private(r.port().Name, "of the layout"))
	if queue != "" {
		subject = diag.Textf("the class %s", private(queue, "of the layout"))
	}
	r.Warnings = append(r.Warnings, code.Warn(remedy, "%s "+format, append([]any{subject}, args...)...))
}

func (r *reading) cannotMatch(queue, rule string) {
	r.warn(diag.NotModelled, queue, editLayout+"give that queue its 'dscp: [46]' or a filter such as 'filter: dst net 192.0.2.0/24 and udp'",
		"matches by %s, which the output does not turn into addresses, ports or a DSCP, so those packets go to the last queue",
		private(rule, "a rule"))
}

// finish checks what no device would print, and warns of what the output left out.
func (r *reading) finish() error {
	p := r.port()
	if p.RateBPS == 0 {
		r.warn(diag.NoRate, "", "give the link's --rate", "has no shaper, and the output does not tell its speed")
	}
	for _, c := range p.Queues {
		if c.Size.N == 0 && c.Choice.Kind.DefaultSize(1).N == 0 {
			remedy, queue := editLayout+"give it a 'buffer: 64p'", c.Name
			if len(p.Queues) == 1 {
				remedy, queue = "give today's --buffer", ""
			}
			r.warn(diag.NoLimit, queue, remedy, "has no limit in the output")
		}
	}
	for _, n := range r.Counted {
		if n.Packets > layout.MostCounted {
			return errors.New("a counter is larger than any device's; paste the output again")
		}
	}
	rated := r.Clone()
	rated.Ports[0].RateBPS = cmp.Or(p.RateBPS, 1)
	return layout.Check(rated)
}

// natural reads a whole number that a pattern has matched. One that is absurdly large stays so.
func natural(digits string) int64 {
	const most = 1e15
	n, _ := strconv.ParseUint(digits, 10, 64) // 0 for a part that did not match, and the largest for an overflow
	return int64(min(n, most))
}

// withPacketInService turns a device's limit in packets into a size, which includes the packet in service.
func withPacketInService(limit int64) port.Size {
	return port.Size{Unit: port.Packets, N: min(limit+1, 1e15)}
}

// either joins two filters, of which one may be missing.
func either(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return a + " or " + b
}

// A dscpClaims gives each DSCP to the first class that asks for it, so that the classes may then be put in another order.
type dscpClaims [64]bool

func (taken *dscpClaims) claim(wanted []int) (got []int) {
	for _, dscp := range wanted {
		if !taken[dscp] {
			taken[dscp], got = true, append(got, dscp)
		}
	}
	return got
}

func dscpsWhere(holds func(dscp int) bool) (found []int) {
	for dscp := range len(dscpClaims{}) {
		if holds(dscp) {
			found = append(found, dscp)
		}
	}
	return found
}
