package port

// A Policer has no queue. Its size is a burst of tokens that refills at the
// rate: a packet that finds enough of them passes at once, and any other is dropped.
type Policer struct{}

// Open implements Discipline.
func (Policer) Open(rateBPS float64, size Size, observer Observer) Queue {
	return &policer{newBucket(rateBPS, Size{Bytes, size.bytes()}), observer}
}

// The tokens that a policer lacks are the backlog that a byte buffer of its burst would have.
type policer struct {
	spent    bucket
	observer Observer
}

func (q *policer) Offer(p Packet) {
	if _, admitted := q.spent.offer(p); admitted {
		q.observer.Sent(p, p.ArrivalNS, p.ArrivalNS)
	} else {
		q.observer.Dropped(p)
	}
}

func (*policer) Advance(int64) int64 { return Never }
