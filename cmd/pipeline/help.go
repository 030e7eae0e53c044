package main

import (
	"cmp"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit"
)

// groupKey marks a flag with the heading that it stands under.
const groupKey = "group"

var flagGroups = []bufferfit.Group{bufferfit.Link, bufferfit.Question, "", bufferfit.Counting,
	bufferfit.Discipline, bufferfit.Selecting, bufferfit.Reading, bufferfit.Fitting}

// groupedFlags lists a command's flags under their headings, each in the order in which they were added.
func groupedFlags(cmd *cobra.Command) string {
	sets := map[bufferfit.Group]*pflag.FlagSet{}
	cmd.Flags().SortFlags = false
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		group := bufferfit.Group(strings.Join(f.Annotations[groupKey], ""))
		if sets[group] == nil {
			sets[group] = &pflag.FlagSet{}
		}
		if cmd.LocalFlags().Lookup(f.Name) != nil {
			sets[group].AddFlag(f)
		}
	})
	var sections []string
	for _, group := range flagGroups {
		if set := sets[group]; set != nil && set.HasFlags() {
			sections = append(sections, cmp.Or(string(group), "Flags")+":\n"+set.FlagUsages())
		}
	}
	return strings.Join(sections, "\n")
}

var setUpCobra = sync.OnceFunc(func() {
	cobra.EnableCommandSorting = false
	cobra.AddTemplateFunc("groupedFlags", groupedFlags)
})

// groupHelp sorts the commands by who uses them, and each one's flags by what they are about.
func groupHelp(root *cobra.Command) {
	setUpCobra()
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), "Flags:\n{{.LocalFlags.FlagUsages ", "{{groupedFlags . ", 1))
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range commands {
		cmd.GroupID = title
	}
	root.AddCommand(commands...)
}
