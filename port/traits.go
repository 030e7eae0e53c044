package port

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
	// DefaultSize is zero unless it has a usual one.
	DefaultSize Size
}

// IsFIFO says that it is a plain queue, for which a FIFO may stand in.
func (t Traits) IsFIFO() bool { return t.TailDrop && t.Queues }

var traits = map[Kind]Traits{
	KindTailDrop: {Name: "FIFO", SizeName: "buffer", Queues: true, TailDrop: true},
	KindShaper:   {Name: "shaper", SizeName: "buffer", Queues: true},
	KindPolicer:  {Name: "policer", SizeName: "burst", TailDrop: true},
	KindRED:      {Name: "RED", SizeName: "buffer", Queues: true, Signals: true},
	KindFQCodel:  {Name: "fq_codel", SizeName: "buffer", Queues: true, Signals: true, DefaultSize: Size{Packets, FQCodelPackets}},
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
func (p Port) Traits() Traits { return p.Choice().Kind.Traits() }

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
		return Choice{Kind: KindFQCodel}
	}
	return Choice{Kind: "queue"}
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
