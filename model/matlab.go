package model

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

const decimal = `[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?`

var (
	assignsD0 = regexp.MustCompile(`(?i)\bD_?[01]\s*=`)
	comment   = regexp.MustCompile(`(?ms)^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$|[%#][^\n]*|^[ \t]*>>`)
	ellipsis  = regexp.MustCompile(`\.\.\.[^\n]*\n`)
	// An assignment's value is a cell array, a text, or a matrix that may have a factor. Without
	// brackets, the matrix is as MATLAB displays it: rows of numbers up to the next name.
	assignment = regexp.MustCompile(`^(\w+)[ \t]*=\s*(?:(\{[\w\s,]*\})|['"](\w*)['"]|(?:(` + decimal + `)\s*\.?\*\s*)?(?:\[([^\[\]]*)\]|((?:` + decimal + `[ \t]+|` + decimal + `(?m:$)\s*|\s+)*` + decimal + `)))[ \t]*(?:[;,\n]|$)`)
	// typography undoes what a paper's PDF does to the signs.
	typography = strings.NewReplacer("\r\n", "\n", "\r", "\n", "−", "-", "–", "-", "\u00a0", " ", "‘", "'", "’", "'", "“", `"`, "”", `"`)
	number     = regexp.MustCompile(`^` + decimal + `$`)
)

// matlab returns the names that a text assigns, with their values as JSON. It knows no expressions.
func (d *decoder) matlab(text string) object {
	// Comments keep their line breaks, so that a mistake has its line.
	text = comment.ReplaceAllStringFunc(typography.Replace(text), func(c string) string {
		return strings.Repeat("\n", strings.Count(c, "\n"))
	})
	file := object{}
	for rest := text; d.err == nil; {
		rest = strings.TrimLeft(rest, " \t\n;,")
		if rest == "" {
			break
		}
		line := 1 + strings.Count(text[:len(text)-len(rest)], "\n")
		parts := assignment.FindStringSubmatch(rest)
		if parts == nil {
			first, _, _ := strings.Cut(rest, "\n")
			d.fail("line %d: %.40q is not a plain assignment; write it like D0 = [-3 1; 2 -4];", line, first)
			break
		}
		name, cells, word, factor, numbers := parts[1], parts[2], parts[3], parts[4], parts[5]+parts[6]
		switch {
		case file[name] != nil:
			d.fail("line %d: %s is given twice; keep one", line, name)
		case word != "":
			file[name] = json.RawMessage(strconv.Quote(word))
		case cells == "": // a cell array only gathers the matrices under another name
			file[name] = d.matlabMatrix(fmt.Sprintf("line %d: %s", line, name), cmp.Or(factor, "1"), numbers)
		}
		rest = rest[len(parts[0]):]
	}
	return file
}

func (d *decoder) matlabMatrix(name, factor, text string) json.RawMessage {
	var rows [][]float64
	parse := func(entry string) float64 {
		value, err := strconv.ParseFloat(strings.NewReplacer("d", "e", "D", "e").Replace(entry), 64)
		if err != nil || !number.MatchString(entry) {
			d.fail("%s, row %d: %.20q is not a plain number; write it like 0.25 or -1e-6", name, len(rows)+1, entry)
		}
		return value
	}
	for line := range strings.FieldsFuncSeq(ellipsis.ReplaceAllString(text, " "), func(r rune) bool { return r == ';' || r == '\n' }) {
		var row []float64
		for entry := range strings.FieldsSeq(strings.ReplaceAll(line, ",", " ")) {
			row = append(row, parse(factor)*parse(entry))
		}
		if row != nil {
			rows = append(rows, row)
		}
	}
	raw, err := json.Marshal(rows)
	if err != nil {
		d.fail("%s has a number that is out of range", name)
	}
	return raw
}
