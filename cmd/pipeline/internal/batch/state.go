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
	// format is the version of the state, the index, the CSV and the metrics.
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
}

// A Night is the part of a report that advice across nights needs.
type Night struct {
	Link   string `json:"link"`
	Folder string `json:"folder"`
	SHA256 string `json:"sha256"`
	// Start is the first packet's time if the capture is Dated, and otherwise the file's.
	Start time.Time `json:"start"`
	Dated bool      `json:"dated"`

	Packets    int     `json:"packets"`
	RateBPS    float64 `json:"rate_bps"`
	Load       float64 `json:"load"`
	AskedLoad  float64 `json:"asked_load,omitzero"`
	LossTarget float64 `json:"loss_target"`

	Replay         advise.Size    `json:"replay"`
	Recommendation advise.Advice  `json:"recommendation"`
	Verdict        advise.Verdict `json:"verdict"`
	Trust          advise.Trust   `json:"trust"`
}

// NightOf sums up the result for one file, whose first packet has the given time.
func NightOf(r *advise.Result, firstNS int64) Night {
	// An earlier time counts from something else, such as the start of the capture.
	start := time.Unix(0, firstNS).UTC()
	return Night{
		SHA256: r.Provenance.Inputs[0].SHA256, Start: start, Dated: start.Year() >= 1985,
		Packets: r.Queue.Packets, RateBPS: r.RateBPS, Load: r.Load, LossTarget: r.LossTarget,
		Replay: r.Replay, Recommendation: r.Recommendation.Advice, Verdict: r.Verdict, Trust: r.Trust,
	}
}

// succeeds reports whether n is the old night again, grown or with other settings.
func (n Night) succeeds(old Night) bool {
	return n.SHA256 == old.SHA256 || n.Dated == old.Dated && (!n.Dated || n.Start.Equal(old.Start))
}

func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:6])
}

var (
	digestForm = regexp.MustCompile(`^[0-9a-f]{12}$`)
	unportable = regexp.MustCompile(`[^A-Za-z0-9_-]+`)
)

// folderFor names a capture's folder so that it suits any file system and any URL.
func (j *Job) folderFor(name string) string {
	plain := unportable.ReplaceAllString(name, "_")
	if j.Anonymize {
		plain = "capture"
	}
	return filepath.Join(j.Out, reportsFolder, strings.TrimLeft(plain[max(len(plain)-60, 0):], "-")+"-"+digest(name))
}

// readState returns an empty state if the folder has none.
func readState(folder string) (state, error) {
	path := filepath.Join(folder, stateFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return state{Format: format}, nil
	}
	var s state
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	switch {
	case s.Format > format:
		return s, fmt.Errorf("%s is in format %d, and this release reads format %d; use a newer release", usertext.Terminal(path), s.Format, format)
	case err == nil && (s.Format < 1 || slices.ContainsFunc(s.Nights, func(n Night) bool { return !digestForm.MatchString(n.Folder) })):
		err = errors.New("it is not a state file")
	}
	if err != nil {
		return s, fmt.Errorf("%s: %w; restore it, or remove it to study the capture anew", usertext.Terminal(path), withoutPath(err))
	}
	return s, nil
}

func (s state) write(folder string) error {
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.WriteBytes(filepath.Join(folder, stateFile), append(text, '\n'))
}
