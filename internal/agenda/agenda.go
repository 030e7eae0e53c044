// Package agenda is a heap of events by time, for simulations.
package agenda

import "math"

// An Agenda has its earliest entry first.
type Agenda []Entry

// An Entry says who has something due, and when.
type Entry struct {
	DueNS int64
	Who   uint32
}

// NextNS is when the first entry is due, or the latest of all times if there is none.
func (a Agenda) NextNS() int64 {
	if len(a) == 0 {
		return math.MaxInt64
	}
	return a[0].DueNS
}

// Add makes an entry.
func (a *Agenda) Add(dueNS int64, who uint32) {
	*a = append(*a, Entry{})
	heap, place := *a, len(*a)-1
	for ; place > 0 && dueNS < heap[(place-1)/2].DueNS; place = (place - 1) / 2 {
		heap[place] = heap[(place-1)/2]
	}
	heap[place] = Entry{dueNS, who}
}

// RemoveFirst takes off the earliest entry.
func (a *Agenda) RemoveFirst() {
	last := len(*a) - 1
	a.replaceFirst((*a)[last])
	*a = (*a)[:last]
}

// PostponeFirst gives the earliest entry another time.
func (a Agenda) PostponeFirst(dueNS int64) { a.replaceFirst(Entry{dueNS, a[0].Who}) }

func (a Agenda) replaceFirst(entry Entry) {
	place := 0
	for child := 1; child < len(a); child = 2*place + 1 {
		if child+1 < len(a) {
			child += count(a[child+1].DueNS < a[child].DueNS)
		}
		if a[child].DueNS >= entry.DueNS {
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
