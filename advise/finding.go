package advise

import (
	"context"

	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/simulate"
)

const (
	parts = simulate.Parts
	// idlePackets is less than any port has.
	idlePackets = 4
	// A target is tested by a capture that would lose fewestDrops packets.
	fewestDrops = 10
)

// A finding is a link's outlook, with what it rests on.
type finding struct {
	Outlook
	// traffic is that which the need is of. bare is that need before a model or another window raised it.
	traffic      traffic
	bare, replay Size
	// stretches are the capture's parts, each replayed alone.
	stretches []Stretch
	episodes  int
	// rivalNeed is the factor on the need that covers other stacks, or 0.
	rivalNeed float64
	// ofStacks is the part of the margin that covers how other stacks would overshoot a FIFO. It is 0 for a replay.
	ofStacks float64
	// reactive is nil unless the need is that of senders that react.
	reactive *Reactive
}

// findRecorded goes by the replay alone.
func (l *link) findRecorded(ctx context.Context) (finding, error) {
	f := finding{traffic: recorded{l}, replay: l.need, episodes: l.Loss(port.Bytes, l.need.Bytes-l.need.Bytes/100-1).Episodes}
	run, needs := l.run(), make([]int64, parts)
	for i := range parts {
		part := run.Slice(i*l.Packets/parts, max((i+1)*l.Packets/parts, i*l.Packets/parts+1))
		r, err := replay.New(part.TimesNS, part.Lengths, l.rateBPS)
		if err != nil {
			return f, err
		}
		fromNS, toNS := part.TimesNS[0]-run.TimesNS[0], part.TimesNS[len(part.TimesNS)-1]-run.TimesNS[0]
		stretch := Stretch{FromS: float64(fromNS) / 1e9, ToS: float64(toNS) / 1e9}
		if l.inFull {
			stretch.Replay.Packets = r.Estimate(ctx, port.Packets, l.target())
		}
		stretch.Replay.Bytes = r.Estimate(ctx, port.Bytes, l.target())
		f.stretches, needs[i] = append(f.stretches, stretch), stretch.Replay.Bytes
	}
	f.Outlook = Outlook{
		// A byte buffer can meet a loose target by dropping every long packet, which helps nobody.
		Need: l.need.atLeast(Size{Bytes: l.LongestBytes}), Spread: spreadOf(needs, l.LongestBytes), Freedom: captureFreedom,
		RateBPS: l.rateBPS, PacketBytes: l.packetBytes(ctx), Overloaded: l.load() >= 1, Idle: l.Peak(port.Packets) <= idlePackets,
	}
	f.Scale = ofReplays.scale(f.Spread, f.episodes)
	return f, ctx.Err()
}

// packetBytes is such that the packets which fill the longest delay keep it in the replay too.
func (l *link) packetBytes(ctx context.Context) float64 {
	if !l.asked.traits().Queues {
		return 1 // it has no limit in packets
	}
	usual := max(float64(l.Peak(port.Bytes))/float64(l.Peak(port.Packets)), float64(l.Bytes)/float64(l.Packets), 1)
	mostBytes := l.asked.mostBytes(l.rateBPS)
	if float64(l.Peak(port.Bytes)) <= mostBytes {
		return usual
	}
	return max(mostBytes/(float64(l.MostPackets(ctx, int64(mostBytes/usual), l.asked.MaxDelayS))+0.5), usual)
}

// tooRare reports that the capture is too short to show such a loss. No loss at all is a question about the capture alone.
func (l *link) tooRare() bool { return l.target() > 0 && l.target()*float64(l.Packets) < fewestDrops }

// cover raises the need by as much as a model, or another window, asks for beyond the replay. Packets that are unknown go as the bytes.
func (f *finding) cover(other Size) {
	f.bare = f.Need
	onBytes := max(float64(other.Bytes)/float64(f.replay.Bytes), 1)
	onPackets := onBytes
	if other.Packets > 0 {
		onPackets = max(float64(other.Packets)/float64(f.replay.Packets), 1)
	}
	f.Need = Size{f.Need.times(onPackets).Packets, f.Need.times(onBytes).Bytes}
}

func (f finding) span() Range {
	r := Range{Low: f.replay, High: f.replay, Stretches: f.stretches}
	for _, s := range f.stretches {
		r.Low, r.High = r.Low.atMost(s.Replay), r.High.atLeast(s.Replay)
	}
	return r
}

// links are the directions of a capture. The first leads.
type links []*link

// find returns each link's finding. Another direction's senders are simulated only if
// its replay asks for more than the lead, or if today's port cannot be tried without them.
func (all links) find(ctx context.Context) ([]finding, error) {
	found := make([]finding, len(all))
	var led Size
	for i, l := range all {
		f, err := l.findRecorded(ctx)
		matters := err == nil && (led.atLeast(sizeAt(l.asked.Confidence, []Outlook{f.Outlook})) != led || l.asked.traits().Signals)
		if matters && l.reacts() {
			f, err = l.findReacting(ctx, f)
		}
		if err != nil {
			return nil, err
		}
		found[i], led = f, led.atLeast(sizeAt(l.asked.Confidence, []Outlook{f.Outlook}))
	}
	return found, nil
}

func outlooksOf(found []finding) (outlooks []Outlook) {
	for _, f := range found {
		outlooks = append(outlooks, f.Outlook)
	}
	return outlooks
}
