package bufferfit

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/trace"
)

// ReadLayouts returns the settings with Layout and CapturedLayout read. Run and Load call it themselves.
//
// Each is then the layout's own text, so that a result needs no file to be made again. A layout
// of one queue becomes the rate, the buffer and the discipline, where those were not given.
func (s Settings) ReadLayouts() (Settings, error) {
	if s.CapturedLayout != "" {
		f, err := readLayout(s.CapturedLayout)
		if err != nil {
			return s, err
		}
		s.CapturedLayout, s.Advice.CapturedLayout = f.String(), f.Layout
	}
	if s.Layout == "" {
		return s, nil
	}
	f, err := readLayout(s.Layout)
	if err != nil {
		return s, err
	}
	a := &s.Advice
	if s.Capture.Framing = cmp.Or(s.Capture.Framing, f.Framing); a.Load == 0 {
		a.RateBPS = cmp.Or(a.RateBPS, f.RateBPS())
	}
	s.Layout = f.String()
	_, c, lone := layout.Lone(f.Layout)
	if !lone {
		a.Layout = f.Layout
		return s, nil
	}
	a.SetBuffer(cmp.Or(a.Buffer(), c.Size))
	a.Discipline = cmp.Or(a.Discipline, c.Choice)
	a.LossTarget, a.MaxDelayS = cmp.Or(c.LossTarget, a.LossTarget), cmp.Or(c.MaxDelayS, a.MaxDelayS)
	s.lone = f.Layout
	return s, nil
}

// readLayout takes a path, or the JSON of a layout itself.
func readLayout(source string) (f layout.File, err error) {
	if strings.HasPrefix(source, "{") {
		return layout.Parse([]byte(source))
	}
	text, err := setting.ReadFile(source)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = fmt.Errorf("%w; check the layout's path", pathErr.Err)
	}
	if err == nil {
		f, err = layout.Parse(text)
	}
	if err != nil {
		return f, diag.Errorf("%s: %w", diag.Name{Kind: diag.Private, Text: usertext.Terminal(source), Key: "the layout"}, err)
	}
	return f, nil
}

// selectingPorts keeps the packets that the layout's filters give to some port. Those filters say which way each goes, so no direction is split off.
func (s Settings) selectingPorts() (Settings, error) {
	s, err := s.ReadLayouts()
	l := cmp.Or(s.Advice.Layout, s.lone, s.Advice.CapturedLayout)
	if err != nil || l == nil || l.Ports[0].Filter == "" {
		return s, err
	}
	words := layout.Selection(l)
	if own := s.Capture.Select.Filter.String(); own != "" {
		words = strings.TrimSuffix("("+own+") and ("+words+")", " and ()")
	}
	if s.Capture.OneQueue = true; words != "" {
		s.Capture.Select.Filter, err = trace.ParseFilter(words)
	}
	return s, err
}
