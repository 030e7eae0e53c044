package simulate

import "github.com/bufferfit/bufferfit/port"

// An agenda is a heap of the open connections, by the time of their next event.
// A connection's own events are in order already, so it has one entry for all of them.
//
// An event that comes forward gets a second entry, and the first is passed over
// in its turn. That is rare, and spares each connection knowing its place.
type agenda []appointment

type appointment struct {
	dueNS  int64
	sender uint32
}

func (a agenda) nextNS() int64 {
	if len(a) == 0 {
		return port.Never
	}
	return a[0].dueNS
}

func (a *agenda) add(entry appointment) {
	*a = append(*a, entry)
	heap, place := *a, len(*a)-1
	for ; place > 0 && entry.dueNS < heap[(place-1)/2].dueNS; place = (place - 1) / 2 {
		heap[place] = heap[(place-1)/2]
	}
	heap[place] = entry
}

func (a *agenda) removeFirst() {
	last := len(*a) - 1
	a.replaceFirst((*a)[last])
	*a = (*a)[:last]
}

func (a agenda) replaceFirst(entry appointment) {
	place := 0
	for child := 1; child < len(a); child = 2*place + 1 {
		if child+1 < len(a) {
			child += count(a[child+1].dueNS < a[child].dueNS)
		}
		if a[child].dueNS >= entry.dueNS {
			break
		}
		a[place], place = a[child], child
	}
	a[place] = entry
}

// count compiles to no branch, which a toss-up would make slow.
func count(b bool) int {
	if b {
		return 1
	}
	return 0
}
