package layout

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/bufferfit/bufferfit/internal/units"
)

// MarshalJSON writes the file so that Parse reads it back. It leaves out what is at its default.
func (f File) MarshalJSON() ([]byte, error) {
	top := append([][]byte{member("format", strconv.Itoa(Format))}, members(f.keys())...)
	if f.Pool != nil {
		top = append(top, member("pool", object(members(poolKeys(f.Pool)))))
	}
	var ports [][]byte
	for _, p := range f.Ports {
		var queues [][]byte
		for _, c := range p.Queues {
			queues = append(queues, []byte(object(members(classKeys(&c)))))
		}
		rate := member("rate_bps", units.ExactNumber(p.RateBPS))
		p.RateBPS = 0
		ports = append(ports, []byte(object(append(members(portKeys(&p)), rate, member("queues", list(queues))))))
	}
	return []byte(object(append(top, member("ports", list(ports))))), nil
}

// String is the same JSON, which a setting takes in place of a path.
func (f File) String() string {
	text, _ := f.MarshalJSON() // it cannot fail
	return string(text)
}

func members(keys []Key) (found [][]byte) {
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
		found = append(found, member(k.Name, text))
	}
	return found
}

func member(name, value string) []byte { return fmt.Appendf(nil, "%q:%s", name, value) }
func object(members [][]byte) string   { return "{" + string(bytes.Join(members, []byte(","))) + "}" }
func list(items [][]byte) string       { return "[" + string(bytes.Join(items, []byte(","))) + "]" }
