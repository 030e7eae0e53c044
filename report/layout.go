package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
)

// layoutVerdict is verdict for a device with several queues.
func layoutVerdict(r *advise.Result) (headline, because string) {
	l, lead := r.Layout, r.Layout.Limits[0]
	if r.Action == advise.Keep {
		return "Keep today's queues: each meets its loss and delay targets", ""
	}
	headline = "Set " + describeChanges(l)
	heavier := slices.IndexFunc(l.Queues, isReweighed)
	switch c := r.Capacity; {
	case c != nil:
		headline += fmt.Sprintf(": the best that %s can do", units.Rate(r.RateBPS))
		because = fmt.Sprintf("For %s to meet its target within %s, raise the rate to %s",
			lead.Queue, units.Seconds(c.MaxDelayS), units.Rate(c.RateBPS))
		if c.Best != nil && c.Faster != nil {
			because += " (" + gain(*c.Best, *c.Faster) + ")"
		}
		if c.OrDelayS > 0 {
			because += ", or allow it a delay of " + units.Seconds(c.OrDelayS)
		}
		return headline, because + "."
	case heavier >= 0:
		q := l.Queues[heavier]
		return fmt.Sprintf("Raise the weight of %s from %s to %s: no buffer alone meets both its loss and delay targets",
			queueName(l, q), units.Number(cmp.Or(q.Today.Weight, 1)), units.Number(q.Advised.Weight)), sentence("then set " + describeChanges(l))
	case l.Pool != nil && l.Pool.AdvisedBytes > 0:
		return fmt.Sprintf("No alpha meets the target on every port: enlarge the pool from %s to %s",
				units.Bytes(l.Pool.Bytes), units.Bytes(l.Pool.AdvisedBytes)),
			fmt.Sprintf("The least pool that would do is %s, and the rest is the margin. Then set %s.",
				units.Bytes(l.Pool.LeastBytes), describeChanges(l))
	}
	return headline, ""
}

// changed returns one queue for each limit that is to be set, the most pressing first.
func changed(l *advise.LayoutAdvice) (queues []advise.QueueAdvice) {
	for _, limit := range l.Limits {
		at := slices.IndexFunc(l.Queues, func(q advise.QueueAdvice) bool {
			return q.Name == limit.Queue && q.Action != advise.Keep && (q.Port == limit.Port || limit.Port == "" && q.Advised.Alpha > 0)
		})
		if at >= 0 && limit.Action != advise.Keep {
			queues = append(queues, l.Queues[at])
		}
	}
	return queues
}

func describeChanges(l *advise.LayoutAdvice) string {
	const mostNamed = 2
	var parts []string
	queues := changed(l)
	for _, q := range queues[:min(len(queues), mostNamed)] {
		if q.Advised.Alpha > 0 {
			parts = append(parts, fmt.Sprintf("the alpha of %s to %s", q.Name, alpha(q.Advised.Alpha)))
		} else {
			parts = append(parts, fmt.Sprintf("%s to %s", queueName(l, q), limitOf(q.Advised)))
		}
	}
	if len(queues) > mostNamed {
		parts = append(parts, fmt.Sprintf("%d more", len(queues)-mostNamed))
	}
	if len(parts) < 2 {
		return strings.Join(parts, "")
	}
	return strings.Join(parts[:len(parts)-1], ", ") + " and " + parts[len(parts)-1]
}

// queueName has the port's name too, if there are several.
func queueName(l *advise.LayoutAdvice, q advise.QueueAdvice) string {
	name := q.Name
	if l.Queues[0].Port != l.Queues[len(l.Queues)-1].Port {
		name = q.Port + "/" + name
	}
	return usertext.Terminal(name)
}

func alpha(a float64) string {
	if over := 1 / a; a < 1 && over == float64(int(over)) {
		return "1/" + units.Number(over)
	}
	return units.Number(a)
}

func limitOf(s advise.QueueState) string {
	var parts []string
	if traits := s.Discipline.Traits(); traits.Signals {
		parts = append(parts, traits.Name)
	}
	if s.Packets > 0 {
		parts = append(parts, units.Plural(s.Packets, "packet"))
	}
	if s.Bytes > 0 {
		parts = append(parts, units.Bytes(s.Bytes))
	}
	if s.Alpha > 0 {
		parts = append(parts, "alpha "+alpha(s.Alpha))
	}
	return cmp.Or(strings.Join(parts, ", "), "no limit")
}

// queueRows has a heading, and a row for each of the queues.
func queueRows(l *advise.LayoutAdvice, queues []advise.QueueAdvice) [][]string {
	rows := [][]string{{"Queue", "Today", "Loss", "p99 delay", "Advised", "Loss", "p99 delay"}}
	for _, q := range queues {
		advised := limitOf(q.Advised)
		if q.Action == advise.Keep {
			advised = "keep"
		}
		if isReweighed(q) {
			advised += ", weight " + units.Number(q.Advised.Weight)
		}
		row := []string{queueName(l, q), limitOf(q.Today), loss(q.Today.LossRatio), units.Seconds(q.Today.WaitS.P99)}
		row = append(row, advised, loss(q.Advised.LossRatio), units.Seconds(q.Advised.WaitS.P99))
		if q.Packets == 0 {
			row[2], row[3], row[4], row[5], row[6] = unknown, unknown, "no traffic", unknown, unknown
		}
		rows = append(rows, row)
	}
	return rows
}

// worstQueues returns so many, in the layout's order: those that are to change, and then those that lose most.
func worstQueues(l *advise.LayoutAdvice, count int) []advise.QueueAdvice {
	order := make([]int, len(l.Queues))
	for i := range order {
		order[i] = i
	}
	weight := func(i int) float64 {
		switch q := l.Queues[i]; {
		case q.Action != advise.Keep:
			return 2 + q.Today.LossRatio
		case q.Packets > 0:
			return 1 + q.Today.LossRatio
		}
		return 0
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(weight(b), weight(a)) })
	var queues []advise.QueueAdvice
	for _, i := range slices.Sorted(slices.Values(order[:min(len(order), count)])) {
		queues = append(queues, l.Queues[i])
	}
	return queues
}

// layoutSettings has the lines for the limits that are to change.
func layoutSettings(r *advise.Result) []device.Settings {
	var classes []device.Class
	var alphas []device.Alpha
	l := r.Layout
	for _, q := range changed(l) {
		if q.Advised.Alpha > 0 {
			a := device.Alpha{Name: q.Name, Alpha: q.Advised.Alpha, LossAt: map[float64]float64{}}
			for _, limit := range l.Limits {
				for _, tried := range limit.ByAlpha {
					if limit.Queue == q.Name {
						a.LossAt[tried.Alpha] = tried.LossRatio
					}
				}
			}
			alphas = append(alphas, a)
			continue
		}
		b := advised(r)
		b.Packets, b.Bytes, b.RateBPS, b.TypicalBytes = q.Advised.Packets, q.Advised.Bytes, q.RateBPS, max(q.TypicalBytes, 1)
		if queueName(l, q) != q.Name && usertext.Shell(q.Port) == q.Port {
			b.Device = q.Port
		}
		classes = append(classes,
			device.Class{Buffer: b, Name: q.Name, Handle: q.Handle, Share: q.Share, WasRED: q.Today.Discipline == port.KindRED})
	}
	all := slices.Concat(device.Alphas(alphas), device.Classes(classes))
	if slices.ContainsFunc(l.Queues, isReweighed) {
		for i := range all {
			all[i].Warning = "Set the weights too: these lines do not. " + all[i].Warning
		}
	}
	return all
}

func isReweighed(q advise.QueueAdvice) bool { return q.Advised.Weight != q.Today.Weight }
