package table

import (
	"regexp"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/trace"
)

// unnamedLayout tells the columns by their values, where those leave no doubt.
func unnamedLayout(s separator, rows []string, table [][]string, gaps bool) (layout, bool) {
	l := newLayout(s)
	var data [][]string
	for i, fields := range table {
		if !blankRow(rows[i]) && slices.ContainsFunc(fields, isTime) && (gaps || len(fields) > 1) && !isTitle(rows[i], fields) {
			if data = append(data, fields); len(data) == 1 {
				l.start = i
			}
		}
	}
	if len(data) == 0 {
		return l, false
	}
	var precise, whole, addresses []int
	for column := range data[len(data)/2] {
		switch kindOfColumn(data, column) {
		case preciseColumn:
			precise = append(precise, column)
		case wholeColumn:
			whole = append(whole, column)
		case addressColumn:
			addresses = append(addresses, column)
		}
	}
	if len(addresses) == 2 {
		l.columns[srcRole], l.columns[dstRole] = addresses[0], addresses[1]
	}
	if len(precise) == 1 && len(whole) == 2 && countsRows(data, whole[0]) {
		whole = whole[1:]
	}
	numbers := slices.Concat(precise, whole)
	if len(precise) == 2 {
		slices.Sort(numbers)
	}
	switch {
	case gaps && len(numbers) == 1:
		l.columns[gapRole] = numbers[0]
	case !gaps && len(numbers) == 2:
		l.columns[timeRole], l.columns[lengthRole] = numbers[0], numbers[1]
	default:
		return l, false
	}
	// A first row with a bad time is no title, and must get its error.
	for !gaps && l.start > 0 && !blankRow(rows[l.start-1]) && len(table[l.start-1]) == len(data[0]) &&
		isLength(field(table[l.start-1], numbers[1])) {
		l.start--
	}
	if l.fields = slices.Max(numbers) + 1; len(data[len(data)/2]) > l.fields {
		l.fields = 0
	}
	return l, l.nameFromTitles(rows[:l.start])
}

// isTitle tells a line of words that has a number among them from a row of data.
func isTitle(row string, fields []string) bool {
	first := fields[slices.IndexFunc(fields, func(f string) bool { return f != "" })]
	return !isTime(first) && strings.ContainsFunc(row, func(r rune) bool { return r >= 'A' })
}

var (
	smallUnit = regexp.MustCompile(`(?i)(?:^|[^\pL])(ms|[uµμ]s|ns|[mun]sec|(?:milli|micro|nano)seconds)(?:$|[^\pL])`)
	otherUnit = regexp.MustCompile(`(?i)[(\[_](min|minutes|h|hours|bits?|kb|kib|kbytes)(?:$|[^\pL])`)
	gapWord   = regexp.MustCompile(`(?i)delta|gap|inter.?arrival`)
)

// nameFromTitles honours a header whose names are unknown, for what it says of units and gaps.
func (l *layout) nameFromTitles(titles []string) bool {
	for _, title := range slices.Backward(titles) {
		if trimField(title) == "" {
			continue
		}
		title = strings.ToValidUTF8(title, "µ")
		if unit := smallUnit.FindStringSubmatch(title); unit != nil {
			l.scale, l.hasUnit = unitScales[strings.ToLower(unit[1])], true
		}
		if l.columns[timeRole] != absent && gapWord.MatchString(field(l.separator.split(nil, title), l.columns[timeRole])) {
			l.columns[gapRole], l.columns[timeRole] = l.columns[timeRole], absent
		}
		return !otherUnit.MatchString(title)
	}
	return true
}

type columnKind int

const (
	otherColumn columnKind = iota
	// preciseColumn has times that no length could be.
	preciseColumn
	wholeColumn
	addressColumn
)

// kindOfColumn goes by most of the rows, so that a bad one gets an error of its own.
func kindOfColumn(data [][]string, column int) columnKind {
	times, lengths, lists, addresses := 0, 0, 0, 0
	for _, fields := range data {
		switch text := field(fields, column); {
		case parseAddr(text) != trace.Addr{}:
			addresses++
		case !isTime(text):
		case isLength(text):
			times, lengths = times+1, lengths+1
		case isLengthList(text):
			times, lists = times+1, lists+1
		default:
			times++
		}
	}
	if lists <= lengths/10 {
		lengths += lists
	}
	switch {
	case 2*addresses > len(data):
		return addressColumn
	case 2*times <= len(data):
		return otherColumn
	case lengths < times:
		return preciseColumn
	}
	return wholeColumn
}

// countsRows recognises frame numbers, which only ever rise.
func countsRows(data [][]string, column int) bool {
	var before uint32
	for _, fields := range data {
		number, _ := parseLength(field(fields, column))
		if number <= before {
			return false
		}
		before = number
	}
	return true
}
