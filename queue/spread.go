package queue

import (
	"gonum.org/v1/gonum/stat/distuv"
)

// spreadMostLoad bounds how many batches arrive at once, and with it their joint size.
const spreadMostLoad = 20

// Spread returns the queue that stands for q when the packets of a batch come
// one service time apart and not all at once: MS[X]/M/1 or MS[X]/En/1 of
// Garetto and Towsley (2003), section 3-B.
//
// A batch of i packets meets j others under way, where j is Poisson with the
// load as its mean. It then raises the queue by i times j, or by one if it is
// alone. Each such step is made as rare as keeps the load unchanged.
func (q Batch) Spread() (Batch, error) {
	if err := q.validate(); err != nil {
		return Batch{}, err
	}
	if q.Load > spreadMostLoad {
		return Batch{}, badInput("the load is %g; batches can be spread up to a load of %d", q.Load, spreadMostLoad)
	}
	others := distuv.Poisson{Lambda: q.Load}
	most := 1
	for float64(most) < q.Load || others.Prob(float64(most+1)) > batchFloor {
		most++
	}
	steps := make([]float64, (len(q.Sizes)-1)*most+1)
	for j := range most + 1 {
		chance := others.Prob(float64(j))
		for size := 1; size < len(q.Sizes); size++ {
			step := max(size*j, 1)
			steps[step] += q.Sizes[size] * chance * float64(size) / float64(step)
		}
	}
	q.Sizes = steps
	return q, nil
}
