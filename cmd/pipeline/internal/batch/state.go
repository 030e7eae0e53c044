package batch

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

const (
	stateFormat = 2
	// format is the version of the index, the CSV and the metrics, which may gain columns and gauges.
	format = 1

	reportsFolder = "reports"
	stateFile     = "state.json"
)

// A state is what is known of the file of one name.
type state struct {
	Format  int    `json:"format"`
	Capture string `json:"capture"`
	// Bytes, Modified and Settings are those of the last success, which gave the last of the Nights.
	Bytes    int64     `json:"bytes"`
	Modified time.Time `json:"modified"`
	Settings string    `json:"settings"`
	// Error is that of the last attempt, if it did not succeed.
	Error string `json:"error,omitzero"`
	// Nights has more than one if new captures come under the same name.
	Nights []Night `json:"nights"`

	// formerSettings is what the Settings of format 1 may have been, as today's fingerprints.
	formerSettings []string
}

func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:6])
}

var (
	digestForm    = regexp.MustCompile(`^[0-9a-f]{12}$`)
	anonymousForm = regexp.MustCompile(`^capture-[0-9a-f]{12}$`)
	unportable    = regexp.MustCompile(`[^A-Za-z0-9_-]+`)
)

// folderFor names a capture's folder so that it suits any file system and any URL.
// A link that shares the capture with later ones has a folder of its own.
func (j *Job) folderFor(name string, sharingLink ...string) string {
	plain := unportable.ReplaceAllString(name, "_")
	if j.Anonymize {
		plain = "capture"
	}
	return filepath.Join(j.Out, reportsFolder,
		strings.TrimLeft(plain[max(len(plain)-60, 0):], "-")+"-"+digest(append([]string{name}, sharingLink...)...))
}

// readState returns an empty state if the folder has none.
func readState(folder string) (state, error) {
	path := filepath.Join(folder, stateFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return state{Format: stateFormat}, nil
	}
	var s state
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	elsewhere := slices.ContainsFunc(s.Nights, func(n Night) bool { return !digestForm.MatchString(n.Folder) })
	if err == nil && s.Format == 1 && !elsewhere {
		err = s.migrate(folder, text)
	}
	switch {
	case s.Format > stateFormat:
		return s, fmt.Errorf("%s is in format %d, and this release reads format %d; use a newer release",
			usertext.Terminal(path), s.Format, stateFormat)
	case err == nil && (s.Format < 1 || elsewhere || slices.ContainsFunc(s.Nights, Night.isSpoilt)):
		err = errors.New("it is not a state file")
	}
	if err != nil {
		return s, fmt.Errorf("%s: %w; restore it, or remove it to study the capture anew", usertext.Terminal(path), withoutPath(err))
	}
	return s, nil
}

func (n Night) isSpoilt() bool {
	unsound := func(o advise.Outlook) bool {
		return o.RateBPS <= 0 || o.Freedom <= 0 || o.Scale < 0 || o.PacketBytes <= 0 || min(o.Need.Packets, o.Need.Bytes) < 1
	}
	return len(n.Findings) == 0 || slices.ContainsFunc(n.Limits, func(l NightLimit) bool { return unsound(l.Outlook) }) ||
		slices.ContainsFunc(n.Findings, func(f Finding) bool {
			return unsound(f.Outlook) || slices.ContainsFunc(f.Directions, unsound)
		})
}

func (s state) write(folder string) error {
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(filepath.Join(folder, stateFile), append(text, '\n'))
}
