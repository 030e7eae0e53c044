package port

// A ring is a list that is added to at one end and taken from at the other.
type ring[T any] struct {
	items        []T
	first, count int
}

func (r *ring[T]) push(item T) {
	if r.count == len(r.items) {
		grown := make([]T, max(2*r.count, 4))
		copy(grown[copy(grown, r.items[r.first:]):], r.items[:r.first])
		r.items, r.first = grown, 0
	}
	r.items[(r.first+r.count)&(len(r.items)-1)] = item
	r.count++
}

func (r *ring[T]) head() T { return r.items[r.first] }

func (r *ring[T]) pop() T {
	item := r.head()
	r.first, r.count = (r.first+1)&(len(r.items)-1), r.count-1
	return item
}
