package batch

import (
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// index advises each link from every night in the output, also those whose captures are gone.
func (r *run) index(ctx context.Context) error {
	unlock, err := r.lock(ctx, r.Out, true)
	if err != nil {
		return err
	}
	defer unlock()
	histories, err := r.histories()
	if err != nil {
		return err
	}
	for _, link := range r.Links {
		r.Advice = append(r.Advice, adviseLink(link, histories[link.Name]))
		delete(histories, link.Name)
	}
	r.Retired = slices.Sorted(maps.Keys(histories))
	slices.SortFunc(r.Failures, func(a, b Failure) int { return strings.Compare(a.Capture, b.Capture) })

	page, err := r.page()
	if err != nil {
		return err
	}
	for _, file := range []struct {
		path    string
		content []byte
	}{
		{filepath.Join(r.Out, "index.html"), page},
		{filepath.Join(r.Out, "nights.csv"), r.table()},
		{cmp.Or(r.Metrics, filepath.Join(r.Out, "metrics.prom")), r.metrics(time.Now())},
	} {
		if err := atomicfile.WriteBytes(file.path, file.content); err != nil {
			return err
		}
	}
	return nil
}

// histories returns the nights by the name of their link.
func (r *run) histories() (map[string][]entry, error) {
	folders, err := os.ReadDir(filepath.Join(r.Out, reportsFolder))
	histories := map[string][]entry{}
	for _, folder := range folders {
		if !folder.IsDir() {
			continue
		}
		s, err := readState(filepath.Join(r.Out, reportsFolder, folder.Name()))
		if err != nil {
			// Its nights are missing from the advice, which must not pass in silence.
			if !slices.ContainsFunc(r.Failures, func(f Failure) bool { return f.Error == err.Error() }) {
				r.fail(usertext.Terminal(folder.Name()), err)
			}
			continue
		}
		for _, n := range s.Nights {
			histories[n.Link] = append(histories[n.Link], entry{Night: n, Capture: s.Capture, Page: path.Join(reportsFolder, folder.Name(), n.Folder, "report.html")})
		}
	}
	return histories, err
}

// table returns a CSV with a row for each night.
func (s Summary) table() []byte {
	rows := [][]string{strings.Fields(`format link start capture counted rate_bps load loss_target replay_packets replay_bytes
		recommendation_packets recommendation_bytes advice_so_far_packets advice_so_far_bytes verdict trust departs report`)}
	for _, a := range s.Advice {
		for _, e := range a.history {
			var row []string
			for _, value := range []any{
				format, a.Name, e.Start.Format(time.RFC3339), e.Capture, e.Counted, e.RateBPS, e.Load, e.LossTarget, e.Replay.Packets, e.Replay.Bytes,
				e.Recommendation.Packets, e.Recommendation.Bytes, e.SoFar.Packets, e.SoFar.Bytes, e.Verdict, e.Trust, e.Departs, e.Page,
			} {
				row = append(row, usertext.Cell(fmt.Sprint(value)))
			}
			rows = append(rows, row)
		}
	}
	var text bytes.Buffer
	_ = csv.NewWriter(&text).WriteAll(rows) // a buffer cannot fail
	return text.Bytes()
}
