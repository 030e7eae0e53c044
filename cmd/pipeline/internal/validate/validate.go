// Package validate sets a model beside a trace, as section 6.2 of Rusek, Janowski and Papir (2014) does.
package validate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/chart"
	"github.com/bufferfit/bufferfit/internal/empirical"
	"github.com/bufferfit/bufferfit/internal/parallel"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/seed"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/queue"
	"github.com/bufferfit/bufferfit/replay"
	"github.com/bufferfit/bufferfit/trace"
)

// A Study is what is to be compared. It has rates or loads, and the first is that of the figures against time.
type Study struct {
	Model model.Model
	Trace *trace.Trace
	// At a rate, the model and the trace share a link. At a load, each has the link that gives it that load.
	RatesBPS, Loads []float64
	// Buffers are those of the figures against time. The default is the paper's, or less if the trace seldom fills them.
	Buffers []port.Size
	// Bootstrap times the trace's overflows as the paper does.
	Bootstrap bool
	// These are as in queue.System, but for the seed 0, which is itself.
	Seed             uint64
	SimulatedPackets int
	MaxWork          float64
}

// A Figure is a chart, whose title is for its caption.
type Figure struct {
	chart.Chart
	// Methods says how each of its series was found.
	Methods []string
}

// A link has the trace's rate, and the load of each side.
type link struct{ rateBPS, load, modelLoad float64 }

// A source is a model that is drawn.
type source struct {
	name    string
	traffic model.Model
}

type study struct {
	Study
	run       port.Run
	meanBytes float64
	sources   []source
	figures   []*Figure
	// jobs each fill their own series of the figures.
	jobs []job
}

type job struct {
	what string
	do   func(context.Context) error
}

// Figures returns the paper's Figures 2 to 7 in packets and in bytes, and those of the goodness of fit.
// What is too large to solve is left out, with a warning.
func (s Study) Figures(ctx context.Context) ([]Figure, []diag.Warning, error) {
	st := newStudy(s)
	if err := st.plan(ctx); err != nil {
		return nil, nil, err
	}
	task := progress.Start(ctx, "drawing curves", int64(len(st.jobs)))
	defer task.Done()
	warnings, err := parallel.Map(ctx, len(st.jobs), func(i int) ([]diag.Warning, error) {
		defer task.Add(1)
		err := st.jobs[i].do(ctx)
		if errors.Is(err, queue.ErrTooLarge) || errors.Is(err, queue.ErrOutOfRange) {
			return []diag.Warning{diag.TooLarge.Warn("the other curves stand", "%s is left out, or some of it: %v", st.jobs[i].what, err)}, nil
		}
		return nil, err
	})
	var figures []Figure
	for _, f := range st.figures {
		figures = append(figures, *f)
	}
	return figures, slices.Concat(warnings...), err
}

func newStudy(s Study) *study {
	st := &study{Study: s, run: port.Run{TimesNS: s.Trace.TimesNS(), Lengths: s.Trace.Lengths()}}
	if st.meanBytes = float64(s.Trace.Bytes()) / float64(s.Trace.Len()); st.run.Lengths == nil {
		st.run.Lengths, st.meanBytes = slices.Repeat([]uint32{1}, s.Trace.Len()), 1
	}
	st.sources = []source{{"Model", s.Model}}
	if bytes, _ := s.Model.LengthShares(); len(bytes) > 1 {
		st.sources = append(st.sources, source{"Independent lengths (MAP/G/1/b)", s.Model.IndependentLengths()})
	}
	return st
}

func (s Study) hasLengths() bool { return s.Trace.Lengths() != nil && s.Model.HasLengths() }

// Pace returns the model's mean rate over the trace's: in bits if both have lengths, and else in packets.
func (s Study) Pace() float64 {
	if s.hasLengths() {
		return s.Model.RateBPS() * s.Trace.DurationS() / (8 * float64(s.Trace.Bytes()))
	}
	return s.Model.Arrivals.RatePPS() * s.Trace.DurationS() / float64(s.Trace.Len())
}

// links adds a lighter and a heavier load to a single one, as the paper's 0.7 and 0.9 are to 0.8.
func (s *study) links() (links []link) {
	meanBPS := 8 * s.meanBytes * float64(s.Trace.Len()) / s.Trace.DurationS()
	for _, load := range s.Loads {
		links = append(links, link{meanBPS / load, load, load})
	}
	for _, rateBPS := range s.RatesBPS {
		links = append(links, link{rateBPS, meanBPS / rateBPS, s.Pace() * meanBPS / rateBPS})
	}
	if first := links[0]; len(links) == 1 {
		heavier := 9.0 / 8
		if first.load < 1 {
			heavier = min(heavier, (1+1/first.load)/2)
		}
		for _, load := range []float64{first.load * 7 / 8, first.load * heavier} {
			// Two digits, unless the first load or 1 is so near that they would not do.
			scale := math.Pow10(1 - int(math.Floor(math.Log10(load))))
			if round := math.Round(load*scale) / scale; math.Abs(round-load) < math.Abs(first.load-load)/2 {
				load = round
			}
			links = append(links, link{meanBPS / load, load, load * (first.modelLoad / first.load)})
		}
	}
	return links
}

func (s *study) plan(ctx context.Context) error {
	links := s.links()
	replays := make([]*replay.Replay, len(links))
	for i, l := range links {
		_, err := queue.New(s.system(s.Model, l, 1))
		if err == nil {
			replays[i], err = replay.New(s.run.TimesNS, s.run.Lengths, l.rateBPS)
		}
		if err != nil {
			return err
		}
	}
	units := []port.Unit{port.Packets}
	if s.hasLengths() {
		units = append(units, port.Bytes)
	}
	for _, unit := range units {
		buffers := s.buffers(ctx, replays[0], links[0], unit)
		if largest := slices.Max(buffers); unit == port.Packets && largest > empirical.MostFullPackets {
			return fmt.Errorf("a buffer of %d packets is too large to follow in time; give one of up to %d", largest, empirical.MostFullPackets)
		}
		for _, full := range []bool{false, true} {
			s.planIntensity(links[0], port.Size{Unit: unit, N: buffers[len(buffers)/2]}, full)
		}
		for _, size := range buffers {
			s.planOverflowLaw(links[0], port.Size{Unit: unit, N: size})
		}
		for i, l := range links {
			const rareLoss = 1e-3
			s.planCurves(l, unit, max(replays[i].Estimate(ctx, unit, rareLoss), slices.Max(buffers)))
		}
	}
	s.planFit()
	return ctx.Err()
}

// buffers returns ascending sizes in a unit. The mean length converts those of the other.
func (s *study) buffers(ctx context.Context, r *replay.Replay, l link, unit port.Unit) (sizes []int64) {
	asked, least := s.Buffers, 1.0
	if asked == nil {
		const largest, commonLoss = 168, 0.01
		scale := min(float64(r.Estimate(ctx, port.Packets, commonLoss))/largest, 1)
		for _, packets := range []float64{20, 62, largest} {
			asked = append(asked, port.Size{Unit: port.Packets, N: int64(max(math.Round(scale*packets), 2))})
		}
	}
	perUnit := map[port.Unit]float64{port.Packets: s.meanBytes, port.Bytes: 1}
	if unit == port.Bytes {
		least = float64(slices.Max(s.run.Lengths))
	}
	for _, size := range asked {
		if size = size.At(l.rateBPS); size.Unit != unit {
			size.N = int64(max(math.Round(float64(size.N)*perUnit[size.Unit]/perUnit[unit]), least))
		}
		sizes = append(sizes, size.N)
	}
	slices.Sort(sizes)
	return slices.Compact(sizes)
}

// The defaults keep a study of the paper's 16 phases under a minute.
const (
	DefaultSimulatedPackets = 1 << 23
	DefaultMaxWork          = 4e11
)

func (s *study) system(traffic model.Model, l link, sizes int) queue.System {
	return queue.System{
		Traffic: traffic, Load: l.modelLoad, Seed: seed.Option(s.Seed), Sizes: sizes, Rough: true,
		SimulatedPackets: cmp.Or(s.SimulatedPackets, DefaultSimulatedPackets), MaxWork: cmp.Or(s.MaxWork, DefaultMaxWork),
	}
}

func (s *study) replayed(l link, size port.Size) empirical.Queue {
	return empirical.Queue{Run: s.run, RateBPS: l.rateBPS, Size: size}
}

// newFigure adds one whose first series is the trace's, with one after it for each source.
func (s *study) newFigure(name, caption string, x, y chart.Axis) *Figure {
	f := &Figure{Chart: chart.Chart{Name: name, Title: caption, X: x, Y: y, ForPaper: true}, Methods: make([]string, 1+len(s.sources))}
	f.Series, f.Methods[0] = []chart.Series{{Name: "Trace"}}, "replay"
	for i, source := range s.sources {
		f.Series = append(f.Series, chart.Series{Name: source.name, Pen: chart.Pen(1 + i)})
	}
	s.figures = append(s.figures, f)
	return f
}

// planSeries adds the jobs that fill a figure's series: the trace's, and then that of each source.
func (s *study) planSeries(f *Figure, ofTrace func(context.Context) error,
	ofModel func(ctx context.Context, series int, m model.Model) error) {
	s.jobs = append(s.jobs, job{f.Name, ofTrace})
	for i, source := range s.sources {
		what := fmt.Sprintf("the curve %q of %s", source.name, f.Name)
		s.jobs = append(s.jobs, job{what, func(ctx context.Context) error { return ofModel(ctx, 1+i, source.traffic) }})
	}
}

func unitName(unit port.Unit) string {
	if unit == port.Bytes {
		return "bytes"
	}
	return "packets"
}

func (l link) describe(size port.Size) string {
	return fmt.Sprintf("%s at load %s", units.Plural(size.N, strings.TrimSuffix(unitName(size.Unit), "s")), units.Number(l.load))
}
