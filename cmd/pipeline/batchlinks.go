package main

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/charmap"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/cmd/pipeline/internal/batch"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/textenc"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/report"
)

// nightlyFields leaves out the counters, which are of one capture.
func nightlyFields(s *bufferfit.Settings) []bufferfit.Field {
	return slices.DeleteFunc(s.Fields(), func(f bufferfit.Field) bool { return f.Group == bufferfit.Counting })
}

// readLinks reads a links' file. Without one, all captures are of one link.
func readLinks(file string, common bufferfit.Settings) (links []batch.Link, warnings warningList, err error) {
	if file == "" {
		link, err := newLink("default", []string{"*"}, common)
		return []batch.Link{link}, nil, err
	}
	text, err := setting.ReadFile(file)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w; check the path after --links", usertext.Terminal(file), errors.Unwrap(err))
	}
	if decoded := textenc.Decode(text); len(text) <= setting.MostFileBytes && !utf8.Valid(decoded) {
		text = fromWindows1252(decoded)
		warnings = warningList{diag.EncodingAssumed.Warn("save it as UTF-8",
			"%s is not in UTF-8, and its encoding is taken to be Windows-1252", usertext.Terminal(file))}
	}
	links, err = parseLinks(text, common)
	if err != nil { // the fault is the file's, and so no usageError
		return nil, nil, errors.New(usertext.Terminal(file) + ": " + err.Error())
	}
	return links, warnings, nil
}

// fromWindows1252 keeps what is UTF-8 already, since two editors may have been at one file.
func fromWindows1252(text []byte) (decoded []byte) {
	for len(text) > 0 {
		letter, size := utf8.DecodeRune(text)
		if size == 1 {
			letter = charmap.Windows1252.DecodeByte(text[0])
		}
		decoded, text = utf8.AppendRune(decoded, letter), text[size:]
	}
	return decoded
}

func parseLinks(text []byte, common bufferfit.Settings) (links []batch.Link, err error) {
	const form = "write 'links:', and under it each link as '- name: uplink' with its 'files:' and 'rate:'"
	pairs, err := parseSettings(text)
	if err != nil {
		return nil, err
	}
	for pair := range slices.Chunk(pairs, 2) {
		switch key, value := pair[0], pair[1]; {
		case key.Value == "format" && value.Value != configFormat:
			return nil, fmt.Errorf("line %d: %w", key.Line, unknownFormat(value.Value))
		case key.Value == "format":
		case key.Value != "links" || value.Kind != yaml.SequenceNode:
			return nil, fmt.Errorf("line %d: %s", key.Line, form)
		default:
			for _, node := range value.Content {
				link, err := parseLink(node, common)
				if err != nil {
					return nil, err
				}
				if slices.ContainsFunc(links, func(l batch.Link) bool { return l.Name == link.Name }) {
					return nil, fmt.Errorf("line %d: there is a link %s already; list all its patterns under one 'files:'", node.Line, link.Name)
				}
				links = append(links, link)
			}
		}
	}
	if len(links) == 0 {
		return nil, errors.New("it has no link; " + form)
	}
	return links, nil
}

func parseLink(node *yaml.Node, common bufferfit.Settings) (link batch.Link, err error) {
	if node.Kind != yaml.MappingNode {
		return link, fmt.Errorf("line %d: start each link with '- name:', and put its settings below", node.Line)
	}
	var name string
	var patterns []string
	var shared bool
	var own bufferfit.Settings
	keys, inherited := new(cobra.Command), common.Texts()
	addFlags(keys, nightlyFields(&own)...)
	keys.Flags().StringVar(&name, "name", "", "")
	keys.Flags().BoolVar(&shared, "shared", false, "")
	files := setting.New("", func() string { return "" }, func(pattern string) error { patterns = append(patterns, pattern); return nil })
	files.List = true
	keys.Flags().Var(files, "files", "")
	for pair := range slices.Chunk(node.Content, 2) {
		switch key, flag := pair[0].Value, keys.Flags().Lookup(pair[0].Value); {
		case flag == nil:
			err = fmt.Errorf("%s is not a link's setting; did you mean %s?", usertext.Excerpt(key), setting.Nearest(key, settingNames(keys)))
		case flag.Changed:
			err = fmt.Errorf("%s is already set for this link; keep one of them, or start the next link with '-'", key)
		case key == "anonymize":
			err = errors.New("links share one index; give --anonymize to the whole run")
		default:
			err = setFlag(keys.Flags(), key, pair[1])
			inherited[key], inherited[alternatives[key]] = "", ""
		}
		if err != nil {
			return link, fmt.Errorf("line %d: %w", pair[0].Line, err)
		}
	}
	if own.Layout != "" { // it says more of this link than the flags do
		inherited["rate"], inherited["load"], inherited["buffer"] = "", "", ""
		for name := range common.Texts(bufferfit.Discipline) {
			inherited[name] = ""
		}
	}
	if err = own.Set(inherited); err == nil {
		link, err = newLink(name, patterns, own)
		link.Shared = shared
	}
	if err != nil {
		return link, fmt.Errorf("line %d: %w", node.Line, withFlags(keys, err))
	}
	return link, nil
}

func newLink(name string, patterns []string, s bufferfit.Settings) (link batch.Link, err error) {
	if name == "" || len(patterns) == 0 {
		return link, errors.New("a link needs a 'name:' and its 'files:'")
	}
	for _, pattern := range patterns {
		if _, err := path.Match(pattern, ""); err != nil {
			return link, fmt.Errorf("%s is not a pattern; write it as uplink-*.pcap, and close each [", usertext.Excerpt(pattern))
		}
	}
	if s, err = s.ReadLayouts(); err != nil {
		return link, err
	}
	o := s.Advice
	if err := s.Check(); err != nil {
		return link, usageError{err}
	}
	link = batch.Link{Name: usertext.Terminal(name), Patterns: patterns, Settings: s, Study: studyWith(s)}
	return link, (&linkFlags{rateBPS: o.RateBPS, load: o.Load}).checkRate()
}

func studyWith(s bufferfit.Settings) batch.Study {
	return func(ctx context.Context, path string) (batch.Night, func(string) error, error) {
		var recording batch.Recording
		s.Inspect = func(recorded ingest.Capture) error {
			recording.Add(recorded.Trace)
			return nil
		}
		result, err := s.Run(ctx, path)
		if err != nil {
			return batch.Night{}, nil, err
		}
		return batch.NightOf(result, recording), func(dir string) error { return report.Write(dir, result) }, nil
	}
}
