package bufferfit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/trace"
)

// ReadLayouts returns the settings with Layout and CapturedLayout read. Run and Load call it themselves.
//
// Each is then the layout's own text, so that a result needs no file to be made again. A layout of one queue becomes the
// rate, the buffer and the discipline, where those were not given. CountersBefore and CountersAfter become the counters.
func (s Settings) ReadLayouts() (_ Settings, err error) {
	a := &s.Advice
	if s.captured, err = s.readLayout(s.CapturedLayout, s.captured, cmp.Or(a.CapturedRateBPS, a.RateBPS)); err != nil {
		return s, err
	}
	if s.today, err = s.readLayout(s.Layout, s.today, a.RateBPS); err != nil {
		return s, err
	}
	if s.CapturedLayout != "" {
		s.CapturedLayout, a.CapturedLayout = s.captured.String(), s.captured.Layout
	}
	if s.Layout != "" {
		s.adopt(s.today)
	}
	err = s.readCounters()
	return s, err
}

func (s *Settings) adopt(f layout.File) {
	a := &s.Advice
	if s.Capture.Framing = cmp.Or(s.Capture.Framing, f.Framing); a.Load == 0 {
		a.RateBPS = cmp.Or(a.RateBPS, f.RateBPS())
	}
	s.Layout = f.String()
	if name, err := parseDevice(f.Ports[0].Name); err == nil && f.Platform != "" && name != layout.UnnamedPort {
		s.Device = name
	}
	s.Platform = cmp.Or(s.Platform, f.Platform)
	_, c, lone := layout.Lone(f.Layout)
	if !lone {
		a.Layout = f.Layout
		return
	}
	if a.Buffer().N > 0 { // --buffer gives what the output lacked
		s.today.Warnings = slices.DeleteFunc(slices.Clone(f.Warnings), diag.NoLimit.Matches)
		s.Layout = s.today.String()
	}
	a.SetBuffer(cmp.Or(a.Buffer(), c.Size))
	a.Discipline = cmp.Or(a.Discipline, c.Choice)
	a.LossTarget, a.MaxDelayS = cmp.Or(c.LossTarget, a.LossTarget), cmp.Or(c.MaxDelayS, a.MaxDelayS)
}

// readLayout takes a path, or the JSON of a layout itself. The one that was read before is kept, since its warnings
// know their private names.
func (s Settings) readLayout(source string, before layout.File, rateBPS float64) (layout.File, error) {
	switch {
	case source == "":
		return layout.File{}, nil
	case before.Layout != nil && before.String() == source:
		return before, nil
	}
	f, err := s.openPort(source)
	switch {
	case err != nil || f.RateBPS() > 0:
	case rateBPS == 0:
		err = device.InFile(source, diag.Errorf("the port has no shaper, and the output does not tell its speed; give %s",
			diag.ForSetting("rate", "the link's rate")))
	default:
		f.SetRate(rateBPS)
	}
	return f, err
}

func (s Settings) openPort(source string) (layout.File, error) {
	ports, err := device.Open(source, nil, s.Device)
	if err != nil {
		return layout.File{}, err
	}
	f, err := device.Pick(ports, "")
	return f, device.InFile(source, err)
}

// readCounters takes the difference of two outputs. Failing that and the flags, a layout's own counters are a hint.
func (s *Settings) readCounters() (err error) {
	counters, after := &s.Advice.Counters, s.today
	if s.CapturedLayout != "" {
		after = s.captured
	}
	if s.CountersAfter != "" {
		if after, err = s.openPort(s.CountersAfter); err != nil {
			return err
		}
	}
	flag := diag.ForSetting("counters-before", "the output from before the capture")
	switch total := after.Total(); {
	case s.CountersBefore == "" && s.CountersAfter != "":
		return diag.Errorf("one output cannot tell what was counted during the capture; give %s too", flag)
	case s.CountersBefore == "":
		if *counters == (advise.Counters{}) && total.Packets > 0 {
			*counters = advise.Counters{Packets: total.Packets, Drops: total.Drops, SinceBoot: true}
		}
		return nil
	case after.Layout == nil:
		return diag.Errorf("%s needs one from after it; give %s or %s", flag, diag.ForSetting("layout", "the layout"),
			diag.ForSetting("counters-after", "that"))
	}
	before, err := s.openPort(s.CountersBefore)
	if err != nil {
		return err
	}
	moved, err := after.CountedSince(before)
	*counters, err = advise.Counters{Packets: moved.Packets, Drops: moved.Drops}, device.InFile(s.CountersBefore, err)
	s.CountersBefore, s.CountersAfter = "", ""
	return err
}

// counter binds one of the counters. Those since boot are the layout's, and no setting.
func (s *Settings) counter(n *int64) *setting.Value {
	v := layout.Counter(n)
	return setting.New(v.Kind, func() string {
		if s.Advice.Counters.SinceBoot {
			return ""
		}
		return v.String()
	}, v.Set)
}

// layoutWarnings say what the device has, and its layout lacks.
func (s Settings) layoutWarnings() []diag.Warning {
	if s.Layout == "" {
		return s.captured.Warnings
	}
	return s.today.Warnings
}

// selectingPorts keeps the packets that the layout's filters give to some port.
// Those filters say which way each goes, so no direction is split off.
func (s Settings) selectingPorts() (Settings, error) {
	s, err := s.ReadLayouts()
	l := cmp.Or(s.Advice.Layout, s.today.Layout, s.Advice.CapturedLayout)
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
