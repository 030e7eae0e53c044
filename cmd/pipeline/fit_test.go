package main

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/bufferfit/bufferfit/internal/testmodels"
)

func TestSolveWarnsOutsideTheFittedRange(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @bursty.json --packets 5000 --out @bursty.csv")
	fitted := d.ask("fit @bursty.csv --as-captured --out @fitted.json")
	for rateBPS, outside := range map[float64]bool{fitted("fitted_range.highest_rate_bps"): false,
		2 * fitted("fitted_range.highest_rate_bps"): true} {
		status, _, stderr := d.call(t.Context(), fmt.Sprintf("solve @fitted.json --rate %.0f --buffer 3p --independent-lengths", rateBPS))
		if status != 0 || strings.Contains(stderr, "outside_fitted_range") != outside {
			t.Errorf("at %g b/s: status %d, %s", rateBPS, status, stderr)
		}
	}
}

func TestCompareFindsTheOrderThatMadeTheTrace(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @bursty.json --packets 20000 --out @bursty.csv")
	table := d.ask("fit @bursty.csv --as-captured --compare --orders 2 --restarts 4 --load 0.6 --loss 0.01 --out @table.csv")
	const poisson, mmpp, marked = "fits.0.", "fits.1.", "fits.3."
	replayed := d.ask("replay @bursty.csv --as-captured --load 0.6 --loss 0.01")
	Near(t, "the trace's need", table("trace.needed_bytes"), replayed("needed.bytes"), 0)
	Near(t, "the marked fit's need", table(marked+"needed_bytes"), replayed("needed.bytes"), 0.4)
	Near(t, "Poisson's likelihood", table(poisson+"log_likelihood_per_packet"), -math.Log(table("trace.gap_moments_s.0"))-1, 1e-6)
	Near(t, "the second moment", table(mmpp+"gap_moments_s.1"), table("trace.gap_moments_s.1"), 0.03)
	if table(mmpp+"bic") > min(table(poisson+"bic"), table("fits.2.bic")) {
		t.Error("the MMPP has not the best BIC")
	}
	records := Must(csv.NewReader(bytes.NewReader(Must(os.ReadFile(filepath.Join(d.dir, "table.csv"))))).ReadAll())
	if column := slices.Index(records[0], "needed_bytes"); len(records) != 7 || records[5][0] != "marked" ||
		records[5][column] != fmt.Sprint(table(marked+"needed_bytes")) {
		t.Errorf("the CSV is %v", records)
	}
}

func TestAFitSaysHowItWent(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @agh.json --packets 20000 --out @agh.csv")
	for flags, want := range map[string][]string{
		"--iterations 3":    {"stopped at the limit", "not_converged"},
		"--length-states 1": {"converged after", "an HMM of 1 state", "lengths_missed"},
		"--length-states 2": {"converged after", "off by 0.0"},
	} {
		_, stdout, stderr := d.call(t.Context(), "fit @agh.csv --as-captured --method mmpp --states 2 --restarts 2 --out @m.json "+flags)
		if mentions(t, stdout+stderr, want...); flags == "--length-states 2" && stderr != "" {
			t.Errorf("a good fit warns: %s", stderr)
		}
	}
}

func TestTheReportsRecipeIsThatOfTheConfig(t *testing.T) {
	d := newDesk(t)
	d.ask("generate @agh.json --packets 3000 --out @agh.csv")
	fitted := d.ask("fit @agh.csv --config ../../configs/paper.yaml --out @paper.json")
	solved := d.ask("solve @paper.json --rate 3M --loss 1e-3")
	report := d.ask("run @agh.csv --as-captured --rate 3M --loss 1e-3 --out @report")
	for _, key := range []string{"log_likelihood_per_packet", "length_autocorrelation_error"} {
		Near(t, key, report("classic_fit."+key), fitted(key), 0)
	}
	Near(t, "the need", report("classic.packets"), solved("needed.packets"), 0)
}
