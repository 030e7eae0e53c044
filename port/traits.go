package port

import "github.com/bufferfit/bufferfit/internal/wire"

// Traits are what a discipline is like, so that no caller need ask which one it is.
type Traits struct {
	// Kind is empty for a discipline from outside this package.
	Kind Kind
	// Name is what an engineer calls it, and SizeName what its size is.
	Name, SizeName string
	// Queues says that packets wait in it. If not, its size is a burst, and counts only bytes.
	Queues bool
	// TailDrop says that it drops just what a FIFO of its size does, so that the size alone decides its loss.
	TailDrop bool
	// Signals says that it drops in order to slow senders down, so that it means nothing without ones that react.
	Signals bool
	// Shapes says that it sets a rate of its own, so that it cannot be one class among several.
	Shapes bool
	// SeveralPorts says that its rate is only the sum of theirs, which no wire has.
	SeveralPorts bool
}

// IsFIFO says that it is a plain queue, for which a FIFO may stand in.
func (t Traits) IsFIFO() bool { return t.TailDrop && t.Queues }

var traits = map[Kind]Traits{
	KindTailDrop: {Name: "FIFO", SizeName: "buffer", Queues: true, TailDrop: true},
	KindShaper:   {Name: "shaper", SizeName: "buffer", Queues: true, Shapes: true},
	KindPolicer:  {Name: "policer", SizeName: "burst", TailDrop: true, Shapes: true},
	KindRED:      {Name: "RED", SizeName: "buffer", Queues: true, Signals: true},
	KindFQCodel:  {Name: "fq_codel", SizeName: "buffer", Queues: true, Signals: true},
	KindCAKE:     {Name: "CAKE", SizeName: "buffer", Queues: true, Signals: true},
	KindLayout:   {Name: "layout", SizeName: "buffer", Queues: true},
}

// DefaultSize is Linux's on a link of this rate, or zero if the discipline has no usual one.
func (k Kind) DefaultSize(rateBPS float64) Size {
	const cakeLeastBytes, cakeIntervals = 4 << 20, 4
	switch k {
	case KindFQCodel:
		return Size{Packets, FQCodelPackets}
	case KindCAKE:
		inIntervals := cakeIntervals * codelIntervalNS * rateBPS / 8e9
		return Size{Bytes, int64(min(max(inIntervals, cakeLeastBytes), FQCodelPackets*(wire.EthernetMTU+wire.EthernetHeaderBytes)))}
	}
	return Size{}
}

// Traits returns those of the discipline with this name. The empty name is tail drop's.
func (k Kind) Traits() Traits {
	if k == "" {
		k = KindTailDrop
	}
	t, known := traits[k]
	if !known {
		return Traits{Name: string(k), SizeName: "buffer", Queues: true}
	}
	t.Kind = k
	return t
}

// Traits returns those of the port's discipline.
func (p Port) Traits() Traits {
	t := p.Choice().Kind.Traits()
	if layout, is := p.Discipline.(*Layout); is {
		t.SeveralPorts = len(layout.Ports) > 1
		for _, c := range layout.Classes {
			t.Signals = t.Signals || c.Choice.Kind.Traits().Signals
		}
	}
	return t
}

// Choice names the port's discipline, with the defaults that depend on its size filled in.
func (p Port) Choice() Choice {
	switch d := p.Discipline.(type) {
	case nil, TailDrop:
		return Choice{Kind: KindTailDrop}
	case Shaper:
		return Choice{Kind: KindShaper, Shaper: d}
	case Policer:
		return Choice{Kind: KindPolicer}
	case RED:
		return Choice{Kind: KindRED, RED: d.For(p.Size.At(p.RateBPS))}
	case FQCodel:
		return Choice{Kind: KindFQCodel, ECN: offIf(d.NoECN), MemoryBytes: d.MemoryBytes}
	case CAKE:
		return Choice{Kind: KindCAKE, ECN: offIf(d.NoECN)}
	case *Layout:
		return Choice{Kind: KindLayout}
	}
	return Choice{Kind: "queue"}
}

func offIf(off bool) Toggle {
	if off {
		return Off
	}
	return ""
}

// Reduced returns the port with less room for a burst, by a factor. If that meets a target too, the port has so much to spare.
func (p Port) Reduced(factor float64) Port {
	c := p.Choice()
	if burst := c.Shaper.BurstBytes; burst > usualBurstBytes {
		c.Shaper.BurstBytes = max(int64(float64(burst)/factor), usualBurstBytes)
	}
	if c.Discipline() != nil {
		p.Discipline = c.Discipline()
	}
	p.Size.N = max(int64(float64(p.Size.N)/factor), 1)
	return p
}
