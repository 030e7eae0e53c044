package table

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"
)

// This file checks that a table holds packets, and that its columns mean what they were taken for.

// ExportPackets is the cure for a text that holds something else.
const ExportPackets = "export each packet of a capture: tshark -r CAPTURE -T fields -E header=y -e frame.time_epoch -e frame.len"

// enoughRows is the fewest that say anything of a column.
const enoughRows = 20

var (
	flowsWord       = lazyRegexp(`(?i)\b(?:bpp|flows|first[ _]?seen|flow[ _]?start\w*)\b`)
	intervalsWord   = lazyRegexp(`(?i)\binterval[ _]?(?:start|end)\b|(?:^|[^\pL])[kmg]?(?:bps|pps|bits?/s(?:ec)?|bytes/s(?:ec)?)\b`)
	packetsName     = lazyRegexp(`(?:packets|frames|pkts|[io]pkt|packet(?:delta)?count|^count)$`)
	lastingName     = lazyRegexp(`^(?:(?:flow)?duration\w*|dur|end|(?:end|stop|last)(?:time\w*|seen)|timeend|flowend\w*)$`)
	samplingName    = lazyRegexp(`^sampl(?:e|ing)(?:rate|interval)$`)
	streamClockName = lazyRegexp(`^(?:tcp|udp)time(?:delta|relative)$`)
	// These are in the header, or start the rows, of what exports flows.
	flowExportWord  = lazyRegexp(`(?i)pkts\b|\bduration\b|^flow,`)
	reportWord      = lazyRegexp(`[\s,;"](sFlow|CFLOW)[\s,;"]`)
	payloadInInfo   = lazyRegexp(` Len=(\d+)`)
	payloadName     = lazyRegexp(`^(?:tcplen|udplength|datalen|(?:tcp|udp)?(?:payload|segment)(?:len|length|size|bytes)?)$`)
	otherNumberName = lazyRegexp(`(?:number|port|id|ttl|seq|ack|window\w*|stream|proto|vlan|bits)$|^no$`)
	// A tool's line names the two ends around an arrow, or a number by the word before it.
	proseSign = lazyRegexp(`\S (?:>|->|=>|→) \S|\b(?:length|len|seq|ack|ttl|win)[ =:]\d`)
)

func lazyRegexp(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

func errTotals(ofWhat string) error {
	return fmt.Errorf("its rows are totals for %s, not packets, and cannot show a burst; %s", ofWhat, ExportPackets)
}

// checkTitles refuses a table whose header says that it holds something else.
func checkTitles(rows []string) error {
	const mostTitleRows = 10
	for _, row := range rows[:min(len(rows), mostTitleRows)] {
		switch {
		case strings.ContainsAny(row, "0123456789"):
		case flowsWord().MatchString(row):
			return errTotals("flows")
		case intervalsWord().MatchString(row) && !strings.HasPrefix(row, "#"):
			return errTotals("intervals")
		}
	}
	return nil
}

// isProse says whether most rows are sentences, whose numbers may mean anything.
func isProse(rows []string) bool {
	const mostWords = 3
	prose := 0
	for _, row := range rows {
		words := slices.DeleteFunc(strings.Fields(row), func(word string) bool { return !strings.ContainsFunc(word, unicode.IsLetter) })
		if len(words) > mostWords || proseSign().MatchString(row) {
			prose++
		}
	}
	return prose > len(rows)/2
}

var errNoLengths = errors.New("it has times, but its other numbers are not lengths; " + ExportPackets)

var errProse = errors.New("its lines are a tool's prose, not a table, and a length in them may be any part of a packet; " +
	"give the capture itself (tcpdump -w), or " + ExportPackets)

// checkSample holds the layout against the first rows, before a value can fail for a lesser reason.
func (l *layout) checkSample(rows []string) error {
	table := make([][]string, len(rows)-l.start)
	for i, row := range rows[l.start:] {
		table[i] = l.separator.split(nil, row)
	}
	if l.header == "" && l.separator == spaces && isProse(rows[l.start:]) {
		return errProse
	}
	if l.start > 0 {
		for column, name := range plainNames(l.separator.split(nil, rows[l.start-1])) {
			if packetsName().MatchString(name) && countsSeveral(table, column) {
				return errTotals("flows or intervals")
			}
			switch {
			case lastingName().MatchString(name) && l.lengthKind == someLength:
				return errTotals("flows")
			case samplingName().MatchString(name) && countsSeveral(table, column):
				return errors.New("its rows are sampled packets, and with the others missing it cannot show a burst; " + ExportPackets)
			case column == l.clockColumn() && streamClockName().MatchString(name):
				return errors.New("its times count within each connection, so the connections cannot be laid side by side; " + ExportPackets)
			case column != l.columns[lengthRole]:
			case payloadName().MatchString(name):
				return errors.New("its lengths are those of payloads, without the headers; " + ExportPackets)
			case l.header == "" && otherNumberName().MatchString(name):
				return errNoLengths
			}
		}
	}
	if l.columns[lengthRole] == absent {
		return nil
	}
	if err := l.checkContents(rows[l.start:], table); err != nil || l.lengthKind != someLength {
		return err
	}
	return l.checkSizes(table)
}

// checkContents goes by what Wireshark has seen inside each packet, which may be more than its length holds.
func (l *layout) checkContents(rows []string, table [][]string) error {
	const mostly = 0.75
	cut, reports := 0, 0
	for i, row := range rows {
		length, inner := field(table[i], l.columns[lengthRole]), ""
		if payload := payloadInInfo().FindStringSubmatch(row); payload != nil {
			inner = payload[1]
		}
		if l.lengthKind == ipLength && isLengthList(length) {
			length, inner, _ = strings.Cut(length, ",")
		}
		if bytes, ok := parseLength(length); ok && atoi(inner) > int64(bytes) {
			cut++
		}
		if reportWord().MatchString(row) {
			reports++
		}
	}
	switch {
	case len(rows) < enoughRows:
	case float64(reports) >= mostly*float64(len(rows)):
		return errors.New(
			"its packets are sFlow or NetFlow datagrams, which report on samples or totals of the traffic and cannot show its bursts; " +
				"capture the packets themselves, from a mirror or a tap")
	case cut > len(rows)/4:
		return errSliced
	}
	return nil
}

// countsSeveral tells a count of packets from a column of ones, and from the numbers of the rows.
func countsSeveral(table [][]string, column int) bool {
	return !countsRows(table, column) && slices.ContainsFunc(table, func(fields []string) bool {
		count, _ := parseLength(field(fields, column))
		return count > 1
	})
}

// checkSizes knows totals by sizes that no packets have, and intervals by their even times.
func (l *layout) checkSizes(table [][]string) error {
	const largestFrame, largestJumbo, largestOffloaded = 1600, 9300, 1<<16 + 100
	const shortestIntervalNS = 100_000
	var rows, empty, large, huge, even int
	var latestNS, stepNS int64
	// Jumbo frames at even times have one size, or two.
	beyondAFrame := map[int64]bool{}
	for _, fields := range table {
		bytes, isNumber := parseFixed(field(fields, l.columns[lengthRole]), '.', 0)
		if !isNumber {
			continue
		}
		rows++
		switch {
		case bytes == 0:
			empty++
		case bytes > largestOffloaded:
			huge++
		case bytes > largestJumbo:
			large++
		case bytes > largestFrame:
			beyondAFrame[bytes] = true
		}
		timeNS, _ := new(clock{scale: l.scale, order: dayFirst}).parse(field(fields, l.clockColumn()))
		if timeNS-latestNS == stepNS && stepNS >= shortestIntervalNS {
			even++
		}
		latestNS, stepNS = timeNS, timeNS-latestNS
	}
	switch {
	case rows < enoughRows:
	case l.header == "" && countsRows(table, l.columns[lengthRole]):
		return errNoLengths
	case even > rows/2 && (empty+large+huge > rows/10 || len(beyondAFrame) > 2):
		return errTotals("intervals")
	case huge > rows/10:
		return errTotals("flows or intervals")
	case empty > rows/10:
		return errors.New("many of its lengths are 0, so they are those of payloads, without the headers; " + ExportPackets)
	}
	return nil
}

// describe says what the text was taken to hold.
func (r *Reader) describe() string {
	content := "times"
	if r.readsGaps() {
		content = "gaps"
	}
	if unit, known := map[int]string{6: "ms", 3: "µs", 0: "ns"}[r.scale]; known {
		content += " in " + unit
	}
	content += fmt.Sprintf(" in column %d", r.clockColumn()+1)
	switch column := r.columns[lengthRole] + 1; {
	case r.separator == summaryLine:
		return "tshark's summaries, with times, addresses and the lengths of frames"
	case r.Gaps:
		return content
	case r.lengthKind == ipLength:
		return content + fmt.Sprintf(", and the lengths of IP packets in column %d", column)
	default:
		return content + fmt.Sprintf(", and the lengths of frames in column %d", column)
	}
}
