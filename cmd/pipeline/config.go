package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/textenc"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

const (
	configFormat   = "1"
	maxConfigBytes = 1 << 20
)

// alternatives are flags that say one thing in two ways. Either on the
// command line overrides the other in the file.
var alternatives = map[string]string{"rate": "load", "load": "rate"}

// applyConfig gives the flags that the command line left alone their values from a YAML file.
func applyConfig(cmd *cobra.Command, path string) error {
	text, err := readSmallFile(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = fmt.Errorf("%w; check the path after --config", pathErr.Err)
	}
	if err == nil {
		err = applySettings(cmd, text)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", usertext.Terminal(path), err)
	}
	return nil
}

// parseSettings returns keys and values in turn.
func parseSettings(text []byte) ([]*yaml.Node, error) {
	if len(text) > maxConfigBytes || !textenc.IsText(text) {
		return nil, errors.New("it is not a YAML file of settings; name captures without --config")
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
			return nil, fmt.Errorf("%s; write each setting as 'name: value', and indent with spaces", usertext.Terminal(strings.TrimPrefix(err.Error(), "yaml: ")))
		}
		root := document.Content[0]
		if root.Kind != yaml.MappingNode && root.Tag != "!!null" {
			return nil, fmt.Errorf("line %d: write each setting as 'name: value', with a space after the colon", root.Line)
		}
		settings = append(settings, root.Content...)
	}
}

func readSmallFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	return io.ReadAll(io.LimitReader(file, maxConfigBytes+1))
}

func applySettings(cmd *cobra.Command, text []byte) error {
	settings, err := parseSettings(text)
	if err != nil {
		return err
	}
	flags, known := cmd.Flags(), settingNames(cmd.Root())
	given := map[string]bool{}
	flags.Visit(func(f *pflag.Flag) { given[f.Name], given[alternatives[f.Name]] = true, true })
	lines := map[string]int{}
	for i := 0; i < len(settings); i += 2 {
		key, value := settings[i], settings[i+1]
		switch name := key.Value; {
		case lines[name] != 0:
			err = fmt.Errorf("%s is already set on line %d; keep one of them", name, lines[name])
		case name == "format" && value.Value != configFormat:
			err = unknownFormat(value.Value)
		case !known[name]:
			err = fmt.Errorf("%s is not a setting; did you mean %s?", usertext.Excerpt(name), nearest(name, known))
		case name != "format" && flags.Lookup(name) != nil && !given[name]:
			err = setFlag(flags, name, value)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", key.Line, err)
		}
		lines[key.Value] = key.Line
	}
	return nil
}

func unknownFormat(format string) error {
	return fmt.Errorf("the file is in format %s, and this release reads format %s; use a newer release", usertext.Excerpt(format), configFormat)
}

// settingNames has the flags of all commands, since one file may serve several.
func settingNames(cmd *cobra.Command) map[string]bool {
	names := map[string]bool{"format": true}
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) { names[f.Name] = true })
	for _, sub := range cmd.Commands() {
		for name := range settingNames(sub) {
			names[name] = true
		}
	}
	delete(names, "config")
	delete(names, "help")
	return names
}

var booleanWords = map[string]string{"yes": "true", "on": "true", "no": "false", "off": "false"}

// setFlag passes values on as they were typed, so that a flag and a setting mean the same.
func setFlag(flags *pflag.FlagSet, name string, value *yaml.Node) error {
	flag, items := flags.Lookup(name), []*yaml.Node{value}
	if value.Kind == yaml.SequenceNode {
		if bound, ok := flag.Value.(*setting.Value); !ok || !bound.List {
			return fmt.Errorf("%s takes one value, not a list", name)
		}
		items = value.Content
	}
	for _, item := range items {
		if item.Kind == yaml.AliasNode {
			item = item.Alias
		}
		if item.Kind != yaml.ScalarNode || item.Tag == "!!null" {
			return fmt.Errorf("%s has no value; write one after the colon, on the same line", name)
		}
		text := item.Value
		if word, ok := booleanWords[strings.ToLower(text)]; ok && flag.Value.Type() == "bool" {
			text = word
		}
		if err := flag.Value.Set(text); err != nil {
			if strings.HasPrefix(err.Error(), "strconv.") {
				err = fmt.Errorf("%s is not a value of type %s", usertext.Excerpt(text), flag.Value.Type())
			}
			return fmt.Errorf("%s: %w", name, err)
		}
		flag.Changed = true
	}
	return nil
}

// nearest returns the name that takes the fewest edits to reach.
func nearest(typed string, names map[string]bool) (best string) {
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
