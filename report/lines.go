package report

import (
	"errors"
	"fmt"
	"strings"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/report/internal/platform"
)

// Paste is what sets a buffer on one platform.
type Paste struct {
	Lines []string `json:"lines"`
	// Note says what to do before and after.
	Note     string         `json:"note"`
	Warnings []diag.Warning `json:"warnings"`
}

// ErrPlatform is for a platform that is unknown, or that takes no size in the unit given.
var ErrPlatform = errors.New("there are no lines for it")

// Platforms lists those that Lines knows.
func Platforms() (ids []string) {
	for _, s := range platform.All(platform.Buffer{Packets: 1, Bytes: 1, RateBPS: 1, LongestBytes: 1, TypicalBytes: 1}) {
		ids = append(ids, s.ID)
	}
	return ids
}

// Lines returns the lines that set a buffer on the result's link: the advised one, if size is zero.
func Lines(r *advise.Result, platformID string, size port.Size) (Paste, error) {
	buffer := platform.Recommended(r)
	switch {
	case r.RateAssumed:
		return Paste{}, errors.New("the report is for no known link rate, so it has no lines; run again with the link's rate")
	case size.N > 0:
		buffer.Packets, buffer.Bytes = size.In(port.Packets), size.At(r.RateBPS).In(port.Bytes)
	case r.Load >= 1:
		return Paste{}, diag.Errorf("the link is overloaded, so no buffer is advised; raise its rate, or give %s", diag.ForSetting("buffer", "a size of your own"))
	}
	var ids []string
	for _, s := range platform.All(buffer) {
		if ids = append(ids, s.ID); s.ID != platformID {
			continue
		}
		paste := Paste{s.Lines, s.Note, []diag.Warning{}}
		if s.Caution != "" {
			paste.Warnings = append(paste.Warnings, diag.PlatformLimit.Warn("a faster link needs less", "%s", strings.TrimSuffix(s.Caution, ".")))
		}
		return paste, nil
	}
	return Paste{}, fmt.Errorf("%s: %w; for a size in this unit, give one of %s", usertext.Terminal(platformID), ErrPlatform, strings.Join(ids, ", "))
}
