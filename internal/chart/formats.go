package chart

import (
	"bytes"
	"fmt"
	"html"
	"image/color"
	"strings"
	"sync"
	"time"

	"codeberg.org/go-pdf/fpdf"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"
)

// SVG returns the chart as a file of its own.
func (c Chart) SVG() ([]byte, error) {
	canvas := vgsvg.New(c.pageSize())
	c.drawPage(canvas)
	var file bytes.Buffer
	_, err := canvas.WriteTo(&file)
	return bytes.ReplaceAll(file.Bytes(), []byte(svgFont), []byte(svgFont+",Arial,Helvetica,sans-serif")), err
}

const svgFont = "font-family:Liberation Sans"

// fixPDFs keeps the clock and the order of maps out of the files. Only fpdf's defaults can be reached through vgpdf.
var fixPDFs = sync.OnceFunc(func() {
	fpdf.SetDefaultCreationDate(time.Unix(0, 0).UTC())
	fpdf.SetDefaultModificationDate(time.Unix(0, 0).UTC())
	fpdf.SetDefaultCatalogSort(true)
})

// PDF returns the chart as one page.
func (c Chart) PDF() ([]byte, error) {
	fixPDFs()
	canvas := vgpdf.New(c.pageSize())
	c.drawPage(codePage{canvas})
	var file bytes.Buffer
	_, err := canvas.WriteTo(&file)
	return file.Bytes(), err
}

// codePage gives vgpdf its text in the encoding of its fonts, or µ would be garbled.
type codePage struct{ *vgpdf.Canvas }

func (c codePage) FillString(face font.Face, at vg.Point, text string) {
	text, _ = encoding.ReplaceUnsupported(charmap.Windows1252.NewEncoder()).String(text) // it replaces, and cannot fail
	c.Canvas.FillString(face, at, text)
}

// Inline returns the chart and its legend as HTML, without the title.
//
// Colours are the page's --ink, --grid and --pen0 to --pen5. The svg element's
// data-frame has the ends of the x axis: in pixels, and then as values.
func (c Chart) Inline() (string, error) {
	canvas := vgsvg.New(width, height)
	p, frame := c.draw(draw.New(canvas))
	var file strings.Builder
	if _, err := canvas.WriteTo(&file); err != nil {
		return "", err
	}
	_, drawing, _ := strings.Cut(file.String(), "<g ")
	var out strings.Builder
	fmt.Fprintf(&out, `<svg class="chart" viewBox="0 0 %g %g" role="img" aria-label="%s" data-frame="%.1f %.1f %.6g %.6g"><g %s<ul class="legend">`,
		width, height, html.EscapeString(c.Title), frame.Min.X, frame.Max.X, p.X.Min, p.X.Max, themed.Replace(drawing))
	for _, s := range c.visible() {
		style := s.Pen.style()
		stroke := fmt.Sprintf(`stroke-width="2" stroke-dasharray="%s"`, strings.Trim(fmt.Sprint(style.Dashes), "[]"))
		if s.Dots {
			stroke = `stroke-width="6" stroke-linecap="round" stroke-dasharray="0 30" stroke-dashoffset="17"`
		}
		fmt.Fprintf(&out, `<li><svg viewBox="0 0 26 8" aria-hidden="true"><path d="M0 4H26" style="stroke:%s" %s/></svg>%s</li>`,
			themed.Replace(hex(style.Color)), stroke, html.EscapeString(s.legend()))
	}
	return out.String() + "</ul>", nil
}

func hex(c color.Color) string {
	r, g, b, _ := c.RGBA()
	return fmt.Sprintf("#%02X%02X%02X", r>>8, g>>8, b>>8)
}

// themed leaves colours and fonts to the page's style sheet.
var themed = func() *strings.Replacer {
	pairs := []string{hex(ink), "var(--ink)", hex(grid), "var(--grid)", svgFont + ";font-variant:normal;font-weight:normal;font-style:normal;", ""}
	for i, pen := range pens {
		pairs = append(pairs, hex(pen.color), fmt.Sprintf("var(--pen%d)", i))
		pairs = append(pairs, hex(Pen(i).tint()), fmt.Sprintf("var(--pen%d);fill-opacity:0.2", i))
	}
	return strings.NewReplacer(pairs...)
}()
