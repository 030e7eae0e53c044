package ring

import (
	"math"
	"testing"
)

func TestItemsKeepTheirNumbersAsItGrowsAndWraps(t *testing.T) {
	r := Ring[uint32]{First: math.MaxUint32 - 50, End: math.MaxUint32 - 50}
	for i := range 300 {
		number := r.End
		*r.Push() = number
		if first := r.First; i%3 == 0 && *r.Pop() != first {
			t.Fatalf("item %d is lost", first)
		}
	}
	for number := r.First; number != r.End; number++ {
		if *r.At(number) != number {
			t.Fatalf("item %d is %d", number, *r.At(number))
		}
	}
	if r.Len() != 200 {
		t.Errorf("%d items are left", r.Len())
	}
}
