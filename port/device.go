package port

import "github.com/bufferfit/bufferfit/internal/agenda"

// A device is a Layout in use. A packet passes its classifier, an admission (class.go), an AQM (red.go, flows.go) and a
// scheduler (scheduler.go).
// All its ports keep one order of time, since they may share a pool.
type device struct {
	observer Observer
	routes   []route
	ports    []egress
	pool     *pool
	// sending has the ports that are, by when they will be done.
	sending agenda.Agenda
	// waiting counts the packets in all queues.
	waiting int
}

// An egress is one port's queues and link.
type egress struct {
	scheduler
	classes []class
	// byDSCP has the first queue that takes each, or else the last.
	byDSCP    [64]uint8
	nsPerByte float64
	// While it is sending, a packet of the class serving holds heldBytes of the pool until doneNS. carryNS is what that time rounds off.
	serving   *class
	heldBytes int64
	doneNS    int64
	carryNS   float64
}

func (e *egress) open(d *device, classes []Class, firstQueue int, rateBPS float64) {
	e.nsPerByte, e.classes = 8e9/rateBPS, make([]class, len(classes))
	for dscp := range e.byDSCP {
		e.byDSCP[dscp] = uint8(len(classes) - 1)
	}
	for i := len(classes) - 1; i >= 0; i-- {
		for _, dscp := range classes[i].DSCP {
			e.byDSCP[dscp&63] = uint8(i)
		}
		e.classes[i].open(d, classes[i], firstQueue+i, rateBPS)
	}
	e.scheduler.open(e.classes, classes)
}

func (d *device) Offer(p Packet) {
	if d.sending.NextNS() <= p.ArrivalNS {
		d.Advance(p.ArrivalNS)
	}
	r := route{queue: MostQueuesOfPort}
	if int(p.Flow) < len(d.routes) {
		r = d.routes[p.Flow]
	}
	e := &d.ports[r.port]
	c := &e.classes[min(r.queue, e.byDSCP[p.DSCP()])]
	p.Queue = c.number
	if !c.admit(&p, e) {
		d.observer.Dropped(p)
		return
	}
	if e.serving == nil && c.flows == nil { // the link is idle, so no queue has a packet
		e.carryNS = 0
		d.send(e, c, &p, p.ArrivalNS)
		d.sending.Add(e.doneNS, uint32(r.port))
		return
	}
	c.enqueue(&p)
	e.activate(c)
	if e.serving == nil {
		if e.carryNS = 0; d.sendNext(e, p.ArrivalNS) {
			d.sending.Add(e.doneNS, uint32(r.port))
		}
	}
}

func (d *device) Advance(nowNS int64) int64 {
	for len(d.sending) > 0 && d.sending[0].DueNS <= nowNS {
		e := &d.ports[d.sending[0].Who]
		e.serving.release(e.heldBytes)
		if d.sendNext(e, e.doneNS) {
			d.sending.PostponeFirst(e.doneNS)
		} else {
			d.sending.RemoveFirst()
		}
	}
	if d.waiting == 0 {
		return Never
	}
	return d.sending.NextNS()
}

// sendNext reports whether there was a packet to send.
func (d *device) sendNext(e *egress, nowNS int64) bool {
	c, p := e.next(nowNS)
	if e.serving = nil; p != nil {
		d.send(e, c, p, nowNS)
	}
	return p != nil
}

func (d *device) send(e *egress, c *class, p *Packet, nowNS int64) {
	takesNS := float64(p.Bytes)*e.nsPerByte + e.carryNS
	e.doneNS = nowNS + int64(takesNS)
	e.serving, e.heldBytes, e.carryNS = c, d.pool.takes(p), takesNS-float64(int64(takesNS))
	d.observer.Sent(*p, nowNS, e.doneNS)
}
