package bufferfit

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/simd"
	"github.com/bufferfit/bufferfit/internal/version"
	"github.com/bufferfit/bufferfit/model"
)

// hidden stands for the value of a private setting in an anonymized report.
const hidden = "(hidden)"

// Provenance records the settings with the files at the paths, which must have their digests.
func (s Settings) Provenance(command string, paths []string, files []ingest.File) *advise.Provenance {
	return s.provenance(command, s.namer(paths), files)
}

// provenance records the settings of the groups, or of all.
func (s Settings) provenance(command string, n namer, files []ingest.File, groups ...Group) *advise.Provenance {
	p := &advise.Provenance{Command: command, Version: version.String(), Rules: rules,
		Processor: processor(), Seed: s.Seed(), Settings: s.Texts(groups...)}
	for _, f := range s.Fields(groups...) {
		if s.Anonymize && f.Private() && p.Settings[f.Name] != "" {
			p.Settings[f.Name] = hidden
		}
	}
	// Windows hand over their files as they end, and the order of the arguments settles ties in time.
	files = slices.Clone(files)
	for place, path := range n.paths {
		named := func(f ingest.File) bool { return f.Name == filepath.Base(path) }
		info, err := os.Stat(path)
		i := slices.IndexFunc(files, func(f ingest.File) bool { return named(f) && err == nil && f.Bytes == info.Size() })
		if i < 0 {
			i = max(slices.IndexFunc(files, named), 0)
		}
		p.Inputs = append(p.Inputs, advise.Input{Name: n.captures[place], Bytes: files[i].Bytes, SHA256: files[i].SHA256})
		files = slices.Delete(files, i, i+1)
	}
	return p
}

// processor names what decides how sums are rounded.
func processor() string {
	if simd.Vectorized() {
		return runtime.GOARCH + "+avx2"
	}
	return runtime.GOARCH
}

// stamp puts the provenance in a model, for its file.
func stamp(m *model.Model, p *advise.Provenance) error {
	text, err := json.Marshal(p)
	notes := map[string]json.RawMessage{}
	maps.Copy(notes, m.Notes)
	notes["provenance"], m.Notes = text, notes
	return err
}
