package export

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/internal/papermodels"
	"github.com/bufferfit/bufferfit/internal/testmodels"
	"github.com/bufferfit/bufferfit/model"
)

// Each tool loads its export, and prints the packets a second, and the mean and the
// lag-1 correlation of the gaps between events. In NumPy it multiplies as BuTools does.
var loaders = map[string][]string{
	"numpy": {"python3", "-c", `from traffic import *
assert not (D0 + D1).sum(1).any()
Q = (MAP[0] + MAP[1]).T; Q[0] = 1; p = np.linalg.inv(Q)[:, :1].T
N = np.linalg.inv(-D0); a = p * D1 / (p * D1).sum(); m = (a * N).sum()
print(sum(k * (p @ E).sum() for k, E in zip(event_packets, MMAP[1:])), m, ((a * N * N * D1 * N).sum() - m * m) / (2 * (a * N * N).sum() - m * m))`},
	"matlab": {"octave", "--no-gui", "--quiet", "--eval", `traffic; assert(~any(sum(D0 + D1, 2)));
Q = MAP{1} + MAP{2}; Q(:, 1) = 1; p = eye(1, rows(Q)) / Q;
N = inv(-D0); a = p * D1 / sum(p * D1); m = sum(a * N);
printf("%.17g ", event_packets * cellfun(@(E) sum(p * E), MMAP(2:end))', m, (sum(a * N * N * D1 * N) - m^2) / (2 * sum(a * N * N) - m^2))`},
	"r": {"Rscript", "-e", `source("traffic.r"); Q <- t(MAP[[1]] + MAP[[2]]); Q[1, ] <- 1; p <- solve(Q, diag(nrow(Q))[1, ]);` +
		`N <- solve(-D0); a <- p %*% D1 / sum(p %*% D1); m <- sum(a %*% N); rate <- sum(event_packets * sapply(MMAP[-1], function(E) sum(p %*% E)));` +
		`cat(format(c(rate, m, (sum(a %*% N %*% N %*% D1 %*% N) - m^2) / (2 * sum(a %*% N %*% N) - m^2)), digits = 17))`},
	"latex": {"pdflatex", "-halt-on-error", `\documentclass{article}\begin{document}\input{traffic}\end{document}`},
}

func TestTheToolsLoadTheExports(t *testing.T) {
	small, _, err := model.Load("testdata/model.json")
	if err != nil {
		t.Fatal(err)
	}
	for _, l := range Languages {
		t.Run(l.Name, func(t *testing.T) {
			t.Parallel()
			tool := findTool(t, l)
			if tool == "" {
				t.Skip("the tool is not installed")
			}
			for _, m := range []model.Model{small, stiff(1), stiff(24)} {
				checkExport(t, tool, l, m)
			}
		})
	}
}

func findTool(t *testing.T, l Language) string {
	if l.Name != "numpy" {
		tool, _ := exec.LookPath(loaders[l.Name][0])
		return tool
	}
	// The system's NumPy is not for a Python that comes earlier on the path.
	for _, python := range []string{loaders[l.Name][0], "/usr/bin/python3"} {
		if exec.CommandContext(t.Context(), python, "-c", "import numpy").Run() == nil {
			return python
		}
	}
	return ""
}

func checkExport(t *testing.T, tool string, l Language, m model.Model) {
	load := exec.CommandContext(t.Context(), tool, loaders[l.Name][1:]...)
	var complaints strings.Builder
	load.Dir, load.Stderr = t.TempDir(), &complaints
	if err := os.WriteFile(filepath.Join(load.Dir, "traffic"+l.Extension), l.Source(m), 0o666); err != nil {
		t.Fatal(err)
	}
	out, err := load.Output()
	if err != nil || strings.Contains(string(out), "Overfull") {
		t.Fatalf("%v\n%s%s", err, out, &complaints)
	}
	if l.Name == "latex" {
		return
	}
	var rate, gap, correlation float64
	if _, err := fmt.Sscan(string(out), &rate, &gap, &correlation); err != nil {
		t.Fatalf("%v in %q", err, out)
	}
	events := model.Arrivals{D0: m.Arrivals.D0, Events: []model.Event{{D: allEvents(m.Arrivals)}}}
	testmodels.Near(t, "packets a second", rate, m.Arrivals.RatePPS(), 1e-9)
	testmodels.Near(t, "mean gap", gap, events.GapMoment(1), 1e-9)
	testmodels.Near(t, "1 + lag-1 correlation", 1+correlation, 1+events.GapAutocorrelation(1)[0], 1e-9)
}

func TestTheMATLABExportReadsBack(t *testing.T) {
	for _, m := range []model.Model{stiff(3), {Arrivals: model.Poisson(5), Lengths: papermodels.AGH().Lengths}} {
		again, warnings, err := model.Read(bytes.NewReader(Languages[1].Source(m)))
		if err != nil || warnings != nil {
			t.Fatal(warnings, err)
		}
		testmodels.Near(t, "rate", again.RateBPS(), m.RateBPS(), 1e-12)
		testmodels.Near(t, "1 + correlation of lengths", 1+again.LengthAutocorrelation(1)[0], 1+m.LengthAutocorrelation(1)[0], 1e-12)
	}
}
