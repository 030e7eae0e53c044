package trace

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// Options say how recorded packets become arrivals. The zero value is the default.
type Options struct {
	// AsCaptured takes every selected packet at its recorded length, sorted
	// by time. It overrides all the fields after Select.
	AsCaptured bool      `json:"as_captured"`
	Select     Selection `json:"select,omitzero"`
	// Framing is chosen by the capture's link type if it is zero.
	Framing Framing `json:"framing,omitzero"`
	// MTU is the largest IP packet on the link, in bytes. If it is 0, it is
	// 1500 unless the capture has jumbo frames.
	MTU int `json:"mtu,omitzero"`
	// OneQueue says that all packets meet in one queue, whichever way they seem to go.
	OneQueue       bool `json:"one_queue,omitzero"`
	KeepDuplicates bool `json:"keep_duplicates,omitzero"`
	// MaxPackets limits the packets once offloaded ones are split. It is DefaultMaxPackets if 0.
	MaxPackets int `json:"-"`
}

// DefaultMaxPackets keeps a whole run within about 10 GB.
const DefaultMaxPackets = 250_000_000

// Prepared is a capture as its queues would see it.
type Prepared struct {
	// Queues has one queue, or one for each direction with the most bytes first.
	Queues []Queue
	// Changes lists all that was changed or left out.
	Changes  []Change
	Warnings []diag.Warning
}

// A Queue holds the arrivals at one buffer.
type Queue struct {
	// Name is fit to print, and may hold an address or the name of an interface.
	Name string
	// Flag selects these packets on the command line. It is empty if the capture was not split.
	Flag string
	// Trace is sorted by time, and its lengths are bytes on the wire.
	Trace *Trace
	// Framing is what those lengths include beyond the frame.
	Framing Framing
	// NameText and FlagText are Name and Flag with their names as fields. Each is nil if it has no name.
	NameText, FlagText *diag.Text `json:"-"`
}

// A Change tells of one way in which the arrivals differ from the capture.
type Change struct {
	// Code is stable across releases.
	Code    string `json:"code"`
	Message string `json:"message"`
	// Packets counts the packets that it concerns.
	Packets int `json:"packets"`
	// MessageText is Message with its names as fields, or nil if it has none.
	MessageText *diag.Text `json:"-"`
}

// Prepare turns the packets as recorded into the arrivals of one or more queues.
//
// It works in place, as there may be no room for a copy: the queues take over
// the memory of t, which is left empty.
func Prepare(ctx context.Context, t *Trace, options Options) (Prepared, error) {
	if options.MTU != 0 && (options.MTU < smallestMTU || options.MTU > math.MaxUint16) {
		return Prepared{}, fmt.Errorf("an MTU of %d bytes is not from %d to %d", options.MTU, smallestMTU, math.MaxUint16)
	}
	options.MaxPackets = min(cmp.Or(max(options.MaxPackets, 0), DefaultMaxPackets), math.MaxInt32)
	p := preparation{Trace: t.rows(0, t.Len()), options: options, sides: oneSide(t)}
	t.columns, t.reverse = columns{}, nil

	steps := []func(context.Context) error{p.selectPackets, p.sort}
	if options.AsCaptured {
		p.options.Framing = noFraming
		steps = append(steps, p.checkTimestamps)
	} else {
		steps = append(steps, p.dropPauses, p.findDirections, p.findCopies, p.dropDuplicates, p.checkPackets, p.splitOffloaded)
	}
	for _, step := range append(steps, p.sortReverse, p.makeQueues) {
		if err := cmp.Or(step(ctx), ctx.Err()); err != nil {
			return Prepared{}, err
		}
	}
	return p.Prepared, nil
}

// A preparation is a trace on its way to being Prepared.
type preparation struct {
	*Trace
	Prepared
	options Options
	sides   sides
	// loads is nil until ownLoads is called.
	loads []load
	// exactCopies are the repeats under the rule exactCopy.
	exactCopies repeats
	// suspects are the flows that offload may have touched.
	suspects suspects
	// likelyMTUBytes is set unless the options give the MTU.
	likelyMTUBytes int
}

// ownLoads is flowLoads, counted once for the steps that need it.
func (p *preparation) ownLoads() []load {
	if p.loads == nil {
		p.loads = p.flowLoads()
	}
	return p.loads
}

// change notes a change, unless it concerns no packet.
func (p *preparation) change(code string, packets int, format string, args ...any) {
	if packets > 0 {
		message := diag.Textf(format, args...)
		p.Changes = append(p.Changes, Change{code, message.String(), packets, message.IfNamed()})
	}
}

func (p *preparation) warn(code diag.Code, remedy, format string, args ...any) {
	p.Warnings = append(p.Warnings, code.Warn(remedy, format, args...))
}

func (p *preparation) sort(ctx context.Context) error {
	if !slices.IsSorted(p.timesNS) {
		interfaceOf := func(row int) uint16 { return p.flows[p.flowIndex(row)].Interface }
		p.Warnings = append(p.Warnings, p.forDiagnosis().StepsBack(len(p.interfaces), interfaceOf)...)
		late, err := p.sortByTime(ctx)
		if err != nil {
			return err
		}
		p.change("sorted", late, "sorted by time %s recorded after a later one", units.Plural(late, "packet"))
	}
	p.Warnings = append(p.Warnings, p.forDiagnosis().Jumps()...)
	return nil
}

// findCopies looks for exact copies, and meanwhile checks the directions with the copies still in.
func (p *preparation) findCopies(ctx context.Context) error {
	sideBySide(ctx, p.findExactCopies, p.checkDirections)
	return nil
}

// checkPackets runs the checks that change nothing, the longest first.
func (p *preparation) checkPackets(ctx context.Context) error {
	var missing, bareACKs, clumps []diag.Warning
	sideBySide(ctx,
		func() { missing = p.checkMissing() },
		p.findOffload,
		func() { bareACKs = p.checkBareACKs() },
		func() { clumps = p.forDiagnosis().Clumps() },
	)
	p.Warnings = slices.Concat(p.Warnings, clumps, bareACKs, missing)
	return nil
}

func (p *preparation) findOffload() {
	p.suspects = p.findSuspects(cmp.Or(p.options.MTU, wire.EthernetMTU+tunnelRoom))
	if p.options.MTU == 0 {
		p.likelyMTUBytes = p.likelyMTU(p.suspects)
	}
}

// sideBySide leaves some jobs out if ctx ends.
func sideBySide(ctx context.Context, jobs ...func()) {
	parallel.Each(ctx, len(jobs), func(i int) { jobs[i]() })
}

func (p *preparation) makeQueues(context.Context) error {
	p.ids, p.loads, p.exactCopies, p.suspects = nil, nil, repeats{}, suspects{}
	release(p.Len())
	rest := p.Trace
	for i, side := range p.sides.list {
		t := rest
		if i < len(p.sides.list)-1 {
			t, rest = rest.partition(func(row int) bool { return p.sides.ofFlow[rest.flowIndex(row)] == uint8(i) })
		}
		framing := cmp.Or(p.options.Framing, t.likelyFraming())
		if !p.options.AsCaptured {
			p.frame(t, framing, side.name)
		}
		p.Queues = append(p.Queues, Queue{side.name.String(), side.flag.String(), t, framing, side.name.IfNamed(), side.flag.IfNamed()})
	}
	return nil
}
