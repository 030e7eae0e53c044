package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode/utf8"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

const (
	labelColumns, textColumns = 11, 100
	// mostLines is the height of an answer that is not verbose.
	mostLines = 14
	// mostQueueRows leaves room in them for the rest.
	mostQueueRows = 4
)

// A Screen says how to write an answer on a terminal.
type Screen struct {
	// Platform is one of Platforms: by default the result's, or else the first. Verbose gives them all, and the grounds for the answer.
	Platform string
	Verbose  bool
	// Colour allows ANSI's escapes.
	Colour bool
	// Page is where the report is, if there is one.
	Page string
}

// Text writes the answer with its grounds, and the line that sets it on each platform.
//
// Deprecated: use a Verbose Screen.
func Text(w io.Writer, r *advise.Result) { Screen{Verbose: true}.Write(w, r) }

// Write writes the answer: in at most 14 lines, unless the screen is Verbose.
func (s Screen) Write(w io.Writer, r *advise.Result) {
	a := answerOf(r)
	var head []string
	for _, line := range wrap("", a.Headline+".", 0) {
		head = append(head, s.paint(bold, line))
	}
	var notes []string
	for _, note := range a.Notes {
		notes = append(notes, s.clip(row(note.Label, note.Text), 2)...)
	}
	link := s.clip(row("Link", a.Link), 2)
	blocks := [][]string{
		append(head, s.clip(wrap("", a.Because, 0), 2)...),
		slices.Concat(link, s.figures(r, a)),
		append(s.trust(r, a), notes...),
		s.paste(r, a),
	}
	if s.Page != "" {
		blocks = append(blocks, []string{label("Report") + usertext.Terminal(s.Page)})
	}
	// What the height lacks comes off the line about the link, and then off the trust's second line and the notes.
	spare := func() int { return mostLines - len(slices.Concat(blocks...)) }
	if spare() < 0 && !s.Verbose {
		blocks[1] = blocks[1][len(link):]
	}
	if spare() < 0 && !s.Verbose && len(notes) > 0 {
		blocks[2] = s.clip(s.trust(r, a), 1)
		for _, note := range a.Notes {
			blocks[2] = append(blocks[2], s.clip(row(note.Label, note.Text), 1)...)
		}
	}
	blocks[2] = s.clip(blocks[2], max(len(blocks[2])+spare(), 1))
	blocks = slices.DeleteFunc(blocks, func(block []string) bool { return len(block) == 0 })
	// What it has to spare goes between the blocks.
	for i, block := range blocks {
		if i > 0 && (i <= spare() || s.Verbose) {
			fmt.Fprintln(w)
		}
		for _, line := range block {
			fmt.Fprintln(w, line)
		}
	}
}

func (s Screen) figures(r *advise.Result, a answer) (lines []string) {
	for _, other := range r.WhatIf {
		if r.RateAssumed && r.Action != advise.CaptureAgain && other.Varies == "rate" {
			lines = append(lines, row(units.Rate(other.RateBPS), fmt.Sprintf("load %s: %s", units.Share(other.Load), whatIfAdvice(other)))...)
		}
	}
	facts := a.Replayed
	switch {
	case a.Queues != nil && !s.Verbose:
		return table(queueRows(r.Layout, worstQueues(r.Layout, mostQueueRows)))
	case a.Queues != nil:
		lines, facts = slices.Concat(table(a.Queues), []string{""}, table(portRows(r)), []string{""}), a.Grounds
	case s.Verbose && len(a.Change) > 0:
		lines, facts = append(table(portRows(r)), ""), slices.Concat(a.Replayed, a.Grounds)
	case s.Verbose:
		facts = slices.Concat(a.Replayed, a.Grounds)
	case len(a.Change) > 0:
		lines, facts = table(a.Change), nil
	}
	for _, f := range facts {
		lines = append(lines, s.clip(row(f.Label, f.Text), 2)...)
	}
	return lines
}

// portRows has each port that was tried.
func portRows(r *advise.Result) [][]string {
	rows := [][]string{{"Port", "Loss", "Mean delay", "p99 delay", "p99, low-rate flows", "Mean transfer"}}
	for _, t := range r.Ports {
		rows = append(rows, []string{portName(t), lossAndMarks(t.Outcome), units.Seconds(t.WaitS.Mean),
			units.Seconds(t.WaitS.P99), lightDelay(t.Outcome), transfer(t.Outcome)})
	}
	return rows
}

func (s Screen) trust(r *advise.Result, a answer) (lines []string) {
	word := sentence(string(r.Trust))
	switch {
	case r.Action == advise.CaptureAgain && len(r.TrustReasons) > 0 && !s.Verbose:
		return slices.Concat(s.clip(row("Why", sentence(r.TrustReasons[0].Message)), 4),
			s.clip(row("How", sentence(r.TrustReasons[0].Remedy)), 4))
	case s.Verbose || len(r.TrustReasons) == 0:
		lines = row("Trust", word+" "+a.TrustMeans)
		for _, doubt := range a.Doubts {
			lines = append(lines, wrap(label("")+"-", doubt, labelColumns+2)...)
		}
	default:
		lines = s.clip(row("Trust", word+" "+doubts(r.TrustReasons[:1])[0]), 2)
	}
	lines[0] = strings.Replace(lines[0], word, s.paint(trustColours[r.Trust], word), 1)
	return lines
}

// paste leaves a line to paste unbroken, however long it is.
func (s Screen) paste(r *advise.Result, a answer) (lines []string) {
	settings := a.Settings
	if !s.Verbose && len(settings) > 0 {
		at := placeOf(settings, cmp.Or(s.Platform, r.Platform))
		settings = settings[at : at+1]
	}
	for _, p := range settings {
		name, _, _ := strings.Cut(p.Name, ",")
		for _, key := range p.Key {
			lines, name = append(lines, label(name)+s.paint(bold, key)), ""
		}
		if p.KeyIsPart {
			p.Warning += " The report has the other queues' lines."
		}
		lines = append(lines, s.clip(row("", p.Warning+" "+p.Caution), 3)...)
	}
	return lines
}

// ANSI's codes.
const bold = "1"

var trustColours = map[advise.Trust]string{advise.Good: "1;32", advise.Weak: "1;33", advise.Poor: "1;31"}

func (s Screen) paint(code, text string) string {
	if !s.Colour {
		return text
	}
	return "\x1b[" + code + "m" + text + "\x1b[0m"
}

// clip keeps so many lines, unless the screen is verbose.
func (s Screen) clip(lines []string, most int) []string {
	if s.Verbose || len(lines) <= most {
		return lines
	}
	return append(lines[:most-1], lines[most-1]+" …")
}

func label(text string) string { return fmt.Sprintf("%-*s ", labelColumns-1, text) }

func row(name, text string) []string { return wrap(name, text, labelColumns) }

// wrap returns text in lines that start at a column, after a label on the first.
func wrap(label, text string, column int) (lines []string) {
	line := ""
	flush := func() {
		if line != "" {
			lines = append(lines, fmt.Sprintf("%-*s%s", column, label, line[1:]))
		}
		label, line = "", ""
	}
	for word := range strings.FieldsSeq(text) {
		word = usertext.Terminal(word)
		if column+utf8.RuneCountInString(line+word) > textColumns {
			flush()
		}
		line += " " + word
	}
	flush()
	return lines
}

func table(rows [][]string) (lines []string) {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, labelColumns, 0, 3, ' ', 0)
	for _, cells := range rows {
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	_ = columns.Flush() // a Builder cannot fail
	for line := range strings.Lines(text.String()) {
		lines = append(lines, strings.TrimRight(line, " \n"))
	}
	return lines
}
