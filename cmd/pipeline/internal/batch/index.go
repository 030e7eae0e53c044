package batch

import (
	"cmp"
	"context"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// beyondASCII is what format 1 has lost of a link's name, if that was written in a code page.
var beyondASCII = regexp.MustCompile(`[^\x00-\x7f]+`)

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
		var history []entry
		for _, name := range []string{norm.NFC.String(link.Name), beyondASCII.ReplaceAllString(link.Name, "\ufffd")} {
			history = append(history, histories[name]...)
			delete(histories, name)
		}
		a := adviseLink(link, r.Memory, history)
		a.Lines, a.Stale = a.lines(r.Out), r.StaleAfter > 0 && len(history) > 0 && time.Since(a.Latest) > r.StaleAfter
		r.Advice = append(r.Advice, a)
	}
	told := r.compareWithLastRun()
	r.Totals = totalsOf(r.Advice)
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
		{filepath.Join(r.Out, toldFile), told},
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
			link := norm.NFC.String(n.Link)
			histories[link] = append(histories[link],
				entry{Night: n, Capture: s.Capture, Page: path.Join(reportsFolder, folder.Name(), n.Folder, "report.html")})
		}
	}
	return histories, err
}
