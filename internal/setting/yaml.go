package setting

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/bufferfit/bufferfit/internal/textenc"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

// MostFileBytes bounds a file of settings.
const MostFileBytes = 1 << 20

// ParseYAML returns keys and values in turn. An error says what the file should have been.
func ParseYAML(text []byte, wanted string) ([]*yaml.Node, error) {
	if len(text) > MostFileBytes || !textenc.IsText(text) {
		return nil, errors.New("it is not " + wanted)
	}
	// A legacy code page can only be in comments and names, and YAML would refuse the whole file for it.
	text = bytes.ToValidUTF8(bytes.TrimRight(textenc.Decode(text), "\x1a"), []byte("\ufffd"))
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var settings []*yaml.Node
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return settings, nil
		} else if err != nil {
			return nil, fmt.Errorf("%s; write each setting as 'name: value', and indent with spaces",
				usertext.Terminal(strings.TrimPrefix(err.Error(), "yaml: ")))
		}
		root := document.Content[0]
		if root.Kind != yaml.MappingNode && root.Tag != "!!null" {
			return nil, fmt.Errorf("line %d: write each setting as 'name: value', with a space after the colon", root.Line)
		}
		settings = append(settings, root.Content...)
	}
}

// ReadFile reads no more than shows a file to be too long.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	return io.ReadAll(io.LimitReader(file, MostFileBytes+1))
}

var booleanWords = map[string]string{"yes": "true", "on": "true", "no": "false", "off": "false"}

// A Settable is a Value, or a flag's.
type Settable interface {
	Set(text string) error
	Type() string
}

// Unaliased returns what a node stands for.
func Unaliased(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// SetFromYAML passes values on as they were typed, so that a flag and a setting mean the same.
func SetFromYAML(target Settable, name string, value *yaml.Node) error {
	value = Unaliased(value)
	items := []*yaml.Node{value}
	if value.Kind == yaml.SequenceNode {
		if bound, ok := target.(*Value); !ok || !bound.List {
			return fmt.Errorf("%s takes one value, not a list", name)
		}
		items = value.Content
	}
	for _, item := range items {
		if item = Unaliased(item); item.Kind != yaml.ScalarNode || item.Tag == "!!null" {
			return fmt.Errorf("%s has no value; write one after the colon, on the same line", name)
		}
		text := item.Value
		if word, ok := booleanWords[strings.ToLower(text)]; ok && target.Type() == "bool" {
			text = word
		}
		if err := target.Set(text); err != nil {
			if strings.HasPrefix(err.Error(), "strconv.") {
				err = fmt.Errorf("%s is not a value of type %s", usertext.Excerpt(text), target.Type())
			}
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// Nearest returns the name that takes the fewest edits to reach.
func Nearest(typed string, names map[string]bool) (best string) {
	typed = strings.ToLower(typed[:min(len(typed), 64)])
	least := 0
	for name := range names {
		// A name within the other, as in "loss_target", is nearer than its length suggests.
		edits := 2 * editDistance(typed, name)
		if len(name) > 3 && strings.Contains(typed, name) || len(typed) > 2 && strings.Contains(name, typed) {
			edits = min(edits, 3)
		}
		if best == "" || edits < least || edits == least && name < best {
			best, least = name, edits
		}
	}
	return best
}

// editDistance is Levenshtein's.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
