// Package layout reads and writes layout files: a device's ports and queues, as YAML or JSON. docs/layouts.md has the format.
package layout

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/textenc"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// Format is the version of a layout file.
const Format = 1

// A File is a layout, with the framing of its links if it names one.
type File struct {
	*port.Layout
	Framing trace.Framing
	// Platform is set if it was read from a device's output. The lines to paste are then for that, and for the port of this name.
	Platform string
	// Counted has the counters of the queues that have any.
	Counted map[Place]Counts
	// Warnings say what a device has, and the layout lacks.
	Warnings []diag.Warning
}

// UnnamedPort is what the first port is called, if nothing names it.
const UnnamedPort = "port0"

const form = "write 'ports:', and under it each port as '- rate: 20M' with its 'queues:'"

// Parse reads a layout. An error names the line, and the cure.
func Parse(text []byte) (File, error) {
	pairs, err := setting.ParseYAML(asTyped(text), "a layout; "+form)
	if err != nil {
		return File{}, err
	}
	f := File{Layout: new(port.Layout)}
	var portLines []int
	var queueLines [][]int
	err = readMap(&yaml.Node{Kind: yaml.MappingNode, Content: pairs}, "a layout", f.keys(), map[string]func(*yaml.Node) error{
		"format":   checkFormat,
		"warnings": f.readWarnings,
		"pool": func(node *yaml.Node) error {
			f.Pool = new(port.Pool)
			if err := readMap(node, "the pool", poolKeys(f.Pool), nil); err != nil {
				return err
			}
			return atLine(node, checkPool(f.Pool))
		},
		"ports": func(list *yaml.Node) error {
			return readList(list, "ports", port.MostPorts, func(node *yaml.Node) error {
				p, lines, err := f.readPort(node)
				f.Ports, portLines, queueLines = append(f.Ports, p), append(portLines, node.Line), append(queueLines, lines)
				return err
			})
		},
	})
	if err != nil {
		return File{}, err
	}
	if fault, found := errors.AsType[Fault](Check(f.Layout)); found {
		line := 1
		if fault.Queue >= 0 {
			line = queueLines[fault.Port][fault.Queue]
		} else if fault.Port >= 0 {
			line = portLines[fault.Port]
		}
		return File{}, fmt.Errorf("line %d: %w", line, fault)
	}
	return f, nil
}

var (
	codeFence     = regexp.MustCompile("(?m)^```.*")
	surrogatePair = regexp.MustCompile(`(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}`)
)

// asTyped undoes what a web page or a JSON writer does to a layout, and YAML would refuse.
func asTyped(text []byte) []byte {
	if !textenc.IsText(text) {
		return text
	}
	text = bytes.ReplaceAll(codeFence.ReplaceAll(textenc.Decode(text), nil), []byte("\u00a0"), []byte(" "))
	return surrogatePair.ReplaceAllFunc(text, func(pair []byte) []byte {
		var letter string
		_ = json.Unmarshal(fmt.Appendf(nil, `"%s"`, pair), &letter) // it is one
		return []byte(letter)
	})
}

func checkFormat(node *yaml.Node) error {
	if node.Value != strconv.Itoa(Format) {
		return atLine(node, fmt.Errorf("the file is in format %s, and this release reads format %d; use a newer release",
			usertext.Excerpt(node.Value), Format))
	}
	return nil
}

// readPort also returns the line of each queue.
func (f *File) readPort(node *yaml.Node) (p port.LayoutPort, lines []int, err error) {
	keys := append(portKeys(&p), Key{Name: "rate_bps", Value: setting.Rate(&p.RateBPS)})
	p.Name = fmt.Sprint("port", len(f.Ports))
	counted := map[int]Counts{}
	err = readMap(node, "a port", keys, map[string]func(*yaml.Node) error{"queues": func(list *yaml.Node) error {
		return readList(list, "queues", port.MostQueuesOfPort, func(node *yaml.Node) error {
			c := port.Class{Name: fmt.Sprint("queue", len(p.Queues))}
			err := readMap(node, "a queue", classKeys(&c), map[string]func(*yaml.Node) error{"counted": func(node *yaml.Node) error {
				var counts Counts
				err := readMap(node, "a queue's counters", countsKeys(&counts), nil)
				counted[len(p.Queues)] = counts
				return cmp.Or(err, atLine(node, counts.check()))
			}})
			p.Queues, lines = append(p.Queues, c), append(lines, node.Line)
			return err
		})
	}})
	for queue, counts := range counted {
		f.Count(Place{p.Name, p.Queues[queue].Name}, counts)
	}
	return p, lines, err
}

// Count adds to a queue's counters.
func (f *File) Count(place Place, counts Counts) {
	if f.Counted == nil {
		f.Counted = map[Place]Counts{}
	}
	f.Counted[place] = f.Counted[place].Plus(counts)
}

func (f *File) readWarnings(list *yaml.Node) error {
	return readList(list, "warnings", port.MostPorts*port.MostQueuesOfPort, func(node *yaml.Node) error {
		var w diag.Warning
		keys := []Key{{Name: "code", Value: text(&w.Code)}, {Name: "message", Value: text(&w.Message)}, {Name: "remedy", Value: text(&w.Remedy)}}
		err := readMap(node, "a warning", keys, nil)
		f.Warnings = append(f.Warnings,
			diag.Code(usertext.Terminal(w.Code)).Warn(usertext.Terminal(w.Remedy), "%s", usertext.Terminal(w.Message)))
		return err
	})
}

func atLine(node *yaml.Node, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("line %d: %w", node.Line, err)
}

func readList(list *yaml.Node, what string, most int, read func(*yaml.Node) error) error {
	switch list = setting.Unaliased(list); {
	case list.Kind != yaml.SequenceNode:
		return atLine(list, fmt.Errorf("%s is a list; start each item with '- ' on a line of its own", what))
	case len(list.Content) > most:
		return atLine(list, fmt.Errorf("there are %d %s, and the limit is %d; leave out those that carry no captured traffic",
			len(list.Content), what, most))
	}
	for _, item := range list.Content {
		if err := read(item); err != nil {
			return err
		}
	}
	return nil
}

// readMap sets each key, and hands each nested part to its reader.
func readMap(node *yaml.Node, what string, keys []Key, parts map[string]func(*yaml.Node) error) error {
	if node = setting.Unaliased(node); node.Kind != yaml.MappingNode {
		return atLine(node, fmt.Errorf("write %s as 'key: value' pairs, with a space after each colon", what))
	}
	known, lines := map[string]bool{}, map[string]int{}
	for _, key := range keys {
		known[key.Name] = true
	}
	for name := range parts {
		known[name] = true
	}
	for pair := range slices.Chunk(node.Content, 2) {
		name, err := pair[0].Value, error(nil)
		switch at := slices.IndexFunc(keys, func(k Key) bool { return k.Name == name }); {
		case lines[name] != 0:
			err = atLine(pair[0], fmt.Errorf("%s is already set on line %d; keep one of them, or start the next item with '- '", name, lines[name]))
		case at >= 0:
			err = atLine(pair[0], setting.SetFromYAML(keys[at].Value, name, pair[1]))
		case parts[name] != nil:
			err = parts[name](pair[1])
		default:
			err = atLine(pair[0], fmt.Errorf("%s is not a key of %s; check its indent, or did you mean %s?",
				usertext.Excerpt(name), what, setting.Nearest(name, known)))
		}
		if lines[name] = pair[0].Line; err != nil {
			return err
		}
	}
	return nil
}

// SetRate gives its rate to a file's only port, which a device's output may have left without.
func (f *File) SetRate(rateBPS float64) {
	f.Layout = f.Clone()
	f.Ports[0].RateBPS = rateBPS
	f.Warnings = slices.DeleteFunc(slices.Clone(f.Warnings), diag.NoRate.Matches)
}
