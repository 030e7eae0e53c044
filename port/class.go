package port

import "github.com/bufferfit/bufferfit/internal/ring"

// A class is one queue of a device: its admission, and where its packets wait.
type class struct {
	device *device
	number uint16
	limit  Size
	alpha  float64
	// packets and bytes count what waits. pooledBytes is what it holds of the pool, with the packet in service.
	packets, bytes, pooledBytes int64

	// red is nil unless it drops early. Its packets wait in flows if that is set, and else in the fifo.
	red   *red
	flows flowQueues
	fifo  ring.Ring[Packet]

	turn
}

// flowQueues keep a class's packets by flow, and drop by rules of their own.
type flowQueues interface {
	enqueue(p Packet)
	// dequeue returns nil if nothing is left. The packet is good until the next call.
	dequeue(nowNS int64) *Packet
}

// A pool is a Pool in use.
type pool struct{ freeBytes, cellBytes, framingBytes int64 }

// takes returns the room of a packet's cells, or 0 if there is no pool.
func (m *pool) takes(p *Packet) int64 {
	if m == nil {
		return 0
	}
	frame := uint32(max(int64(p.Bytes)-m.framingBytes, 1))
	return int64((frame-1)/uint32(m.cellBytes)+1) * m.cellBytes
}

func (c *class) open(d *device, of Class, number int, rateBPS float64) {
	c.device, c.number, c.alpha = d, uint16(number), of.Alpha
	size := of.Size.At(rateBPS)
	switch of.Choice.Kind {
	case KindFQCodel:
		c.flows = of.Choice.fqCodel().open(c, size)
	case KindCAKE:
		c.flows = of.Choice.cake().open(c, size, rateBPS)
	case KindRED:
		c.red, c.limit = of.Choice.red().open(size), size
	default:
		c.limit = size
	}
}

// admit takes a packet's room, unless it is to be dropped. It may mark it.
func (c *class) admit(p *Packet, e *egress) bool {
	if c.red != nil && !c.red.admits(p, c.bytes) || c.limit.N > 0 && !c.fits(p, e) {
		return false
	}
	pool := c.device.pool
	if pool == nil {
		return true
	}
	// The dynamic threshold of Choudhury and Hahne (1998).
	room := pool.takes(p)
	if room > pool.freeBytes || c.alpha > 0 && float64(c.pooledBytes) >= c.alpha*float64(pool.freeBytes) {
		return false
	}
	c.pooledBytes, pool.freeBytes = c.pooledBytes+room, pool.freeBytes-room
	return true
}

// fits counts the class's own packet in service, as a lone FIFO does.
func (c *class) fits(p *Packet, e *egress) bool {
	if c.limit.Unit == Packets {
		return c.packets+int64(count(e.serving == c)) < c.limit.N
	}
	spareBytes := float64(c.limit.N - c.bytes - int64(p.Bytes))
	if e.serving == c {
		return spareBytes*e.nsPerByte >= float64(e.doneNS-p.ArrivalNS)
	}
	return spareBytes >= 0
}

func (c *class) release(pooledBytes int64) {
	if pool := c.device.pool; pool != nil {
		c.pooledBytes, pool.freeBytes = c.pooledBytes-pooledBytes, pool.freeBytes+pooledBytes
	}
}

func (c *class) count(p *Packet, more int64) {
	c.packets, c.bytes = c.packets+more, c.bytes+more*int64(p.Bytes)
	c.device.waiting += int(more)
}

func (c *class) enqueue(p *Packet) {
	c.count(p, 1)
	if c.flows == nil {
		*c.fifo.Push() = *p
		return
	}
	c.flows.enqueue(*p)
}

func (c *class) dequeue(nowNS int64) *Packet {
	switch {
	case c.flows != nil:
		return c.flows.dequeue(nowNS)
	case c.packets == 0:
		return nil
	}
	p := c.fifo.Pop()
	c.count(p, -1)
	return p
}

// drop is for a packet that was admitted, and has left its flow's queue.
func (c *class) drop(p *Packet) {
	c.release(c.device.pool.takes(p))
	c.device.observer.Dropped(*p)
}
