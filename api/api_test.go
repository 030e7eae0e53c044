// Package api_test holds the library and the command to what was recorded of them.
package api_test

import (
	"cmp"
	"flag"
	"fmt"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

var update = flag.Bool("update", false, "add what is new to the records")

// compare fails for what has gone even with -update: breaking a promise takes an edit of the record.
func compare(t *testing.T, record string, now []string) {
	text, err := os.ReadFile(record)
	if err != nil && !*update {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range promised {
		if !slices.Contains(now, line) {
			t.Errorf("BROKEN PROMISE: removed or changed: %s", line)
		}
	}
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(promised, now))))
	if *update {
		if err := os.WriteFile(record, []byte(strings.Join(all, "\n")+"\n"), 0o666); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range all {
		if !slices.Contains(promised, line) {
			t.Errorf("new: %s; to promise it for good, run: go test ./api -update", line)
		}
	}
}

// watchSources tells the test cache what the go command reads on this test's behalf.
func watchSources(t *testing.T) {
	for _, pattern := range []string{"../*.go", "../*/*.go", "../cmd/*/*.go"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			if _, err := os.Stat(path); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestTheLibraryKeepsItsPromises(t *testing.T) {
	watchSources(t)
	loaded, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: ".."}, "./...")
	if err != nil || packages.PrintErrors(loaded) > 0 {
		t.Fatalf("cannot load the packages: %v", err)
	}
	var lines []string
	for _, p := range loaded {
		if p.Name == "main" || strings.Contains(p.PkgPath, "/internal/") {
			continue
		}
		for _, name := range p.Types.Scope().Names() {
			if object := p.Types.Scope().Lookup(name); object.Exported() {
				lines = append(lines, describe(p.Name+"."+name, object)...)
			}
		}
	}
	compare(t, "library.txt", byFirstNames(lines, loaded))
}

var qualifiedName = regexp.MustCompile(`\b\w+\.\w+`)

// byFirstNames spells a type that has moved by its alias, in the lines of the package that has the alias.
func byFirstNames(lines []string, loaded []*packages.Package) []string {
	aliases := map[[2]string]string{}
	for _, p := range loaded {
		for _, name := range p.Types.Scope().Names() {
			if alias, ok := p.Types.Scope().Lookup(name).Type().(*types.Alias); ok {
				aliases[[2]string{p.Name, spell(alias.Rhs())}] = spell(alias)
			}
		}
	}
	for i, line := range lines {
		owner, _, _ := strings.Cut(line, ".")
		lines[i] = qualifiedName.ReplaceAllStringFunc(line, func(name string) string { return cmp.Or(aliases[[2]string{owner, name}], name) })
	}
	return lines
}

func describe(name string, object types.Object) []string {
	switch object := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("%s const %s = %s", name, spell(object.Type()), object.Val())}
	case *types.TypeName:
		return describeType(name, object.Type())
	}
	return []string{name + " " + spell(object.Type())}
}

func describeType(name string, typ types.Type) []string {
	lines := []string{name + " type " + spell(typ.Underlying())}
	if fields, ok := typ.Underlying().(*types.Struct); ok {
		lines[0] = name + " type struct"
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				line := fmt.Sprintf("%s.%s field %s", name, field.Name(), spell(field.Type()))
				if key, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get("json"), ","); key != "" {
					line += " json:" + key
				}
				lines = append(lines, line)
			}
		}
	}
	for selection := range types.NewMethodSet(types.NewPointer(typ)).Methods() {
		if method := selection.Obj(); method.Exported() {
			kind := "method"
			if types.NewMethodSet(typ).Lookup(method.Pkg(), method.Name()) == nil {
				kind = "pointer method"
			}
			lines = append(lines, fmt.Sprintf("%s.%s %s %s", name, method.Name(), kind, spell(method.Type())))
		}
	}
	return lines
}

// spell leaves out the names of parameters, which no caller depends on.
func spell(typ types.Type) string {
	if f, ok := typ.(*types.Signature); ok {
		unnamed := func(tuple *types.Tuple) *types.Tuple {
			var list []*types.Var
			for v := range tuple.Variables() {
				list = append(list, types.NewParam(0, nil, "", v.Type()))
			}
			return types.NewTuple(list...)
		}
		typ = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(typ, (*types.Package).Name)
}

var (
	helpCommand  = regexp.MustCompile(`(?m)^  (\w+) `)
	helpCommands = regexp.MustCompile(`(?m)^(For [a-z ]+|[A-Za-z]+ Commands):\n(  .*\n)+`)
	helpFlag     = regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[\w-]+)( \S)?`)
)

func TestTheCommandKeepsItsPromises(t *testing.T) {
	watchSources(t)
	binary := filepath.Join(t.TempDir(), "pipeline.exe")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-w", "-o", binary, "../cmd/pipeline").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	var lines []string
	var visit func(words ...string)
	visit = func(words ...string) {
		out, err := exec.CommandContext(t.Context(), binary, append(words[1:], "--help")...).Output()
		if err != nil {
			t.Fatalf("%v: %v", words, err)
		}
		name := strings.Join(words, " ")
		help, _, _ := strings.Cut(string(out), "\nGlobal Flags:")
		commands := strings.Join(helpCommands.FindAllString(help, -1), "")
		lines = append(lines, name)
		for _, found := range helpFlag.FindAllStringSubmatch(help, -1) {
			if found[2] != "" {
				found[1] += " VALUE"
			}
			lines = append(lines, name+" "+found[1])
		}
		for _, found := range helpCommand.FindAllStringSubmatch(commands, -1) {
			visit(append(slices.Clone(words), found[1])...)
		}
	}
	visit("pipeline")
	compare(t, "command.txt", slices.DeleteFunc(lines, func(line string) bool { return strings.HasSuffix(line, "--help") }))
}
