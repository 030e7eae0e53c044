package export

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/bufferfit/bufferfit/model"
)

// A syntax has a format for each thing that a script says.
type syntax struct {
	preamble, assign, list, vector, matrix, row, betweenRows string
}

var (
	// BuTools multiplies with *, which is the matrix product only for np.matrix.
	numpy = syntax{
		preamble: "import numpy as np\n\n", assign: "%s = %s\n", list: "[%s]", vector: "np.array([%s], dtype=float)",
		matrix: "np.matrix([\n%s,\n], dtype=float)", row: "    [%s]", betweenRows: ",\n",
	}
	matlab = syntax{
		assign: "%s = %s;\n", list: "{%s}", vector: "[%s]",
		matrix: "[\n%s\n]", row: "  %s", betweenRows: ";\n",
	}
	rLanguage = syntax{
		assign: "%s <- %s\n", list: "list(%s)", vector: "c(%s)",
		matrix: "rbind(\n%s\n)", row: "  c(%s)", betweenRows: ",\n",
	}
)

// write defines MAP as KPC-Toolbox takes it, and D0, D1 and MMAP as BuTools does.
func (s syntax) write(w *bytes.Buffer, m model.Model) {
	set := func(name, format, value string) { fmt.Fprintf(w, s.assign, name, fmt.Sprintf(format, value)) }
	numbers := func(values []float64) string { return strings.Join(each(values, exact), ", ") }
	setMatrix := func(name string, rows [][]float64) {
		set(name, s.matrix, strings.Join(each(rows, func(row []float64) string { return fmt.Sprintf(s.row, numbers(row)) }), s.betweenRows))
	}
	w.WriteString(s.preamble)
	a := balanced(m.Arrivals)
	setMatrix("D0", a.D0)
	setMatrix("D1", allEvents(a))
	marked := []string{"D0"}
	var packets, lengths []float64
	for i, e := range a.Events {
		marked = append(marked, fmt.Sprintf("E%d", i+1))
		setMatrix(marked[i+1], e.D)
		packets, lengths = append(packets, float64(e.BatchSize())), append(lengths, e.Bytes)
	}
	set("MAP", s.list, "D0, D1")
	set("MMAP", s.list, strings.Join(marked, ", "))
	set("event_packets", s.vector, numbers(packets))
	if lengths[0] > 0 {
		set("event_bytes", s.vector, numbers(lengths))
	}
	if m.Lengths != nil {
		set("length_bytes", s.vector, numbers(m.Lengths.Bytes))
		setMatrix("length_transition", m.Lengths.Transition)
		setMatrix("length_emission", m.Lengths.Emission)
	}
}
