package device

import (
	"cmp"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

var (
	shapeRate       = regexp.MustCompile(`target shape rate (\d+)`)
	queueLimit      = regexp.MustCompile(`(?:^|[^w] )queue[- ]limit (?:\d+ [mu]s ?/ ?)?(\d+) (packets|bytes)|Max Threshold (\d+) \(packets\)`)
	sentByClass     = regexp.MustCompile(`\(pkts (?:output|queued)/bytes (?:output|queued)\) (\d+)/`)
	offeredToClass  = regexp.MustCompile(`^(\d+) packets, (\d+) bytes`)
	droppedByClass  = regexp.MustCompile(`depth/total drops[a-z/ -]*\) \d+/(\d+)`)
	isPriority      = regexp.MustCompile(`Priority:|Strict Priority`)
	priorityLevel   = regexp.MustCompile(`(?i)priority level:? (\d+)`)
	guaranteedKbps  = regexp.MustCompile(`(?:[Bb]andwidth|Priority:) (?:\d+ ?% \()?(\d+) \(?kbps`)
	percentOfRate   = regexp.MustCompile(`(?:bandwidth|Priority:) (\d+) ?% \((\d+) kbps`)
	percentOrRatio  = regexp.MustCompile(`[Bb]andwidth (?:remaining )?(?:ratio (\d+)|(\d+) ?\(?%)`)
	policerFields   = regexp.MustCompile(`police:.*?(?:cir|rate) (\d+) bps, (?:bc|burst) (\d+) bytes`)
	policerCounters = regexp.MustCompile(`conformed (\d+) packets.*?exceeded (\d+) packets, \d+ bytes; actions: drop`)
	vlanMatch       = regexp.MustCompile(`^vlan \d+$`)
	wredWeight      = regexp.MustCompile(`(?:Exp-weight-constant|exponential weight): (\d+)`)
	wredRow         = regexp.MustCompile(`(\S+) (\d+)/\d+ \d+/\d+ \d+/\d+ (\d+) (\d+) 1/(\d+)`)
)

// read makes the port of a policy. One that only shapes all traffic gives the rate, and its child the queues.
func (p *policy) read() *reading {
	r := newReading("ios-xe", p.port)
	for len(p.classes) == 1 && p.classes[0].name == classDefault {
		only := p.classes[0]
		if bps, shapes := field(shapeRate, only.text); shapes {
			r.port().RateBPS = float64(bps)
			r.Framing, _ = trace.ParseFraming("none") // a shaper counts the frame without its check sequence
			if strings.Contains(strings.ToLower(only.text), "overhead accounting enabled") {
				r.Framing = trace.Framing{}
				r.warn(diag.Approximated, "", "give the bytes of its 'account' as --framing",
					"adds an overhead that the output does not give, so the usual one is taken")
			}
		}
		if only.child == nil || !slices.ContainsFunc(only.child.classes, (*policyClass).queues) {
			break
		}
		r.warnOfPolicer(only)
		p = only.child
	}
	if only := p.classes[0]; len(p.classes) == 1 && !only.queues() && r.readPolicer(only) {
		return r
	}
	if p.classes[len(p.classes)-1].name != classDefault {
		r.warn(diag.NotModelled, "", "paste all of it, after 'terminal length 0'",
			"has a policy that ends before its class-default, so classes may be missing")
		p.classes = append(p.classes, &policyClass{name: classDefault})
	}
	r.port().RateBPS = cmp.Or(r.RateBPS(), p.rateFromPercents())
	r.readClasses(p)
	return r
}

// queues reports whether the class has a queue. The packets of one that has none wait in class-default's.
func (c *policyClass) queues() bool {
	return strings.Contains(c.text, "Queueing") || queueLimit.MatchString(c.text) || isPriority.MatchString(c.text)
}

// rateFromPercents goes by the largest share that is printed both in percent and in kb/s, which is the least rounded.
func (p *policy) rateFromPercents() (bps float64) {
	most := int64(0)
	for _, c := range p.classes {
		if found := percentOfRate.FindStringSubmatch(c.text); found != nil && natural(found[1]) > most {
			most = natural(found[1])
			bps = math.Round(1e5 * float64(natural(found[2])) / float64(most))
		}
	}
	return bps
}

func (r *reading) readPolicer(c *policyClass) bool {
	found := policerFields.FindStringSubmatch(c.text)
	counters := policerCounters.FindStringSubmatch(c.text)
	if found == nil || counters == nil || r.RateBPS() > 0 {
		return false
	}
	r.port().RateBPS = float64(natural(found[1]))
	r.Framing, _ = trace.ParseFraming("none") // as for a shaper
	r.port().Queues = []port.Class{{Name: c.name, Size: port.Size{Unit: port.Bytes, N: natural(found[2])},
		Choice: port.Choice{Kind: port.KindPolicer}}}
	r.count(c.name, natural(counters[1]), natural(counters[2]))
	return true
}

func (r *reading) warnOfPolicer(c *policyClass) {
	if strings.Contains(c.text, "police:") {
		r.warn(diag.NotModelled, c.name, "size that apart, with --discipline policer and the class's --dscp or --filter",
			"has a policer, whose drops are left out")
	}
}

// readClasses gives the priority classes of each level one queue, as the router does. It has the name of the first.
func (r *reading) readClasses(p *policy) {
	var taken dscpClaims
	var others []port.Class
	var ofOthers []*policyClass
	urgent := map[int64]*port.Class{}
	for _, c := range p.classes {
		r.warnOfPolicer(c)
		if !c.queues() && c.name != classDefault {
			dscps, _ := c.dscps()
			taken.claim(dscps)
			continue
		}
		queue := r.readMatches(c, &taken)
		r.warnOfActions(c, len(p.classes) > 1)
		level, _ := field(priorityLevel, c.text)
		switch level = max(level, 1); {
		case !isPriority.MatchString(c.text) || c.name == classDefault:
			r.readQueue(&queue, c.text)
			others, ofOthers = append(others, queue), append(ofOthers, c)
		case urgent[level] == nil:
			queue.Priority, urgent[level] = true, &queue
			r.readQueue(&queue, cmp.Or(p.priorityStats(level), c.text))
		default:
			urgent[level].DSCP = append(urgent[level].DSCP, queue.DSCP...)
			urgent[level].Filter = either(urgent[level].Filter, queue.Filter)
		}
	}
	for _, level := range slices.Sorted(maps.Keys(urgent)) {
		r.port().Queues = append(r.port().Queues, *urgent[level])
	}
	if len(others) > 1 {
		for i, weight := range weights(ofOthers, p.classes, r.RateBPS()) {
			others[i].Weight = weight
		}
	}
	r.port().Queues = append(r.port().Queues, others...)
}

func (p *policy) priorityStats(level int64) string {
	for _, stats := range p.priority {
		if own, _ := field(priorityLevel, stats.text); max(own, 1) == level {
			return stats.text
		}
	}
	return ""
}

func (r *reading) readMatches(c *policyClass, taken *dscpClaims) port.Class {
	if c.name == classDefault {
		return port.Class{Name: c.name}
	}
	dscps, unknown := c.dscps()
	queue := port.Class{Name: c.name, DSCP: taken.claim(dscps)}
	if !c.matchAll || len(c.matches) == 1 {
		unknown = slices.DeleteFunc(unknown, func(match string) bool {
			_, err := trace.ParseFilter(match)
			if vlanMatch.MatchString(match) && err == nil {
				queue.Filter = either(queue.Filter, match)
				return true
			}
			return false
		})
	}
	if len(unknown) > 0 {
		r.cannotMatch(c.name, strings.Join(unknown, ", "))
	}
	return queue
}

func (r *reading) warnOfActions(c *policyClass, amongOthers bool) {
	alone := "size it apart: select its packets, and give its rate as --rate"
	if bps, shapes := field(shapeRate, c.text); shapes && amongOthers && float64(bps) != r.RateBPS() {
		r.warn(diag.NotModelled, c.name, alone, "is shaped to %s, and is taken to have the port's whole rate when the others are idle",
			units.Rate(float64(bps)))
	}
	if c.child != nil && slices.ContainsFunc(c.child.classes, (*policyClass).queues) {
		r.warn(diag.NotModelled, c.name, alone+", with its child's classes as a layout",
			"has a child policy with queues of its own, which are taken as one")
	}
	if kbps, limited := field(guaranteedKbps, c.text); limited && isPriority.MatchString(c.text) {
		r.warn(diag.Approximated, c.name, "check that its 'b/w exceed drops' stay at 0",
			"is taken to go first at any rate, though a busy port holds it to %s", units.Rate(1e3*float64(kbps)))
	}
	if strings.Contains(c.text, "Fair-queue") || strings.Contains(c.text, "Flow Based Fair Queueing") {
		r.warn(diag.NotModelled, c.name, "expect heavy flows to lose more than is predicted, and light ones less",
			"has fair-queue, and is taken as one FIFO")
	}
}

// readQueue reads the limit, the counters and WRED.
func (r *reading) readQueue(queue *port.Class, text string) {
	if found := queueLimit.FindStringSubmatch(text); found != nil {
		queue.Size = withPacketInService(natural(found[1] + found[3]))
		if found[2] == "bytes" {
			queue.Size = port.Size{Unit: port.Bytes, N: natural(found[1])}
		}
	}
	drops, counted := field(droppedByClass, text)
	offered := offeredToClass.FindStringSubmatch(text)
	if sent, found := field(sentByClass, text); counted && found {
		r.count(queue.Name, sent, drops)
	} else if counted && offered != nil {
		r.count(queue.Name, max(natural(offered[1])-drops, 0), drops)
	}
	if wredWeight.MatchString(text) || strings.Contains(text, "WRED") {
		r.readWRED(queue, text)
	}
}

// readWRED takes the profile that has sent the most. Thresholds in packets become bytes by the class's mean packet.
func (r *reading) readWRED(queue *port.Class, text string) {
	const remedy = editLayout + "set its 'discipline: red', 'red-min' and 'red-max'"
	rows := wredRow.FindAllStringSubmatch(text, -1)
	var row []string
	if len(rows) > 0 {
		row = slices.MaxFunc(rows, func(a, b []string) int { return cmp.Compare(natural(a[2]), natural(b[2])) })
	}
	halvings, weighted := field(wredWeight, text)
	if row == nil || !weighted || halvings > 32 || natural(row[3]) == 0 || natural(row[3]) >= natural(row[4]) ||
		natural(row[4]) > math.MaxInt32 || natural(row[5]) == 0 {
		r.warn(diag.NotModelled, queue.Name, remedy, "has WRED, whose thresholds the output does not give, and is taken as tail drop")
		return
	}
	unitBytes, unit := int64(1), ""
	if queue.Size.Unit == port.Packets {
		unitBytes = qdisc.FullFrameBytes
		if offered := offeredToClass.FindStringSubmatch(text); offered != nil && natural(offered[1]) > 0 {
			unitBytes = min(max(natural(offered[2])/natural(offered[1]), 64), math.MaxUint16)
		}
		unit = ", at " + units.Bytes(unitBytes) + " a packet"
	}
	queue.Choice = port.Choice{Kind: port.KindRED, RED: port.RED{
		MinBytes: unitBytes * natural(row[3]), MaxBytes: unitBytes * natural(row[4]),
		Probability: 1 / float64(natural(row[5])), Weight: math.Ldexp(1, -int(halvings)),
	}}
	r.warn(diag.Approximated, queue.Name, "for other thresholds, "+remedy,
		"has WRED, and is taken as RED with its busiest profile, that of %s%s", row[1], unit)
}

// weights are the classes' guaranteed percents of the rate, or their ratios. Those with neither share what is left.
func weights(of, all []*policyClass, rateBPS float64) []float64 {
	guaranteedBPS, ratios := 0.0, false
	for _, c := range all {
		kbps, _ := field(guaranteedKbps, c.text)
		guaranteedBPS += 1e3 * float64(kbps)
		ratios = ratios || strings.Contains(c.text, "remaining ratio")
	}
	rateBPS = max(rateBPS, guaranteedBPS, 1)
	left, unweighted := 100.0, 0.0
	found := make([]float64, len(of))
	for i, c := range of {
		if n, given := field(percentOrRatio, c.text); given {
			found[i] = float64(n)
		} else if kbps, given := field(guaranteedKbps, c.text); given {
			found[i] = 1e5 * float64(kbps) / rateBPS
		}
		if left -= found[i]; found[i] == 0 {
			unweighted++
		}
	}
	if !slices.ContainsFunc(of, func(c *policyClass) bool { return strings.Contains(c.text, "bandwidth remaining") }) {
		left = min(left, 100*(1-guaranteedBPS/rateBPS)) // the priority classes' part is not left either
	}
	rest := max(left/unweighted, 1)
	if ratios {
		rest = 1
	}
	for i := range found {
		found[i] = roundWeight(cmp.Or(found[i], rest))
	}
	return found
}

func roundWeight(percent float64) float64 { return max(math.Round(100*percent), 1) / 100 }
