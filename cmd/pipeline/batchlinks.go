package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path"
	"slices"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/bufferfit/bufferfit/cmd/pipeline/internal/batch"
	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/report"
)

// links reads a links' file. Without one, all captures are of one link.
func (a *app) links(file string, common map[string]string) ([]batch.Link, error) {
	if file == "" {
		link, err := a.newLink("default", []string{"*"}, blankRunFlags(), common)
		return []batch.Link{link}, err
	}
	text, err := readSmallFile(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; check the path after --links", usertext.Terminal(file), errors.Unwrap(err))
	}
	links, err := a.parseLinks(text, common)
	if err != nil { // the fault is the file's, and so no usageError
		return nil, errors.New(usertext.Terminal(file) + ": " + err.Error())
	}
	return links, nil
}

func (a *app) parseLinks(text []byte, common map[string]string) (links []batch.Link, err error) {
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
				link, err := a.parseLink(node, common)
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

func (a *app) parseLink(node *yaml.Node, common map[string]string) (link batch.Link, err error) {
	if node.Kind != yaml.MappingNode {
		return link, fmt.Errorf("line %d: start each link with '- name:', and put its settings below", node.Line)
	}
	var name string
	var patterns []string
	f, keys := blankRunFlags(), new(cobra.Command)
	keys.Flags().AddFlagSet(f.flags)
	keys.Flags().StringVar(&name, "name", "", "")
	keys.Flags().StringArrayVar(&patterns, "files", nil, "")
	for pair := range slices.Chunk(node.Content, 2) {
		switch key, flag := pair[0].Value, keys.Flags().Lookup(pair[0].Value); {
		case flag == nil:
			err = fmt.Errorf("%s is not a link's setting; did you mean %s?", usertext.Excerpt(key), nearest(key, settingNames(keys)))
		case flag.Changed:
			err = fmt.Errorf("%s is already set for this link; keep one of them, or start the next link with '-'", key)
		case key == "anonymize":
			err = errors.New("links share one index; give --anonymize to the whole run")
		default:
			err = setFlag(keys.Flags(), key, pair[1])
		}
		if err != nil {
			return link, fmt.Errorf("line %d: %w", pair[0].Line, err)
		}
	}
	if link, err = a.newLink(name, patterns, f, common); err != nil {
		return link, fmt.Errorf("line %d: %w", node.Line, err)
	}
	return link, nil
}

// newLink takes from the common settings what f leaves open.
func (a *app) newLink(name string, patterns []string, f *runFlags, common map[string]string) (link batch.Link, err error) {
	if name == "" || len(patterns) == 0 {
		return link, errors.New("a link needs a 'name:' and its 'files:'")
	}
	for _, pattern := range patterns {
		if _, err := path.Match(pattern, ""); err != nil {
			return link, fmt.Errorf("%s is not a pattern; write it as uplink-*.pcap, and close each [", usertext.Excerpt(pattern))
		}
	}
	if err := f.complete(common); err != nil {
		return link, err
	}
	if err := f.link.checkRate(true); err != nil {
		return link, err
	}
	link = batch.Link{
		Name: usertext.Terminal(name), Patterns: patterns, RateBPS: f.link.rateBPS, Load: f.link.load,
		Buffer: f.link.buffer, Settings: f.settings(), Study: a.studyWith(f),
	}
	link.LossTarget, err = units.ParseShare(link.Settings["loss"])
	return link, err
}

func (a *app) studyWith(f *runFlags) batch.Study {
	return func(ctx context.Context, path string) (batch.Night, func(string) error, error) {
		firstNS := int64(math.MaxInt64)
		f.captures.inspect = func(recorded ingest.Capture) error {
			firstNS = min(firstNS, slices.Min(recorded.Trace.TimesNS()))
			return nil
		}
		result, err := f.result(ctx, a, []string{path})
		if err != nil {
			return batch.Night{}, nil, err
		}
		return batch.NightOf(result, firstNS), func(dir string) error { return report.Write(dir, result) }, nil
	}
}
