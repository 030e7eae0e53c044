// Package papers holds the examples of the papers that the solver implements,
// with the values that they print.
package papers

import (
	"context"
	"fmt"
	"slices"

	"github.com/bufferfit/bufferfit/internal/papermodels"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/queue"
)

// A Row is one printed value beside ours.
type Row struct {
	Source   string  `json:"source"`
	Quantity string  `json:"quantity"`
	Printed  float64 `json:"printed"`
	Ours     float64 `json:"ours"`
	// Difference is relative to the printed value, and Expected is the most that its rounding explains.
	Difference float64 `json:"relative_difference"`
	Expected   float64 `json:"expected_difference"`
	Remark     string  `json:"remark,omitempty"`
}

// A claim is a row with the way to find our value.
type claim struct {
	Row
	find func(context.Context) (float64, error)
}

func claimOn(r Row, traffic model.Model, load float64, ask question) claim {
	return claim{r, func(ctx context.Context) (float64, error) {
		q, err := queue.New(queue.System{Traffic: traffic, Load: load})
		if err != nil {
			return 0, err
		}
		return ask(ctx, q)
	}}
}

type question func(context.Context, *queue.Queue) (float64, error)

func loss(size int64) question {
	return func(ctx context.Context, q *queue.Queue) (float64, error) {
		e, err := q.Loss(ctx, queue.Packets, size)
		return e.Value, err
	}
}

func empty(size int64) question {
	return func(ctx context.Context, q *queue.Queue) (float64, error) {
		s, err := q.Stationary(ctx, queue.Packets, size)
		return s.EmptyProbability, err
	}
}

func overflowTime(size int64) question {
	return func(ctx context.Context, q *queue.Queue) (float64, error) {
		e, err := q.TimeToOverflow(ctx, queue.Packets, size, queue.Start{})
		return e.Value, err
	}
}

func staysBelow(seconds float64, phase int) question {
	return func(ctx context.Context, q *queue.Queue) (float64, error) {
		at, err := q.Transient(ctx, queue.Packets, 10, queue.Start{Phase: phase}, seconds)
		if err != nil {
			return 0, err
		}
		return 1 - at[0].OverflowProbability.Value, nil
	}
}

const (
	adamczyk   = "Chydzinski and Adamczyk"
	chydzinski = "Chydzinski"
	chrost     = "Chydzinski and Chrost"
	rusek      = "Rusek et al."
)

func row(source, quantity string, printed, expected float64, remark string) Row {
	return Row{Source: source, Quantity: quantity, Printed: printed, Expected: expected, Remark: remark}
}

func lossRatioClaims() []claim {
	mmpp, bmap := papermodels.SlowMMPP(), papermodels.BMAP()
	return []claim{
		claimOn(row(adamczyk+", VI", "MMPP: empty probability", 0.507129, 2e-6, ""), mmpp, mmpp.Arrivals.RatePPS(), empty(40)),
		claimOn(row(adamczyk+", VI", "MMPP: loss ratio", 0.0006493, 4e-4,
			"the paper's formula cancels in 1 - p0"), mmpp, mmpp.Arrivals.RatePPS(), loss(40)),
		claimOn(row(adamczyk+", VI", "BMAP: empty probability", 0.377399, 3e-6, ""), bmap, bmap.Arrivals.RatePPS()/10, empty(40)),
		claimOn(row(adamczyk+", VI", "BMAP: loss ratio", 0.066099, 2e-5, ""), bmap, bmap.Arrivals.RatePPS()/10, loss(40)),
	}
}

func overflowClaims() (claims []claim) {
	poisson := model.Model{Arrivals: model.Poisson(71729.36)}
	for i, printed := range [][2]float64{{5.958e7, 1.629}, {8.780e4, 3.543e-2}, {3.367e2, 1.441e-2}, {3.004, 1.128e-2}, {7.256e-2, 9.758e-3}} {
		load, source := float64(5+i)/10, chydzinski+", Table 2"
		claims = append(claims,
			claimOn(row(source, fmt.Sprintf("Poisson: seconds to overflow, load %g", load), printed[0], 3e-4, ""), poisson, load, overflowTime(24)),
			claimOn(row(source, fmt.Sprintf("MMPP: seconds to overflow, load %g", load), printed[1], 9e-4, ""),
				papermodels.FRG(), load, overflowTime(24)))
	}
	last := &claims[len(claims)-1]
	last.Expected, last.Remark = 0.05, "a misprint; simulation agrees with ours"
	return claims
}

func levelClaims() (claims []claim) {
	add := func(place string, traffic model.Model, load, seconds float64, phase int, printed, rounding float64) {
		quantity := fmt.Sprintf("stays below 10 for %g s, load %g", seconds, load)
		if phase > 0 {
			quantity += fmt.Sprintf(", phase %d", phase)
		}
		claims = append(claims,
			claimOn(row(chrost+", "+place, quantity, printed, rounding/printed, ""), traffic, load, staysBelow(seconds, phase)))
	}
	byTime := func(table string, traffic model.Model, rows map[int][2]float64) {
		for tenths := range 51 {
			if printed, ok := rows[tenths]; ok {
				add(table, traffic, 0.75, float64(tenths)/10, 0, printed[0], 2e-7)
				add(table, traffic, 0.99, float64(tenths)/10, 0, printed[1], 2e-7)
			}
		}
	}
	byLoad := func(table string, traffic model.Model, firstPercent int, values ...float64) {
		for i, printed := range values {
			add(table, traffic, float64(firstPercent+5*i)/100, 1, 0, printed, 2e-7)
		}
	}
	byTime("Table I", papermodels.Strong(), map[int][2]float64{
		1: {0.7653881, 0.7631767}, 2: {0.6440878, 0.6414009}, 3: {0.5420114, 0.5390561}, 4: {0.4561123, 0.4530419},
		5: {0.3838267, 0.3807525}, 6: {0.3229970, 0.3199979}, 7: {0.2718078, 0.2689376}, 8: {0.2287311, 0.2260247},
		9: {0.1924813, 0.1899592}, 10: {0.1619765, 0.1596484}, 11: {0.1363061, 0.1341742}, 24: {0.0144656, 0.0140031}, 25: {0.0121731, 0.0117687},
	})
	byLoad("Table II", papermodels.Strong(), 5, 0.9999636, 0.8926249, 0.3337932,
		0.2232732, 0.1953409, 0.1832879, 0.1766358, 0.1724321, 0.1695390, 0.1674275,
		0.1658192, 0.1645534, 0.1635308, 0.1626867, 0.1619765, 0.1613685, 0.1608396, 0.1603724, 0.1599542, 0.1595755)
	add("equation 20", papermodels.Strong(), 0.75, 1, 1, 0.0261, 1e-4)
	add("equation 21", papermodels.Strong(), 0.99, 1, 1, 0.0246, 1e-4)
	add("equation 22", papermodels.Strong(), 0.75, 1, 2, 0.1814, 1e-4)
	add("equation 23", papermodels.Strong(), 0.99, 1, 2, 0.1789, 1e-4)
	byTime("Table III", papermodels.Weak(), map[int][2]float64{
		2: {0.98078737, 0.8475935}, 5: {0.93616447, 0.5147387}, 10: {0.86604330, 0.2200322}, 15: {0.80117429, 0.0940435},
		20: {0.74116414, 0.0401950}, 25: {0.68564892, 0.0171796}, 30: {0.63429194, 0.0073427}, 35: {0.58678174, 0.0031383},
		40: {0.54283019, 0.0013413}, 45: {0.50217072, 0.0005733}, 50: {0.46455676, 0.0002450},
	})
	for i := len(claims) - 22; i < len(claims)-20; i++ {
		claims[i].Expected, claims[i].Remark = 2e-5, "the paper's inversion is least exact at short times"
	}
	byLoad("Table IV", papermodels.Weak(), 30, 0.9999968, 0.9999802, 0.9999022, 0.9995964, 0.9985695, 0.9955519, 0.9877046, 0.9695794,
		0.9325183, 0.8660433, 0.7627381, 0.6252880, 0.4698837, 0.3206925, 0.1983160)
	add("Example 2", papermodels.Weak(), 0.75, 1, 1, 0.8661, 1e-4)
	add("Example 2", papermodels.Weak(), 0.99, 1, 1, 0.2203, 1e-4)
	return claims
}

func semiMarkovClaims() []claim {
	const remark = "in words, and from matrices that are printed to three digits"
	agh := papermodels.AGH()
	drops := func(ctx context.Context, q *queue.Queue) (float64, error) {
		ratio, err := loss(62)(ctx, q)
		return ratio * agh.Arrivals.RatePPS(), err
	}
	return []claim{
		claimOn(row(rusek+", 6.2", "drops a second, 62 packets", 35, 0.15, remark), agh, 0.8, drops),
		claimOn(row(rusek+", 6.2", "seconds to overflow, 168 packets", 13, 0.15, remark), agh, 0.8, overflowTime(168)),
		claimOn(row(rusek+", 6.2", "the same, independent lengths", 240, 0.15, remark), agh.IndependentLengths(), 0.8, overflowTime(168)),
	}
}

// Tables solves the examples for which the papers print a number.
func Tables(ctx context.Context) ([]Row, error) {
	claims := slices.Concat(lossRatioClaims(), overflowClaims(), levelClaims(), semiMarkovClaims(), tcpClaims())
	return parallel.Map(ctx, len(claims), func(i int) (Row, error) {
		c := claims[i]
		ours, err := c.find(ctx)
		c.Ours, c.Difference = ours, ours/c.Printed-1
		return c.Row, err
	})
}
