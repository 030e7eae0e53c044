package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

const configFormat = "1"

// alternatives are flags that say one thing in two ways. Either on the
// command line overrides the other in the file.
var alternatives = map[string]string{"rate": "load", "load": "rate"}

// applyConfig gives the flags that the command line left alone their values from a YAML file.
func applyConfig(cmd *cobra.Command, path string) error {
	text, err := setting.ReadFile(path)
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
			err = fmt.Errorf("%s is not a setting; did you mean %s?", usertext.Excerpt(name), setting.Nearest(name, known))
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
	return fmt.Errorf("the file is in format %s, and this release reads format %s; use a newer release",
		usertext.Excerpt(format), configFormat)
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

func parseSettings(text []byte) ([]*yaml.Node, error) {
	return setting.ParseYAML(text, "a YAML file of settings; name captures without --config")
}

func setFlag(flags *pflag.FlagSet, name string, value *yaml.Node) error {
	flag := flags.Lookup(name)
	flag.Changed = true
	return setting.SetFromYAML(flag.Value, name, value)
}
