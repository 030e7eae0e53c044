package ingest

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/bufferfit/bufferfit/trace"
)

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	return must(unicode.UTF16(order, mark).NewEncoder().String(text))
}

// spellings all hold 60, 1514 and 9000 bytes, at 0, 0.25 and 1.500001 seconds after the first.
var spellings = map[string]string{
	"spaces":            "  0.0   60\n 0.25 1514\n1.500001 9000",
	"commas":            "0,60\n0.25,1514\n1.500001,9000\n",
	"length first":      "60\t0.0\n1514\t0.25\n9000\t1.500001\n",
	"numbered":          "1 0.0 60\n2 0.25 1514\n3 1.500001 9000\n",
	"decimal commas":    "Zeit;L\xe4nge\r\n0;60\r\n0,25;1514\r\n1,500001;9000\r\n",
	"quoted commas":     "time,length\n\"0,0\",60\n\"0,25\",1514\n\"1,500001\",9000\n",
	"thousands":         "time;length\n1.000,0;60\n1.000,25;1.514\n1.001,500001;9.000\n",
	"exponents":         "0.000000e+00 6.0e+01\n2.5e-01 1.514e+03\n1.500001e+00 9.0e+03\n",
	"titles and blanks": "Capture of 3 March\n\ntime,length\n,\n0,60\n\n0.25,1514\n# a note\n1.500001,9000\n,\n",
	"repeated header":   "time,length\n0,60\ntime,length\n0.25,1514\n1.500001,9000\n",
	"old Mac":           "0.0 60\r0.25 1514\r1.500001 9000\r",
	"byte-order mark":   "\ufefftime,length\n0,60\n0.25,1514\n1.500001,9000\n",
	"UTF-16":            utf16(unicode.LittleEndian, unicode.UseBOM, "0.0\t60\r\n0.25\t1514\r\n1.500001\t9000\r\n"),
	"UTF-16, no mark":   utf16(unicode.BigEndian, unicode.IgnoreBOM, "0.0\t60\n0.25\t1514\n1.500001\t9000\n"),
	"milliseconds":      "Time (ms),Size (bytes)\n0,60\n250,1514\n1500.001,9000\n",
	"nanoseconds":       "time_ns,length\n1700000000000000000,60\n1700000000250000000,1514\n1700000001500001000,9000\n",
	"gaps with lengths": "frame.time_delta\tframe.len\n0\t60\n0.25\t1514\n1.250001\t9000\n",
	"dates":             "2024-02-29T23:59:59Z,60\n2024-03-01T00:59:59.25+01:00,1514\n2024-03-01T00:00:00.500001Z,9000\n",
	"day first":         "time;length\n29.02.2024 23:59:59;60\n29.02.2024 23:59:59,25;1514\n01.03.2024 00:00:00,500001;9000\n",
	"month first":       "time,length\n2/29/2024 11:59:59 PM,60\n2/29/2024 11:59:59.25 PM,1514\n3/1/2024 12:00:00.500001 AM,9000\n",
	"tshark's dates": "Mar  1, 2024 08:10:00.000000000 CET\t60\nMar  1, " +
		"2024 08:10:00.250000000 CET\t1514\nMar  1, 2024 08:10:01.500001000 CET\t9000\n",
	"across midnight":     "23:59:59.0 60\n23:59:59.25 1514\n00:00:00.500001 9000\n",
	"fenced and coloured": "```\nTime,Length,Info\n0,60,\x1b[31ma\x1b[0m\n0.25,1514,c\n1.500001,9000,d\n```\n",
	"line end in a cell":  "Time,Length,Info\n0,60,\"a\nb\"\n0.25,1514,c\n1.500001,9000,d\n",
}

func TestTextReadsTheSameHoweverItIsSaved(t *testing.T) {
	for name, text := range spellings {
		t.Run(name, func(t *testing.T) {
			c := mustRead(t, []byte(text))
			var sinceNS []int64
			for _, timeNS := range c.Trace.TimesNS() {
				sinceNS = append(sinceNS, timeNS-c.Trace.TimesNS()[0])
			}
			if !slices.Equal(sinceNS, []int64{0, 0.25e9, 1.500001e9}) || !slices.Equal(c.Trace.Lengths(), []uint32{60, 1514, 9000}) ||
				len(c.Warnings) > 0 {
				t.Errorf("got times %v, lengths %v and warnings %v", sinceNS, c.Trace.Lengths(), c.Warnings)
			}
		})
	}
}

var refusals = map[string][]string{
	"NaN,60\n0.2,60\n0.3,60\n":                  {"line 1", "not a time"},
	"time,length\n0.1,60\n#DIV/0!,60\n0.3,60\n": {"line 3", "not a time"},
	"No.,Time,Length\n1,0.1,60\nTotal,0.1,60\n": {"line 3", "summary"},
	"0.1\n0.2\n":                                         {"reading as gaps"},
	"0.1 60\n0.2 sixty\n0.3 60\n":                        {"line 2", `"sixty"`},
	"0.1 60\n0.2 -60\n0.3 60\n":                          {"line 2", "length"},
	"0.1 60\nNaN 60\n0.3 60\n":                           {"line 2", "not a time"},
	"time,length\n0,1,60\n0,2,60\n":                      {"line 2", "decimal commas"},
	"0.1;60\n0,2;60\n0.3;60\n":                           {"line 2", "decimal mark"},
	"1700000000000 60\n1700000000001 60\n":               {"line 1", "time_ms"},
	"0.1 60\n08:10:00 60\n0.3 60\n":                      {"line 2", "one way"},
	"time,length,info\n0.1,60,a\n0.2,60,\"b\n0.3,60,c\n": {"line 3", "quote"},
	"01/02/2024 23:59:59,60\n02/02/2024 00:00:01,60\n":   {"line 2", "day or month"},
	"0.1 60\n" + strings.Repeat("7", 64<<10+1) + "\n":    {"line 2", "limit"},
}

func TestTextThatCannotBeReadNamesTheCause(t *testing.T) {
	for text, words := range refusals {
		_, err := read([]byte(text), Options{})
		wantError(t, err, words...)
	}
}

func TestAnAmbiguousDateIsNamed(t *testing.T) {
	wantWarning(t, mustRead(t, []byte("01/02/2024 08:10:00,60\n01/02/2024 08:10:01,60\n")), "ambiguous_date", "01/02/2024")
}

func TestColumnsThatMayBeMistakenAreNamed(t *testing.T) {
	wantWarning(t, mustRead(t, []byte(strings.Repeat("0.002 60\n0.001 60\n", 20))), "times_like_gaps", "up and down")
	var inMS strings.Builder
	for i := range 500 {
		fmt.Fprintf(&inMS, "%.3f,1500\n", float64(i)*0.813)
	}
	wantWarning(t, mustRead(t, []byte("time,length\n"+inMS.String())), "unit_assumed", "may be milliseconds")
	if c := mustRead(t, []byte("time_ms,length\n"+inMS.String())); len(c.Warnings) > 0 {
		t.Errorf("got warnings %v", c.Warnings)
	}
	whole := strings.Repeat("5000000 60\n", 40)
	wantWarning(t, mustRead(t, []byte(whole)), "unit_assumed", "taken as seconds")
	if c := mustRead(t, []byte("time_s length\n"+whole)); len(c.Warnings) > 0 {
		t.Errorf("got warnings %v", c.Warnings)
	}
}

func TestWiresharksProtocolIsNotTheIPProtocol(t *testing.T) {
	for header, want := range map[string]uint8{"Time,Protocol,Length,Info": 0, "time,protocol,length,note": trace.TCP} {
		if got := mustRead(t, []byte(header+"\n0.1,TCP,60,a\n")).Trace.Packet(0).Flow.Protocol; got != want {
			t.Errorf("%s: got protocol %d, want %d", header, got, want)
		}
	}
}

func TestGaps(t *testing.T) {
	for _, text := range []string{"0.25\n0\n1.5\n", "gap\r\n0,25\r\n0\r\n1,5\r\n", "iat_ms\n250\n0\n1500"} {
		c := must(read([]byte(text), Options{Gaps: true}))
		if got := c.Trace.TimesNS(); !slices.Equal(got, []int64{0, 0.25e9, 0.25e9, 1.75e9}) || c.Trace.Lengths() != nil {
			t.Errorf("%q: got times %v and lengths %v", text, got, c.Trace.Lengths())
		}
	}
	_, err := read([]byte("0.1\n-0.2\n0.3\n"), Options{Gaps: true})
	wantError(t, err, "line 2", "not a gap")
	_, err = read(plainPcap(randomFrames(1, 1)), Options{Gaps: true})
	wantError(t, err, "reading as gaps", "pcap")
}

func TestAColumnOfClasses(t *testing.T) {
	got := mustRead(t, []byte("time;length;dscp\n0.1;60;46\n0.2;60;46.0\n0.3;60;EF\n0.4;60;46,0\n0.5;60;\n")).Trace.TOS()
	if !slices.Equal(got, []trace.TOS{46 << 2, 46 << 2, 46 << 2, 46 << 2, 0}) {
		t.Errorf("got %v", got)
	}
}
