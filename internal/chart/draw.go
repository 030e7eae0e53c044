package chart

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A Pen is a colour with a pattern of dashes, so that lines also differ in grey print.
type Pen int

// The colours are Okabe and Ito's, which the colour-blind can tell apart.
var pens = []struct {
	color  color.RGBA
	dashes []vg.Length
}{
	{color.RGBA{0x00, 0x72, 0xb2, 0xff}, nil},
	{color.RGBA{0xd5, 0x5e, 0x00, 0xff}, []vg.Length{6, 3}},
	{color.RGBA{0x00, 0x9e, 0x73, 0xff}, []vg.Length{7, 2, 2, 2}},
	{color.RGBA{0xcc, 0x79, 0xa7, 0xff}, []vg.Length{2, 2}},
	{color.RGBA{0xe6, 0x9f, 0x00, 0xff}, nil},
	{color.RGBA{0x56, 0xb4, 0xe9, 0xff}, []vg.Length{4, 2}},
}

var (
	ink  = color.RGBA{0x1f, 0x23, 0x28, 0xff}
	grid = color.RGBA{0xe3, 0xe6, 0xea, 0xff}
)

func (p Pen) style() draw.LineStyle {
	pen := pens[int(p)%len(pens)]
	return draw.LineStyle{Color: pen.color, Width: 1.7, Dashes: pen.dashes}
}

// tint is the colour of a band. It is opaque, since journals refuse transparency.
func (p Pen) tint() color.RGBA {
	c := pens[int(p)%len(pens)].color
	pale := func(x uint8) uint8 { return 0xff - (0xff-x)/5 }
	return color.RGBA{pale(c.R), pale(c.G), pale(c.B), 0xff}
}

// A chart is this small so that its text can still be read on a phone.
const width, height, rowHeight vg.Length = 400, 250, 15

func lettering(size vg.Length) text.Style {
	return text.Style{Color: ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}, Handler: plot.DefaultTextHandler}
}

func (a Axis) apply(to *plot.Axis, values []float64, mostTicks int) {
	to.Min, to.Max = a.span(values)
	if a.Log {
		to.Scale = plot.LogScale{}
	}
	to.Tick.Marker, to.Tick.Label.Font = a.ticks(to.Min, to.Max, mostTicks), lettering(12).Font
	to.Color, to.Tick.Color, to.Tick.Label.Color = ink, ink, ink
	to.Padding, to.Tick.Length = 0, 4
}

// draw leaves out the title and the legend. It returns the plot, and the frame of its data.
func (c Chart) draw(area draw.Canvas) (*plot.Plot, vg.Rectangle) {
	p, axes := c.plot(), draw.Crop(area, 20, -4, 19, -4)
	if c.Right.Label != "" {
		axes = draw.Crop(axes, 0, -rightWidth, 0, 0)
	}
	p.Draw(axes)
	// gonum would make room for these as if a log axis were linear, and squash the plot.
	frame, label := p.DataCanvas(axes), lettering(12)
	label.XAlign = draw.XCenter
	area.FillText(label, vg.Point{X: frame.Center().X, Y: area.Min.Y + 2}, c.X.Label)
	label.Rotation = math.Pi / 2
	area.FillText(label, vg.Point{X: area.Min.X + 14, Y: frame.Center().Y}, c.Y.Label)
	if c.Right.Label != "" {
		area.FillText(label, vg.Point{X: area.Max.X - 4, Y: frame.Center().Y}, c.Right.Label)
		c.drawRightTicks(frame)
	}
	return p, frame.Rectangle
}

const rightWidth vg.Length = 58

// values returns those of the series on one side.
func (c Chart) values(onRight bool) (ys []float64) {
	for _, s := range c.visible() {
		for _, point := range s.Points {
			if s.OnRight == onRight {
				ys = append(ys, point.Y)
			}
		}
		for _, within := range s.Band {
			if s.OnRight == onRight && !c.Y.Log {
				ys = append(ys, within.High)
			}
		}
	}
	return ys
}

func (c Chart) drawRightTicks(frame draw.Canvas) {
	line, label := draw.LineStyle{Color: ink, Width: 0.5}, lettering(12)
	label.YAlign = draw.YCenter
	frame.StrokeLine2(line, frame.Max.X, frame.Min.Y, frame.Max.X, frame.Max.Y)
	low, high := c.Right.span(c.values(true))
	for _, tick := range c.Right.ticks(low, high, 6) {
		y := frame.Y((tick.Value - low) / (high - low))
		frame.StrokeLine2(line, frame.Max.X, y, frame.Max.X+4, y)
		frame.FillText(label, vg.Point{X: frame.Max.X + 6, Y: y}, tick.Label)
	}
}

// onLeft returns the value of the left axis that is as high as this one of the right.
func (c Chart) onLeft(right float64) float64 {
	low, high := c.Right.span(c.values(true))
	share := (right - low) / (high - low)
	low, high = c.Y.span(c.values(false))
	if c.Y.Log {
		return low * math.Pow(high/low, share)
	}
	return low + share*(high-low)
}

func (c Chart) plot() *plot.Plot {
	p := plot.New()
	p.BackgroundColor = nil
	faint := draw.LineStyle{Color: grid, Width: 0.6}
	p.Add(bands(c), &plotter.Grid{Vertical: faint, Horizontal: faint})
	var xs []float64
	for _, s := range c.visible() {
		points := make(plotter.XYs, len(s.Points))
		for i, point := range s.Points {
			if s.OnRight {
				point.Y = c.onLeft(point.Y)
			}
			points[i], xs = plotter.XY(point), append(xs, point.X)
		}
		style := s.Pen.style()
		if len(points) > 100 {
			style.Width = 1
		}
		if s.Dots || len(points) == 1 {
			p.Add(&plotter.Scatter{XYs: points, GlyphStyle: dot(s.Pen)})
		} else {
			p.Add(&plotter.Line{XYs: points, LineStyle: style})
		}
	}
	p.Add(guides(c))
	c.X.apply(&p.X, xs, 5)
	c.Y.apply(&p.Y, c.values(false), 7)
	return p
}

func dot(p Pen) draw.GlyphStyle {
	return draw.GlyphStyle{Color: p.style().Color, Radius: 2.5, Shape: draw.CircleGlyph{}}
}

type bands Chart

// Plot takes an end that is off the axis to the frame, and leaves out a point that has neither.
func (b bands) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	for _, s := range Chart(b).visible() {
		var lows, highs []vg.Point
		for _, within := range s.Band {
			if !b.X.shows(within.X) || !within.known() {
				continue
			}
			at := func(y float64) vg.Point { return vg.Point{X: toX(within.X), Y: toY(min(max(y, p.Y.Min), p.Y.Max))} }
			lows, highs = append(lows, at(within.Low)), append(highs, at(within.High))
		}
		if slices.Reverse(highs); len(lows) > 1 {
			c.FillPolygon(s.Pen.tint(), c.ClipPolygonX(append(lows, highs...)))
		}
	}
}

type guides Chart

func (g guides) Plot(c draw.Canvas, p *plot.Plot) {
	line := draw.LineStyle{Color: ink, Width: 0.8, Dashes: []vg.Length{3, 2}}
	toX, toY := p.Transforms(&c)
	for i, guide := range g.X.Guides {
		if !g.X.shows(guide.At) {
			continue
		}
		x, label := toX(guide.At), lettering(11)
		c.StrokeLine2(line, x, c.Min.Y, x, c.Max.Y)
		if x += 3; x > c.Center().X {
			x, label.XAlign = x-6, draw.XRight
		}
		c.FillText(label, vg.Point{X: x, Y: c.Max.Y - vg.Length(i+1)*12}, guide.Label)
	}
	for _, guide := range g.Y.Guides {
		if !g.Y.shows(guide.At) {
			continue
		}
		y := toY(guide.At)
		c.StrokeLine2(line, c.Min.X, y, c.Max.X, y)
		if y += 2; y > c.Max.Y-12 {
			y -= 15
		}
		c.FillText(lettering(11), vg.Point{X: c.Min.X + 4, Y: y}, guide.Label)
	}
}

// A column of a two-column page is 3.4 inches wide. Drawn narrower and then shrunk, a chart has letters of 8 points there.
const columnWidth, paperWidth, paperHeight vg.Length = 3.4 * vg.Inch, 360, 235

// layout returns the size of a chart that stands alone, with its legend below, and the factor that it is printed at.
func (c Chart) layout() (size vg.Point, scale vg.Length) {
	legend := rowHeight * vg.Length(1+len(c.visible()))
	if c.ForPaper {
		return vg.Point{X: paperWidth, Y: paperHeight + legend}, columnWidth / paperWidth
	}
	return vg.Point{X: width, Y: height + legend + titleHeight}, 1
}

const titleHeight = 2 * rowHeight

func (c Chart) pageSize() (w, h vg.Length) {
	size, scale := c.layout()
	return size.X * scale, size.Y * scale
}

func (c Chart) drawPage(canvas vg.Canvas) {
	size, scale := c.layout()
	canvas.Scale(float64(scale), float64(scale))
	page, series := draw.NewCanvas(canvas, size.X, size.Y), c.visible()
	page.SetColor(color.White)
	page.Fill(page.Path())
	area := draw.Crop(page, 4, -4, rowHeight*vg.Length(1+len(series)), -4)
	if !c.ForPaper {
		title := lettering(12)
		title.XAlign = draw.XCenter
		page.FillText(title, vg.Point{X: page.Center().X, Y: page.Max.Y - 18}, c.Title)
		area.Max.Y = page.Max.Y - titleHeight
	}
	c.draw(area)
	for i, s := range series {
		y := rowHeight * (vg.Length(len(series)-i) - 0.3)
		if s.hasBand() {
			page.FillPolygon(s.Pen.tint(), []vg.Point{{X: 60, Y: y}, {X: 86, Y: y}, {X: 86, Y: y + 10}, {X: 60, Y: y + 10}})
		}
		if s.Dots {
			page.DrawGlyph(dot(s.Pen), vg.Point{X: 73, Y: y + 5})
		} else {
			page.StrokeLine2(s.Pen.style(), 60, y+5, 86, y+5)
		}
		page.FillText(lettering(11), vg.Point{X: 92, Y: y}, s.legend())
	}
}
