// Package ring has a queue that grows as needed and otherwise allocates nothing.
package ring

// A Ring holds the items numbered from First up to End. Each keeps the number that it had when it was pushed.
type Ring[T any] struct {
	items      []T
	First, End uint32
}

// Len counts the items.
func (r *Ring[T]) Len() int { return int(r.End - r.First) }

// At returns the place of an item, which is good until the next Push.
func (r *Ring[T]) At(number uint32) *T { return &r.items[int(number)&(len(r.items)-1)] }

// Front is the oldest item.
func (r *Ring[T]) Front() *T { return r.At(r.First) }

// Back is the newest item.
func (r *Ring[T]) Back() *T { return r.At(r.End - 1) }

// Pop removes the oldest item, and returns its place.
func (r *Ring[T]) Pop() *T {
	r.First++
	return r.At(r.First - 1)
}

// Push returns the place of the new item, which holds whatever was there before.
func (r *Ring[T]) Push() *T {
	if r.Len() == len(r.items) {
		r.grow()
	}
	r.End++
	return r.Back()
}

func (r *Ring[T]) grow() {
	old := *r
	r.items = make([]T, max(2*len(old.items), 4))
	for number := r.First; number != r.End; number++ {
		*r.At(number) = *old.At(number)
	}
}

// Emptied returns a new ring in the memory of r.
func (r *Ring[T]) Emptied() Ring[T] { return Ring[T]{items: r.items} }
