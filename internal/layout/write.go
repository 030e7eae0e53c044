package layout

import (
	"encoding/json"
	"fmt"
	"iter"
	"regexp"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// MarshalJSON writes the file so that Parse reads it back. It leaves out what is at its default.
func (f File) MarshalJSON() ([]byte, error) {
	top := append([]string{member("format", strconv.Itoa(Format))}, members(f.keys())...)
	if f.Pool != nil {
		top = append(top, member("pool", object(members(poolKeys(f.Pool)))))
	}
	var ports []string
	for _, p := range f.Ports {
		var queues []string
		for _, c := range p.Queues {
			queue := members(classKeys(&c))
			if n, counted := f.Counted[Place{p.Name, c.Name}]; counted {
				queue = append(queue, member("counted", fmt.Sprintf(`{"packets":%d,"drops":%d}`, n.Packets, n.Drops)))
			}
			queues = append(queues, object(queue))
		}
		rate := member("rate_bps", units.ExactNumber(p.RateBPS))
		if p.RateBPS == 0 { // a device's output may not tell
			rate = member("rate_bps", "null")
		}
		p.RateBPS = 0
		ports = append(ports, object(append(members(portKeys(&p)), rate, member("queues", list(queues)))))
	}
	warnings, err := json.Marshal(append([]diag.Warning{}, f.Warnings...))
	return []byte(object(append(top, member("ports", list(ports)), member("warnings", string(warnings))))), err
}

// YAML writes the file for a person to edit, with a line for each queue, and without the warnings.
func (f File) YAML() string {
	var text strings.Builder
	fmt.Fprintln(&text, "format:", Format)
	for _, pair := range pairs(f.keys()) {
		fmt.Fprintln(&text, pair)
	}
	if f.Pool != nil {
		fmt.Fprintf(&text, "pool: {%s}\n", strings.Join(pairs(poolKeys(f.Pool)), ", "))
	}
	fmt.Fprintln(&text, "ports:")
	for _, p := range f.Ports {
		fmt.Fprintf(&text, "  - %s\n    queues:\n", strings.Join(pairs(portKeys(&p)), "\n    "))
		for _, c := range p.Queues {
			queue := pairs(classKeys(&c))
			if n, counted := f.Counted[Place{p.Name, c.Name}]; counted {
				queue = append(queue, fmt.Sprintf("counted: {packets: %d, drops: %d}", n.Packets, n.Drops))
			}
			fmt.Fprintf(&text, "      - {%s}\n", strings.Join(queue, ", "))
		}
	}
	return text.String()
}

var plainYAML = regexp.MustCompile(`^"\w[\w./-]*"$`)

func pairs(keys []Key) (found []string) {
	for name, value := range values(keys) {
		if plainYAML.MatchString(value) && !strings.EqualFold(value, `"null"`) {
			value = strings.Trim(value, `"`)
		}
		found = append(found, name+": "+value)
	}
	return found
}

// String is the same JSON, which a setting takes in place of a path.
func (f File) String() string {
	text, _ := f.MarshalJSON() // it cannot fail
	return string(text)
}

func members(keys []Key) (found []string) {
	for name, value := range values(keys) {
		found = append(found, member(name, value))
	}
	return found
}

// values yields each key that is not at its default, with its value as JSON.
func values(keys []Key) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, k := range keys {
			text := k.Value.String()
			switch {
			case text == k.Value.Default:
				continue
			case k.Value.List:
				text = "[" + text + "]"
			case k.Value.Kind != "bool" && k.Value.Kind != "number" && k.Value.Kind != "share":
				quoted, _ := json.Marshal(text) // a string cannot fail
				text = string(quoted)
			}
			if !yield(k.Name, text) {
				return
			}
		}
	}
}

func member(name, value string) string { return fmt.Sprintf("%q:%s", name, value) }
func object(members []string) string   { return "{" + strings.Join(members, ",") + "}" }
func list(items []string) string       { return "[" + strings.Join(items, ",") + "]" }
