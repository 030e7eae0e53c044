package report

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/google/jsonschema-go/jsonschema"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

//go:embed report.schema.json
var schemaJSON []byte

var schema = sync.OnceValues(func() (*jsonschema.Resolved, error) {
	var s jsonschema.Schema
	if err := json.Unmarshal(schemaJSON, &s); err != nil {
		return nil, err
	}
	return s.Resolve(nil)
})

const (
	maxBytes  = 256 << 20
	cureFault = "copy it again, or make it anew with 'pipeline run'"
)

var errForeign = errors.New("this is not a report; give the report.json that 'pipeline run' wrote")

// Read reads a report.json, and checks it against report.schema.json.
func Read(r io.Reader) (*advise.Result, error) {
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(r, unicode.BOMOverride(transform.Nop)), maxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxBytes || !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return nil, errForeign
	}
	var keys map[string]any
	if err := json.Unmarshal(text, &keys); err != nil {
		return nil, locate(text, err)
	}
	format, numbered := keys["format"].(float64)
	if format > advise.Format {
		return nil, fmt.Errorf("its format is %g, and this version reads format %d; upgrade bufferfit", format, advise.Format)
	}
	if !numbered || keys["arrivals"] != nil {
		return nil, errForeign
	}
	if keys["brief"] != true && keys["fit"] == nil {
		return nil, fmt.Errorf("the report: it lacks its fit; %s", cureFault)
	}
	if err := validate(keys); err != nil {
		return nil, fmt.Errorf("%w; %s", err, cureFault)
	}
	var result advise.Result
	if err := json.Unmarshal(text, &result); err != nil {
		return nil, locate(text, err)
	}
	if result.Action == "" {
		addAction(&result)
	}
	if (result.Verdict == advise.AddCapacity) != (result.Capacity != nil) || result.Action == advise.Upgrade && result.Capacity == nil {
		return nil, fmt.Errorf("verdict and capacity disagree; %s", cureFault)
	}
	if l := result.Layout; l != nil && (len(l.Limits) == 0 || len(l.Queues) == 0) {
		return nil, fmt.Errorf("its layout has no queue; %s", cureFault)
	}
	return &result, nil
}

// addAction gives a report of the first release the keys that follow from its own. Its figures stay.
func addAction(r *advise.Result) {
	r.Outlook = advise.Outlook{Need: r.Replay, RateBPS: r.RateBPS,
		Overloaded: r.Load >= 1, Blind: slices.ContainsFunc(r.Warnings, diag.Warning.Blinds)}
	for i, w := range r.WhatIf {
		r.WhatIf[i].Overloaded, r.WhatIf[i].Outlook.Need = w.Load >= 1, w.Replay
	}
	switch {
	case r.Outlook.Blind:
		r.Action = advise.CaptureAgain
	case r.Verdict == advise.AddCapacity:
		r.Action = advise.Upgrade
	case r.Current != nil && !r.Current.Undersized:
		r.Action = advise.Keep
	default:
		r.Action = advise.Resize
	}
}

var schemaPlace = regexp.MustCompile(`^(?:validating ([^ ]+): )+`)

// validate names a fault by its key, not by the way to it through the schema.
func validate(report any) error {
	resolved, err := schema()
	if err != nil {
		return err
	}
	if err = resolved.Validate(report); err == nil {
		return nil
	}
	fault, place := err.Error(), "the report"
	if found := schemaPlace.FindStringSubmatch(fault); found != nil {
		if fault = fault[len(found[0]):]; strings.HasPrefix(found[1], "/") {
			place = strings.NewReplacer("/properties/", ".", "/items", "[]").Replace(found[1])[1:]
		}
	}
	return fmt.Errorf("%s: %s", place, usertext.Terminal(fmt.Sprintf("%.200s", fault)))
}

func locate(text []byte, err error) error {
	var offset int64
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = syntax.Offset
	} else if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		offset = mismatch.Offset
	} else {
		return fmt.Errorf("one of its models: %w", err)
	}
	return fmt.Errorf("line %d: %w; %s", 1+bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")), err, cureFault)
}
