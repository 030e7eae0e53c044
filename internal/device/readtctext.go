package device

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/units"
)

// A tcObject is a qdisc, a class or a filter, from tc's JSON or its text. Both are needed: in iproute2 6.1, classes ignore -j.
type tcObject struct {
	// is says "qdisc", "class" or "filter".
	is string
	// fields has each key's first value, by its name in JSON.
	fields map[string]string
	// keys are a flower filter's matches, and words those of u32.
	keys  []string
	words []u32Word
}

// A u32Word says that the packet's 32 bits at an offset have a value under a mask. The offset is -1 if it is not from the IP header.
type u32Word struct {
	value, mask uint32
	offset      int
}

func (o tcObject) kind() string   { return o.fields["kind"] }
func (o tcObject) handle() string { return o.fields["handle"] }
func (o tcObject) parent() string { return o.fields["parent"] }
func (o tcObject) has(key string) bool {
	value, found := o.fields[key]
	return found && value != "false"
}

// tcUnits turn tc's text into its JSON, which has bytes, bytes a second and microseconds.
var tcUnits = map[string]float64{
	"": 1, "p": 1, "b": 1, "Kb": 1 << 10, "Mb": 1 << 20, "Gb": 1 << 30, "us": 1, "ms": 1e3, "s": 1e6,
	"bit": 1.0 / 8, "Kbit": 1e3 / 8, "Mbit": 1e6 / 8, "Gbit": 1e9 / 8, "Tbit": 1e12 / 8,
}

// number is 0 for a key that is missing, or has no number.
func (o tcObject) number(key string) float64 {
	text, _, _ := strings.Cut(o.fields[key], "/")
	value, unit, _ := units.Split(text)
	return min(value*tcUnits[unit], 1e15)
}

func (o tcObject) whole(key string) int64 { return int64(math.Round(max(o.number(key), 0))) }

func (o *tcObject) set(key, value string) {
	if _, found := o.fields[key]; !found {
		o.fields[key] = value
	}
}

var (
	tcCommand   = regexp.MustCompile(`\btc\b.* (?:qdisc|class|filter)\b(?:.* dev ([\w.@-]+))?`)
	tcTextStart = regexp.MustCompile(`^\s*(?:(qdisc|class) (\w+) ([0-9a-f]*:[0-9a-f]*)|(filter) (?:dev|parent|protocol))(?: |$)`)
	tcJSONStart = regexp.MustCompile(`^\s*\[\s*(\{|$)`)
	tcSent      = regexp.MustCompile(`Sent \d+ bytes (\d+) pkts? \(dropped (\d+)`)
	tcFilter    = regexp.MustCompile(`pref \d+ (\w+)`)
	u32Text     = regexp.MustCompile(`match ([0-9a-f]{8})/([0-9a-f]{8}) at (\S+)`)
)

// splitTC finds the objects among prompts and other text. One that names no device has that of its command.
func splitTC(lines []string) (objects []tcObject, err error) {
	device := ""
	for i := 0; i < len(lines); {
		var found []tcObject
		taken := 1
		switch command := tcCommand.FindStringSubmatch(lines[i]); {
		case tcJSONStart.MatchString(lines[i]):
			if found, taken, err = fromJSON(lines[i:]); err != nil {
				return nil, fmt.Errorf("line %d: %w", i+1, err)
			}
		case tcTextStart.MatchString(lines[i]):
			for i+taken < len(lines) && !startsTC(lines[i+taken]) {
				taken++
			}
			found = []tcObject{fromText(lines[i : i+taken])}
		case command != nil:
			device = command[1]
		}
		for _, o := range found {
			o.set("dev", device)
		}
		objects, i = append(objects, found...), i+taken
	}
	return objects, nil
}

func startsTC(line string) bool {
	return tcTextStart.MatchString(line) || tcJSONStart.MatchString(line) || tcCommand.MatchString(line)
}

// fromText takes each word for a key, and the next for its value.
func fromText(lines []string) tcObject {
	start, text := tcTextStart.FindStringSubmatch(lines[0]), oneLine(lines)
	o := tcObject{is: start[1] + start[4], fields: map[string]string{"kind": start[2], "handle": start[3]}}
	if sent := tcSent.FindStringSubmatch(text); sent != nil {
		o.fields["packets"], o.fields["drops"] = sent[1], sent[2]
	}
	if kind := tcFilter.FindStringSubmatch(text); o.is == "filter" && kind != nil {
		o.fields["kind"] = kind[1]
	}
	for _, m := range u32Text.FindAllStringSubmatch(text, -1) {
		o.words = append(o.words, newU32Word(m[1], m[2], m[3]))
	}
	text, _, _ = strings.Cut(text, " Sent ")
	for _, line := range lines[1:] {
		if stab := strings.Fields(line); strings.Contains(line, " tsize ") {
			text = strings.Replace(text, strings.Join(stab, " "), "", 1)
			for i := 1; i < len(stab); i += 2 {
				o.set("stab."+stab[i-1], stab[i])
			}
		}
	}
	words := append(strings.Fields(text), "")
	for i, word := range words[:len(words)-1] {
		o.set(strings.TrimPrefix(word, "*"), words[i+1])
		if strings.HasPrefix(word, "diffserv") || word == "besteffort" || word == "precedence" {
			o.set("diffserv", word)
		}
		if word == "atm" || word == "ptm" {
			o.fields["atm"] = word
		}
	}
	for _, line := range lines[1:] {
		if pair := strings.Fields(line); o.kind() == "flower" && len(pair) == 2 && strings.HasPrefix(line, "  ") {
			o.keys = append(o.keys, pair[0])
		}
	}
	return o
}

func newU32Word(value, mask, offset string) u32Word {
	v, errValue := strconv.ParseUint(value, 16, 32)
	m, errMask := strconv.ParseUint(mask, 16, 32)
	at, err := strconv.Atoi(offset)
	if cmp.Or(errValue, errMask, err) != nil {
		return u32Word{0, math.MaxUint32, -1}
	}
	return u32Word{uint32(v), uint32(m), at}
}

// lineReader joins lines without their ends, since a terminal breaks JSON anywhere.
type lineReader struct {
	lines []string
	rest  string
	taken int
}

func (r *lineReader) Read(into []byte) (int, error) {
	for r.rest == "" {
		if r.taken == len(r.lines) {
			return 0, io.ErrUnexpectedEOF
		}
		r.rest, r.taken = r.lines[r.taken], r.taken+1
	}
	n := copy(into, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

// fromJSON reads one list, and says how many lines it took.
func fromJSON(lines []string) (objects []tcObject, taken int, err error) {
	source := &lineReader{lines: lines}
	var list []json.RawMessage
	if err := json.NewDecoder(source).Decode(&list); errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, 0, errors.New("the JSON that starts here is cut short; paste all of it")
	} else if err != nil {
		return nil, 0, fmt.Errorf("the JSON that starts here is broken (%w); an old tc writes it so, and then its output without -j will do",
			err)
	}
	for _, item := range list {
		o := tcObject{fields: map[string]string{}}
		tokens := json.NewDecoder(bytes.NewReader(item))
		tokens.UseNumber()
		o.flatten(tokens, "", "")
		switch {
		case o.has("class"):
			o.is, o.fields["kind"] = "class", o.fields["class"]
		case o.has("pref"):
			o.is = "filter"
		case o.has("kind") && o.has("handle"):
			o.is = "qdisc"
		default:
			continue
		}
		objects = append(objects, o)
	}
	return objects, source.taken, nil
}

// flatten reads one value of valid JSON. It goes by tokens, since u32 repeats the key "match".
func (o *tcObject) flatten(tokens *json.Decoder, within, key string) {
	token, _ := tokens.Token()
	delimiter, nested := token.(json.Delim)
	if within == "keys" {
		o.keys = append(o.keys, key)
	}
	if !nested {
		switch within {
		case "", "options", "stats", "keys", "match":
			o.set(key, fmt.Sprint(token))
		case "stab":
			o.set("stab."+key, fmt.Sprint(token))
		}
		return
	}
	inner := o
	if key == "match" {
		inner = &tcObject{fields: map[string]string{}}
	}
	for tokens.More() {
		name := "-"
		if delimiter == '{' {
			token, _ := tokens.Token()
			name = fmt.Sprint(token)
		}
		inner.flatten(tokens, key, name)
	}
	_, _ = tokens.Token() // the closing bracket
	if key == "match" {
		o.words = append(o.words, newU32Word(inner.fields["value"], inner.fields["mask"], inner.fields["offmask"]+inner.fields["off"]))
	}
}
