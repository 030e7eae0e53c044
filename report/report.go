// Package report writes a Result as text, JSON and HTML, and reads its JSON
// back. It computes nothing: the same Result always gives the same bytes.
package report

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/chart"
)

// Write puts model.json, report.html and report.json in a folder, in that
// order and each whole or not at all. It makes the folder if need be. A brief result has no model.
func Write(dir string, r *advise.Result) error {
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	var page bytes.Buffer
	if err := HTML(&page, r); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return fmt.Errorf("cannot make the report's folder: %w", err)
	}
	if !r.Brief {
		if err := r.Fit.Model.Save(filepath.Join(dir, "model.json")); err != nil {
			return err
		}
	}
	if err := atomicfile.WriteBytes(filepath.Join(dir, "report.html"), page.Bytes()); err != nil {
		return err
	}
	return atomicfile.WriteBytes(filepath.Join(dir, "report.json"), append(data, '\n'))
}

// WritePlots puts each plot of the page in a folder, as SVG, PDF and CSV.
func WritePlots(ctx context.Context, dir string, r *advise.Result) error {
	return chart.Save(ctx, dir, charts(r))
}
