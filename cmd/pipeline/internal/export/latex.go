package export

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/model"
)

// widestMatrix is the most columns that fit a page. Wider matrices are listed by their entries.
const widestMatrix = 6

// writeLaTeX writes a fragment for \input, which needs no package.
func writeLaTeX(w *bytes.Buffer, m model.Model) {
	a := m.Arrivals
	latexMatrix(w, "D_0", a.D0)
	latexMatrix(w, "D_1", allEvents(a))
	for i, e := range a.Events {
		if len(a.Events) == 1 && e.BatchSize() == 1 && e.Bytes == 0 {
			break // D1 has said it all
		}
		name := fmt.Sprintf("E_{%d}", i+1)
		fmt.Fprintf(w, "\nEach event of $%s$ brings %s", name, units.Plural(e.BatchSize(), "packet"))
		if e.Bytes > 0 {
			fmt.Fprintf(w, " of $%s$ bytes", latexNumber(e.Bytes))
		}
		w.WriteString(".\n")
		latexMatrix(w, name, e.D)
	}
	if m.Lengths != nil {
		w.WriteString("\nLengths $L$, in bytes, follow a hidden Markov model with transitions $P$ and emissions $B$.\n")
		latexMatrix(w, "L", [][]float64{m.Lengths.Bytes})
		latexMatrix(w, "P", m.Lengths.Transition)
		latexMatrix(w, "B", m.Lengths.Emission)
	}
}

func latexMatrix(w *bytes.Buffer, name string, rows [][]float64) {
	if columns := len(rows[0]); columns <= widestMatrix {
		lines := each(rows, func(row []float64) string { return "  " + strings.Join(each(row, latexNumber), " & ") })
		fmt.Fprintf(w, "\\[ %s = \\left[\\begin{array}{%s}\n%s\n\\end{array}\\right] \\]\n",
			name, strings.Repeat("r", columns), strings.Join(lines, " \\\\\n"))
		return
	}
	fmt.Fprintf(w, "\\begin{flushleft}\n$%s$ is $%d \\times %d$, and 0 but for", name, len(rows), len(rows[0]))
	separator := ""
	for i, row := range rows {
		for j, x := range row {
			if x != 0 {
				fmt.Fprintf(w, "%s\n\\mbox{$(%d, %d) = %s$}", separator, i+1, j+1, latexNumber(x))
				separator = ","
			}
		}
	}
	w.WriteString(".\n\\end{flushleft}\n")
}

func latexNumber(x float64) string {
	digits, exponent, scaled := strings.Cut(strconv.FormatFloat(x, 'g', 5, 64), "e")
	if power, err := strconv.Atoi(exponent); scaled && err == nil {
		return fmt.Sprintf(`%s \times 10^{%d}`, digits, power)
	}
	return digits
}
