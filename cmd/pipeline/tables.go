package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/table"
	"github.com/bufferfit/bufferfit/model"
)

// tableFormat is the version of the tables of solve, replay, validate and fit --compare.
const tableFormat = 1

// A record says how a table was made. It is empty unless the table goes to a file.
type record struct {
	Format     int                `json:"format,omitzero"`
	Provenance *advise.Provenance `json:"provenance,omitzero"`
}

// unrecorded are the flags that change no figure. Reproduce never passes them on.
var unrecorded = []string{"out", "json", "threads", "config", "help"}

// recordOf has the flags that were given, on the command line or by --config.
func recordOf(cmd *cobra.Command, s bufferfit.Settings, paths []string, files []ingest.File) record {
	p := s.Provenance(cmd.Name(), paths, files)
	p.Settings = map[string]string{}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if f.Changed && !slices.Contains(unrecorded, f.Name) {
			p.Settings[f.Name] = f.Value.String()
		}
	})
	return record{tableFormat, p}
}

// loadModel also describes the file, for a record. It reads it once, since it may be a pipe.
func loadModel(path string) (m model.Model, file ingest.File, warnings []diag.Warning, err error) {
	f, err := os.Open(path)
	if err != nil {
		m, warnings, err = model.Load(path) // which says what to do
		return m, file, warnings, err
	}
	defer func() { _ = f.Close() }() // it was only read
	var text bytes.Buffer
	if m, warnings, err = model.Read(io.TeeReader(f, &text)); err != nil {
		return m, file, nil, fmt.Errorf("%s: %w", path, err)
	}
	sum := sha256.Sum256(text.Bytes())
	return m, ingest.File{Name: filepath.Base(path), Bytes: int64(text.Len()), SHA256: hex.EncodeToString(sum[:])}, warnings, nil
}

func isCSV(path string) bool { return strings.EqualFold(filepath.Ext(path), ".csv") }

func checkTableName(out string, inputs []string) error {
	if out != "" && !isCSV(out) && !strings.EqualFold(filepath.Ext(out), ".json") {
		return usagef("this writes a table; give --out a name that ends in .csv or .json")
	}
	return refuseToReplace(out, inputs)
}

// A result is what a command prints, and can write as JSON.
type result interface{ write(io.Writer) }

// A tabular result can be written as CSV too.
type tabular interface {
	recorded() record
	tableRows() []table.Row
}

func (r record) recorded() record { return r }

// deliver prints a result, and first writes it to a file if one is named.
func (a *app) deliver(r result, warnings []diag.Warning, path string) error {
	if path != "" {
		text, err := encodeTable(r, isCSV(path))
		if err == nil && a.remade != nil {
			*a.remade = text
			return nil
		}
		if err == nil {
			err = atomicfile.WriteBytes(path, text)
		}
		if err != nil {
			return err
		}
	}
	return a.print(r, warnings, r.write)
}

func encodeTable(r result, asCSV bool) ([]byte, error) {
	rows, isTabular := r.(tabular)
	if !asCSV || !isTabular {
		text, err := json.MarshalIndent(r, "", "  ")
		return append(text, '\n'), err
	}
	made, err := json.Marshal(rows.recorded())
	if err != nil {
		return nil, err
	}
	return table.CSV(rows.tableRows(), made)
}

// An answer is that for one link and buffer.
type answer interface {
	// tabulate returns a row for each time that was asked about, or else one, and each as a line of text.
	tabulate() ([]table.Row, []line)
}

// A sweep is several answers, whose buffers vary fastest.
type sweep[A answer] struct {
	Rows     []A         `json:"rows"`
	Warnings warningList `json:"warnings"`
	record
}

func (s sweep[A]) tableRows() (all []table.Row) {
	for _, a := range s.Rows {
		rows, _ := a.tabulate()
		all = append(all, rows...)
	}
	return all
}

func (s sweep[A]) write(w io.Writer) {
	headings := ""
	for _, a := range s.Rows {
		_, lines := a.tabulate()
		for _, l := range lines {
			if l.headings != headings {
				headings = l.headings
				fmt.Fprintln(w, headings)
			}
			fmt.Fprintln(w, l.cells)
		}
	}
}
