package table

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
)

// A role is what a column of text holds.
type role int

const (
	timeRole role = iota
	gapRole
	lengthRole
	ipv6LengthRole
	numberRole
	srcRole
	dstRole
	protocolRole
	srcPortRole
	dstPortRole
	srcMACRole
	dstMACRole
	vlanRole
	interfaceRole
	directionRole
	dscpRole
	roles
)

// columnNames has the names of each role, in lower case without punctuation, the best first.
var columnNames = [roles][]string{
	timeRole: {
		"frametimeepoch", "frametimerelative", "timeepoch", "epochtime", "epoch", "relativetime",
		"timerelative", "timestamp", "time", "frametimeutc", "frametime", "wscoltime",
		"wscolclstime", "arrivaltime", "arrival", "datetime", "utctime", "absolutetime", "ts",
		"t", "seconds", "sec", "secs", "zeit", "temps", "tiempo", "tempo", "czas", "date",
	},
	gapRole: {"frametimedeltadisplayed", "deltatimedisplayed", "frametimedelta", "deltatime",
		"timedelta", "delta", "gap", "gaps", "interarrivaltime", "interarrival", "iat", "dt"},
	lengthRole: {
		"framelen", "origlen", "wirelen", "length", "len", "packetlength", "framelength", "packetsize", "framesize", "pktlen",
		"pktsize", "size", "bytes", "wscollength", "länge", "laenge", "longueur", "taille", "longitud", "lunghezza", "długość",
		"iplen", "iplength", "iptotallength", "totallength", "framecaplen", "caplen", "capturedlength", "capturelength", "incllen",
	},
	ipv6LengthRole: {"ipv6plen"},
	numberRole:     {"framenumber", "no", "number", "frame"},
	srcRole:        {"src", "source", "ipsrc", "srcip", "sourceip", "wscolsource", "ipv6src"},
	dstRole:        {"dst", "destination", "ipdst", "dstip", "destinationip", "wscoldestination", "ipv6dst"},
	protocolRole:   {"ipproto", "protocol", "proto"},
	srcPortRole:    {"srcport", "sourceport", "tcpsrcport", "udpsrcport"},
	dstPortRole:    {"dstport", "destinationport", "tcpdstport", "udpdstport"},
	srcMACRole:     {"srcmac", "ethsrc"},
	dstMACRole:     {"dstmac", "ethdst"},
	vlanRole:       {"vlan", "vlanid"},
	interfaceRole:  {"interface", "frameinterfacename", "frameinterfaceid"},
	directionRole:  {"direction", "dir"},
	dscpRole:       {"dscp", "ipdsfielddscp", "ipv6tclassdscp"},
}

// unitScales has the power of ten from each unit that may follow a name to nanoseconds.
var unitScales = map[string]int{
	"": 9, "s": 9, "sec": 9, "secs": 9, "seconds": 9, "utc": 9, "ms": 6, "msec": 6, "millis": 6, "milliseconds": 6,
	"us": 3, "µs": 3, "μs": 3, "usec": 3, "micros": 3, "microseconds": 3, "ns": 0, "nsec": 0, "nanos": 0, "nanoseconds": 0,
}

var (
	notLetters = regexp.MustCompile(`[^\pL\d\x{fffd}]+`)
	byteUnits  = []string{"", "b", "byte", "bytes", "octets"}
)

// A layout says where in a row each value is.
type layout struct {
	separator separator
	// columns holds a field's index for each role, or absent.
	columns [roles]int
	// scale is the power of ten from the time column's unit to nanoseconds.
	scale int
	// hasUnit says that the text names that unit.
	hasUnit    bool
	lengthKind lengthKind
	// countsHidden says that a gap counts from the frame before, even if that has no row.
	countsHidden bool
	// header is the row that named the columns, if one did.
	header string
	// start is the index of the first row after the titles and the header.
	start int
	// fields is how many fields a row may have, or 0 for any number.
	fields int
}

// A lengthKind is what the name of a column says that its lengths measure.
type lengthKind int

const (
	someLength lengthKind = iota
	frameLength
	capturedLength
	ipLength
)

func kindOfLength(name string) lengthKind {
	starts := func(prefixes ...string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
	}
	switch {
	case starts("framecap", "cap", "incl"):
		return capturedLength
	case starts("frame", "orig", "wire"):
		return frameLength
	case starts("ip", "total"):
		return ipLength
	}
	return someLength
}

const absent = -1

func newLayout(s separator) layout {
	return layout{separator: s, scale: unitScales["s"], columns: [roles]int(slices.Repeat([]int{absent}, int(roles)))}
}

// clockColumn is the column of times or, failing that, of gaps.
func (l *layout) clockColumn() int {
	if l.columns[timeRole] != absent {
		return l.columns[timeRole]
	}
	return l.columns[gapRole]
}

// findLayout tries each separator on the first rows, and keeps the layout that reads the most of them.
func findLayout(rows []string, gaps bool) (layout, error) {
	separators := []separator{'\t', ';', '|', spaces, ',', lastSpace, tightComma}
	if gaps {
		separators = slices.Insert(separators, 0, wholeLine)
	}
	if !gaps && isSummary(rows) {
		l := newLayout(summaryLine)
		// A first row that is spoilt is no title, and must get its error.
		l.start = slices.IndexFunc(rows, func(row string) bool { return summary().MatchString(row) || strings.Contains(row, "→") })
		l.columns[timeRole], l.columns[srcRole], l.columns[dstRole], l.columns[lengthRole], l.lengthKind = 0, 1, 2, 3, frameLength
		return l, nil
	}
	var best layout
	bestScore := 0
	for _, s := range separators {
		table := make([][]string, len(rows))
		for i, row := range rows {
			table[i] = trimEmpty(s.split(nil, row))
		}
		l, found := namedLayout(s, rows, table, gaps)
		if !found {
			l, found = unnamedLayout(s, rows, table, gaps)
		}
		if score := l.score(table, gaps); found && score > bestScore {
			best, bestScore = l, score
		}
	}
	if bestScore == 0 {
		return layout{}, whyNoLayout(rows, gaps)
	}
	return best, nil
}

func trimEmpty(fields []string) []string {
	for len(fields) > 0 && fields[len(fields)-1] == "" {
		fields = fields[:len(fields)-1]
	}
	return fields
}

// score counts the rows that the layout reads, and a header as more than one.
func (l *layout) score(table [][]string, gaps bool) int {
	score := 0
	if l.header != "" {
		score = 2
	}
	// Between spaces, an empty field does not show which it is.
	mayBeEmpty := l.lengthKind == ipLength && l.separator != spaces && l.separator != lastSpace
	for _, fields := range table[l.start:] {
		length := field(fields, l.columns[lengthRole])
		if isTime(field(fields, l.clockColumn())) && (gaps || isLength(length) || isLengthList(length) || length == "" && mayBeEmpty) {
			score++
		}
	}
	return score
}

func field(fields []string, column int) string {
	if column == absent || column >= len(fields) {
		return ""
	}
	return fields[column]
}

// isTime allows any number, as its unit is not known yet.
func isTime(text string) bool {
	if _, ok := parseGrouped(text, max(decimalMark(text), ','), 0); ok {
		return true
	}
	return strings.Contains(text, ":") && stamp.MatchString(text)
}

func isLength(text string) bool {
	_, ok := parseLength(text)
	return ok
}

// namedLayout looks for a header, which may be a comment, above the data.
func namedLayout(s separator, rows []string, table [][]string, gaps bool) (layout, bool) {
	const mostTitleRows = 100
	for i, names := range table[:min(len(table), mostTitleRows)] {
		if !strings.ContainsFunc(rows[i], func(r rune) bool { return r >= 'A' }) {
			continue
		}
		if len(names) > 0 && names[0] == "#" && s == spaces {
			names = names[1:]
		}
		l := newLayout(s)
		l.name(names, gaps)
		// With spaces, a name such as "Time (s)" is two fields and the rest are out of step.
		inStep := s != spaces || i+1 == len(table) || len(names) == len(table[len(table)-1]) || len(names) == len(table[i+1])
		if l.clockColumn() != absent && (gaps || l.columns[lengthRole] != absent) && inStep {
			l.header, l.start = rows[i], i+1
			if s == ',' || s == tightComma { // so that a decimal comma cannot shift the columns unnoticed
				l.fields = len(names)
			}
			return l, true
		}
	}
	return layout{}, false
}

// name gives each role the column with the best of its names.
func (l *layout) name(names []string, gaps bool) {
	names = plainNames(names)
	for _, r := range []role{gapRole, timeRole} {
		// Times are better than gaps, unless gaps were asked for.
		if r == timeRole && gaps && l.columns[gapRole] != absent {
			break
		}
		l.columns[r] = findColumn(names, columnNames[r], func(unit string) bool {
			scale, known := unitScales[strings.TrimPrefix(unit, "in")]
			if known {
				l.scale, l.hasUnit = scale, unit != ""
			}
			return known
		})
	}
	l.columns[lengthRole] = findColumn(names, columnNames[lengthRole], func(unit string) bool {
		return slices.Contains(byteUnits, strings.TrimPrefix(unit, "in"))
	})
	for r := ipv6LengthRole; r < roles; r++ {
		l.columns[r] = findColumn(names, columnNames[r], func(unit string) bool { return unit == "" })
	}
	if l.columns[lengthRole] == absent {
		l.columns[lengthRole] = l.columns[ipv6LengthRole]
	}
	l.lengthKind = kindOfLength(field(names, l.columns[lengthRole]))
	gap := field(names, l.columns[gapRole])
	l.countsHidden = l.columns[timeRole] == absent && strings.Contains(gap, "delta") && !strings.Contains(gap, "displayed")
	// Wireshark's own column names the topmost protocol, so TLS would not count as TCP.
	if protocol := field(names, l.columns[protocolRole]); protocol == "protocol" && (slices.Contains(names, "info") || names[0] == "no") {
		l.columns[protocolRole] = absent
	}
}

// plainNames returns the names in lower case without punctuation.
func plainNames(names []string) []string {
	names = slices.Clone(names)
	for i, name := range names {
		// In a legacy code page, the one letter beyond ASCII that matters is the µ of a unit.
		names[i] = notLetters.ReplaceAllString(strings.ToLower(strings.ToValidUTF8(name, "µ")), "")
	}
	return names
}

func findColumn(names, wanted []string, acceptUnit func(string) bool) int {
	for _, want := range wanted {
		for i, name := range names {
			if unit, found := strings.CutPrefix(name, want); found && acceptUnit(unit) {
				return i
			}
		}
	}
	return absent
}

func whyNoLayout(rows []string, gaps bool) error {
	if isProse(rows) && slices.ContainsFunc(rows, proseSign().MatchString) {
		return errProse
	}
	if slices.ContainsFunc(rows, flowExportWord().MatchString) {
		return errTotals("flows")
	}
	if gaps {
		return diag.Errorf("%s wants one number on each line, and this text has not; "+
			"if the lines hold a length too, leave it out, and put the header time,length or gap,length above them", ReadingGaps)
	}
	if _, err := findLayout(rows, true); err == nil {
		return diag.Errorf("the lines have a time but no length; "+
			"add a column of lengths in bytes, or ask for %s if these are the gaps between packets", ReadingGaps)
	}
	return errors.New(`this is text, but no time and length can be told in its lines; ` +
		`put a header such as "time,length" above seconds and bytes, and separate with semicolons or tabs if the numbers have decimal commas`)
}
