package simulate

// A ring is a queue that grows as needed and otherwise allocates nothing.
// Each item keeps the number that it had when it was pushed.
type ring[T any] struct {
	items      []T
	first, end uint32
}

func (r *ring[T]) len() int { return int(r.end - r.first) }

func (r *ring[T]) at(number uint32) *T { return &r.items[int(number)&(len(r.items)-1)] }

func (r *ring[T]) front() *T { return r.at(r.first) }

func (r *ring[T]) back() *T { return r.at(r.end - 1) }

func (r *ring[T]) pop() { r.first++ }

// push returns the place of the new item, which holds whatever was there before.
func (r *ring[T]) push() *T {
	if r.len() == len(r.items) {
		r.grow()
	}
	r.end++
	return r.back()
}

func (r *ring[T]) grow() {
	old := *r
	r.items = make([]T, max(2*len(old.items), 4))
	for number := r.first; number != r.end; number++ {
		*r.at(number) = *old.at(number)
	}
}

// emptied returns a new ring in the memory of r.
func (r *ring[T]) emptied() ring[T] { return ring[T]{items: r.items} }
