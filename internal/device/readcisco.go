package device

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
)

// readCisco takes a port's queues from its policy, if it has one. 'show interfaces' has the rest.
func readCisco(lines []string) (ports []*reading, err error) {
	whole := oneLine(lines)
	for _, p := range splitPolicies(lines) {
		ports = append(ports, p.read())
	}
	ofPolicies := len(ports)
	headers := interfaceHeader.FindAllStringSubmatchIndex(whole, -1)
	for i, at := range headers {
		name, end := whole[at[2]:at[3]], len(whole)
		if i+1 < len(headers) {
			end = headers[i+1][0]
		}
		shown := readInterface(name, whole[at[1]:end])
		switch k := slices.IndexFunc(ports, func(r *reading) bool { return r.port().Name == name }); {
		case k < 0:
			ports = append(ports, shown)
		case k >= ofPolicies, ports[k].RateBPS() == 0 && len(ports[k].Counted) == 0 && len(ports[k].port().Queues) == 1:
			ports[k] = shown // it is the later of two, or the policy does not queue
		case ports[k].RateBPS() == 0:
			ports[k].port().RateBPS = shown.RateBPS()
		}
	}
	switch {
	case len(ports) > 0:
		return ports, nil
	case strings.Contains(whole, "Classification statistics"):
		return nil, errors.New("IOS XR's 'show policy-map interface' has neither the classes' matches nor their limits; " +
			"write a layout file from 'show running-config policy-map'")
	case strings.Contains(whole, "Service-policy"):
		return nil, errors.New("it has no output policy, and an input policy holds no packets; give the port's 'show interfaces'")
	}
	return nil, ErrNotOutput
}

// oneLine joins lines with single spaces, so that it does not matter where they were wrapped.
func oneLine(lines []string) string {
	return strings.Join(strings.Fields(strings.Join(lines, " ")), " ")
}

const interfaceName = `[A-Za-z][A-Za-z-]*\d[\d/.:]*`

var (
	interfaceHeader = regexp.MustCompile(`(` + interfaceName + `) is [a-z ()-]+, line protocol is`)
	bandwidthField  = regexp.MustCompile(`\bBW (\d+) Kbit`)
	speedField      = regexp.MustCompile(`^.*?(?:Full|Half|Auto)[- ][Dd]uplex, (\d+) ?([MG])b`)
	outputQueue     = regexp.MustCompile(`Output queue:? \d+/(\d+)`)
	packetsOutput   = regexp.MustCompile(`(\d+) packets output`)
	outputDrops     = regexp.MustCompile(`Total output drops: (\d+)|(\d+) total output drops`)
)

// field returns the number in a pattern's only group that matched, and whether it is there.
func field(pattern *regexp.Regexp, text string) (int64, bool) {
	found := pattern.FindStringSubmatch(text)
	if found == nil {
		return 0, false
	}
	return natural(strings.Join(found[1:], "")), true
}

func readInterface(name, text string) *reading {
	r, queue := newReading("ios", name), port.Class{Name: "default"}
	if strings.Contains(text, " total output drops") {
		r.Platform = "ios-xr"
	}
	kilobits, _ := field(bandwidthField, text)
	r.port().RateBPS = 1e3 * float64(kilobits)
	if speed := speedField.FindStringSubmatch(text); speed != nil && !strings.Contains(speed[0], "Member") {
		if bps := float64(natural(speed[1])) * map[string]float64{"M": 1e6, "G": 1e9}[speed[2]]; bps > r.RateBPS() && kilobits > 0 {
			r.warn(diag.NotModelled, "", "if nothing shapes the link to that, give the speed as --rate",
				"runs at %s, and its BW, which is taken for the rate, is only a label of %s", units.Rate(bps), units.Rate(r.RateBPS()))
		}
	}
	limit, limited := field(outputQueue, text)
	if limited {
		queue.Size = withPacketInService(limit)
	}
	switch {
	case strings.Contains(text, "Queueing strategy: Class-based"):
		r.warn(diag.NotModelled, "", "give its 'show policy-map interface' too",
			"has an output policy, whose queues 'show interfaces' leaves out")
	case limited && !strings.Contains(text, "Queueing strategy: fifo"):
		r.warn(diag.NotModelled, "", "go by the total alone", "does not queue first in, first out, and is taken as if it did")
	case limited:
		r.warn(diag.Approximated, "", "on IOS XE or a switch, give the real limit as --buffer, or 'show policy-map interface'",
			"is taken to hold its 'Output queue' of %d, which ports that queue in hardware print but do not use", limit)
	}
	sent, counted := field(packetsOutput, text)
	if drops, found := field(outputDrops, text); counted && found {
		r.count(queue.Name, sent, drops)
	}
	r.port().Queues = []port.Class{queue}
	return r
}
