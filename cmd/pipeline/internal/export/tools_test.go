//go:build exports

package export

import (
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/model"
)

// Each tool loads its export, and prints the packets a second that it finds in it.
var loaders = map[string][]string{
	"numpy": {"python3", "-c", `from traffic import *
assert not (D0 + D1).sum(1).any()
Q = (MAP[0] + MAP[1]).T; Q[0] = 1; p = np.linalg.solve(Q, np.eye(len(Q))[0])
print(sum(k * (p @ E).sum() for k, E in zip(event_packets, MMAP[1:])))`},
	"matlab": {"octave", "--no-gui", "--quiet", "--eval", `traffic; assert(~any(sum(D0 + D1, 2)));
Q = MAP{1} + MAP{2}; Q(:, 1) = 1; p = eye(1, rows(Q)) / Q;
printf("%.17g", event_packets * cellfun(@(E) sum(p * E), MMAP(2:end))')`},
	"r": {"Rscript", "-e", `source("traffic.r"); Q <- t(MAP[[1]] + MAP[[2]]); Q[1, ] <- 1; p <- solve(Q, diag(nrow(Q))[1, ]);` +
		`cat(format(sum(event_packets * sapply(MMAP[-1], function(E) sum(p %*% E))), digits = 17))`},
	"latex": {"pdflatex", "-halt-on-error", `\documentclass{article}\begin{document}\input{traffic}\end{document}`},
}

func TestTheToolsLoadTheExports(t *testing.T) {
	small, _, err := model.Load("testdata/model.json")
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range []model.Model{small, stiff(1), stiff(24)} {
		for _, l := range Languages {
			load := exec.CommandContext(t.Context(), loaders[l.Name][0], loaders[l.Name][1:]...)
			var complaints strings.Builder
			load.Dir, load.Stderr = t.TempDir(), &complaints
			if err := os.WriteFile(filepath.Join(load.Dir, "traffic"+l.Extension), l.Source(m), 0o666); err != nil {
				t.Fatal(err)
			}
			out, err := load.Output()
			if err != nil || strings.Contains(string(out), "Overfull") {
				t.Errorf("%s: %v\n%s%s", l.Name, err, out, &complaints)
			}
			rate, _ := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
			if want := m.Arrivals.RatePPS(); l.Name != "latex" && !(math.Abs(rate/want-1) < 1e-9) {
				t.Errorf("%s finds %s packets a second, want %g", l.Name, out, want)
			}
		}
	}
}
