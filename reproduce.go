package bufferfit

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/filehash"
	"github.com/bufferfit/bufferfit/internal/table"
	"github.com/bufferfit/bufferfit/internal/textenc"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/internal/version"
)

// An Original is a report, a model or a table, as it was stored.
type Original struct {
	// Settings are those that it was made with.
	Settings Settings
	// Hidden names those that anonymizing took out. They must be set again.
	Hidden []string
	// RemakeTable must be set for a table of the command's, such as a sweep. It returns that file as it would be written now.
	RemakeTable func(ctx context.Context, p advise.Provenance, asCSV bool, paths []string) ([]byte, error)

	provenance              advise.Provenance
	isModel, isTable, isCSV bool
	text                    []byte
}

// ReadOriginal reads a report.json, a model's file, or a table in CSV or JSON.
func ReadOriginal(r io.Reader) (*Original, error) {
	const maxBytes, cure = 256 << 20, "name first the report.json, the model or the table that pipeline wrote"
	var stored struct {
		Format     int               `json:"format"`
		Provenance advise.Provenance `json:"provenance"`
		Arrivals   json.RawMessage   `json:"arrivals"`
		Warnings   []diag.Warning    `json:"warnings"`
	}
	text, err := io.ReadAll(io.LimitReader(r, maxBytes))
	text = textenc.Decode(text)
	rows, csvErr := table.JSON(text)
	isCSV := !errors.Is(csvErr, table.ErrNoProvenance)
	if isCSV {
		text, err = rows, cmp.Or(err, csvErr)
	}
	if err == nil {
		err = json.Unmarshal(text, &stored)
	}
	p := stored.Provenance
	switch {
	case stored.Format > advise.Format:
		return nil, fmt.Errorf("it is in format %d, and this release reads format %d; use a newer release", stored.Format, advise.Format)
	case err != nil:
		return nil, fmt.Errorf("it cannot be read as a report, a model or a table (%w); %s", err, cure)
	case len(p.Inputs) == 0 || p.Command == "":
		return nil, errors.New("it does not record how it was made; " + cure)
	}
	if p.Command != "run" && stored.Arrivals == nil {
		return &Original{provenance: p, isTable: true, isCSV: isCSV, text: text}, nil
	}
	if p.Rules < secondRules {
		dropFirstDefaults(p.Settings, stored.Warnings)
	}
	if p.Rules < thirdRules && p.Settings != nil {
		keepUntunedLengths(p.Settings)
	}
	o := &Original{provenance: p, isModel: stored.Arrivals != nil, text: text}
	for _, f := range o.Settings.Fields() {
		if p.Settings[f.Name] == hidden {
			if f.Group == Selecting { // the others change no figure
				o.Hidden = append(o.Hidden, f.Name)
			}
			delete(p.Settings, f.Name)
		}
	}
	if err := o.Settings.Set(p.Settings); err != nil {
		return nil, fmt.Errorf("its settings: %w", err)
	}
	return o, nil
}

// A Reproduction says whether an Original came back.
type Reproduction struct {
	Comparison
	// Inputs says how the captures are not those of the original.
	Inputs   []string       `json:"input_differences"`
	Warnings []diag.Warning `json:"warnings"`
}

// Reproduce makes the original again from its inputs, which may have other names by now.
func (o *Original) Reproduce(ctx context.Context, paths ...string) (r Reproduction, err error) {
	r = Reproduction{Comparison{Outcome: OtherInput, Differences: []Difference{}}, []string{}, o.surroundings()}
	if paths, r.Inputs, err = o.arrange(ctx, paths); err != nil || len(r.Inputs) > 0 {
		return r, err
	}
	text, err := o.again(ctx, paths)
	var now struct {
		Provenance advise.Provenance `json:"provenance"`
	}
	if err == nil {
		err = json.Unmarshal(text, &now)
	}
	for i, input := range now.Provenance.Inputs {
		if was := o.provenance.Inputs[i]; input.SHA256 != was.SHA256 { // a pipe, which could not be checked before
			r.Inputs = append(r.Inputs, fmt.Sprintf("%s has SHA-256 %s, and %s had %s",
				diag.ForFile(paths[i]), input.SHA256, usertext.Terminal(was.Name), usertext.Terminal(was.SHA256)))
		}
	}
	if err == nil && len(r.Inputs) == 0 {
		r.Comparison, err = compare(o.text, text)
	}
	r.blameTheRules(o.provenance.Rules, o.isModel)
	return r, err
}

// arrange puts the paths in the original's order, by their content, or says how they differ.
func (o *Original) arrange(ctx context.Context, paths []string) (arranged, differences []string, err error) {
	inputs := o.provenance.Inputs
	arranged, differences = make([]string, len(inputs)), []string{}
	var pipes []string
	for _, path := range paths {
		if info, err := os.Stat(path); path == "-" || err == nil && !info.Mode().IsRegular() {
			pipes = append(pipes, path)
			continue
		}
		sum, err := filehash.SHA256(ctx, path)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w; check the capture's path", usertext.Terminal(path), errors.Unwrap(err))
		}
		placed := false
		for i, input := range inputs {
			if !placed && input.SHA256 == sum && arranged[i] == "" {
				arranged[i], placed = path, true
			}
		}
		if !placed {
			differences = append(differences, fmt.Sprintf("%s is not among the original's inputs: its SHA-256 is %s", usertext.Terminal(path), sum))
		}
	}
	for i, input := range inputs {
		if arranged[i] == "" && len(pipes) > 0 {
			arranged[i], pipes = pipes[0], pipes[1:]
		} else if arranged[i] == "" {
			differences = append(differences, fmt.Sprintf("%s is missing: %s bytes with SHA-256 %s",
				usertext.Terminal(input.Name), units.Count(input.Bytes), usertext.Terminal(input.SHA256)))
		}
	}
	for _, path := range pipes {
		differences = append(differences, usertext.Terminal(path)+" is one input too many")
	}
	return arranged, differences, nil
}

// again returns the JSON of the original's command, with its settings and its names for the captures.
func (o *Original) again(ctx context.Context, paths []string) ([]byte, error) {
	if o.isTable {
		return o.tableAgain(ctx, paths)
	}
	s := o.Settings
	for _, input := range o.provenance.Inputs {
		s.names = append(s.names, diag.ForFile(input.Name).Text)
	}
	if o.provenance.Command == "fit" {
		fitted, _, err := s.Fit(ctx, paths...)
		if err != nil {
			return nil, err
		}
		return json.Marshal(fitted.Model)
	}
	result, err := s.Run(ctx, paths...)
	switch {
	case err != nil:
		return nil, err
	case o.isModel:
		return json.Marshal(result.Fit.Model)
	}
	return json.Marshal(result)
}

func (o *Original) tableAgain(ctx context.Context, paths []string) ([]byte, error) {
	if o.RemakeTable == nil {
		return nil, errors.New("it is a table; use 'pipeline reproduce', or set RemakeTable")
	}
	text, err := o.RemakeTable(ctx, o.provenance, o.isCSV, paths)
	if err != nil || !o.isCSV {
		return text, err
	}
	return table.JSON(text)
}

// surroundings names what else is not as it was, since it would explain a difference.
func (o *Original) surroundings() []diag.Warning {
	warnings := []diag.Warning{}
	if was := o.provenance.Version; was != version.String() {
		warnings = append(warnings, diag.OtherVersion.Warn("if figures differ, install that version",
			"the original is by %s, and this is %s", usertext.Terminal(was), version.String()))
	}
	if was := o.provenance.Processor; was != processor() {
		warnings = append(warnings, diag.OtherProcessor.Warn("for the same bytes, use the same kind of processor",
			"the original was made on %s, and this is %s, which rounds differently", usertext.Terminal(was), processor()))
	}
	return warnings
}
