package model

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"regexp"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
)

// fileFormat is the version of the files that Save writes.
const fileFormat = 1

const maxFileBytes = 64 << 20

// Load reads a model file; see Read.
func Load(path string) (Model, []diag.Warning, error) {
	f, err := os.Open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return Model{}, nil, fmt.Errorf("%s: %w; name a model file, such as one that `pipeline fit` wrote", path, pathErr.Err)
	}
	defer func() { _ = f.Close() }()
	m, warnings, err := Read(f)
	if err != nil {
		return Model{}, nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, warnings, nil
}

// Read reads and validates a model in UTF-8, or in UTF-16 with a byte-order mark.
// It takes JSON, with "arrivals" or with D0 and D1, and MATLAB's assignments to those.
// Papers print rounded matrices, so a row that misses its sum by under 1% is
// repaired, with a warning.
func Read(r io.Reader) (Model, []diag.Warning, error) {
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(r, unicode.BOMOverride(transform.Nop)), maxFileBytes+1))
	if err != nil {
		return Model{}, nil, err
	}
	if len(text) > maxFileBytes {
		return Model{}, nil, fmt.Errorf("it is larger than %d MiB, the limit for a model file; if it is a capture, fit a model to it first",
			maxFileBytes>>20)
	}
	m, warnings, err := decode(text)
	if err != nil {
		return Model{}, nil, err
	}
	if err := m.validate(roundedSlack); err != nil {
		return Model{}, nil, err
	}
	return m, append(warnings, m.repair()...), nil
}

// UnmarshalJSON is Read without the warnings.
func (m *Model) UnmarshalJSON(text []byte) (err error) {
	*m, _, err = Read(bytes.NewReader(text))
	return err
}

// MarshalJSON returns the model as a file holds it.
func (m Model) MarshalJSON() ([]byte, error) {
	type withoutMethods Model
	text, err := json.Marshal(struct {
		Format int `json:"format"`
		withoutMethods
	}{fileFormat, withoutMethods(m)})
	notes := maps.Clone(m.Notes)
	maps.DeleteFunc(notes, func(key string, _ json.RawMessage) bool { return isOwnKey(key) })
	if err != nil || len(notes) == 0 {
		return text, err
	}
	others, err := json.Marshal(notes)
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(nil, "%s,%s", text[:len(text)-1], others[1:]), nil
}

// isOwnKey reports whether a note would be read back as part of the model.
func isOwnKey(key string) bool {
	return key == "format" || key == "arrivals" || key == "lengths" || keyLike(object{key: nil}, "time_unit") != ""
}

// numberList matches an indented list of numbers. A string cannot match, as it holds no raw line break.
var numberList = regexp.MustCompile(`\[\n[-+.,\deE\s]+\]`)

// Save writes the model to a file, whole or not at all, with one row of a matrix on each line.
func (m Model) Save(path string) error {
	if err := m.Validate(); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	text, err := json.MarshalIndent(m, "", "  ")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	text = numberList.ReplaceAllFunc(text, func(list []byte) []byte {
		return fmt.Appendf(nil, "[%s]", bytes.Join(bytes.Fields(list[1:len(list)-1]), []byte(" ")))
	})
	return atomicfile.WriteBytes(path, append(text, '\n'))
}
