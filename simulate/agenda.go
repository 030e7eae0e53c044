package simulate

import "github.com/bufferfit/bufferfit/port"

// An agenda is a heap of the open connections, by the time of their next event.
// A connection's own events are in order already, so it has one entry for all of them.
type agenda []appointment

type appointment struct {
	dueNS      int64
	connection *connection
}

func (a agenda) nextNS() int64 {
	if len(a) == 0 {
		return port.Never
	}
	return a[0].dueNS
}

func (a *agenda) add(c *connection, dueNS int64) {
	*a = append(*a, appointment{})
	a.rise(len(*a)-1, appointment{dueNS, c})
}

func (a *agenda) remove(c *connection) {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	if last.connection != c {
		last.connection.place = c.place
		a.move(last.connection, last.dueNS)
	}
}

func (a agenda) move(c *connection, dueNS int64) {
	if dueNS < a[c.place].dueNS {
		a.rise(c.place, appointment{dueNS, c})
	} else {
		a.sink(c.place, appointment{dueNS, c})
	}
}

func (a agenda) rise(place int, moved appointment) {
	for place > 0 && moved.dueNS < a[(place-1)/2].dueNS {
		a.put(place, a[(place-1)/2])
		place = (place - 1) / 2
	}
	a.put(place, moved)
}

func (a agenda) sink(place int, moved appointment) {
	for child := 2*place + 1; child < len(a); child = 2*place + 1 {
		if child+1 < len(a) && a[child+1].dueNS < a[child].dueNS {
			child++
		}
		if a[child].dueNS >= moved.dueNS {
			break
		}
		a.put(place, a[child])
		place = child
	}
	a.put(place, moved)
}

func (a agenda) put(place int, entry appointment) {
	a[place] = entry
	entry.connection.place = place
}
