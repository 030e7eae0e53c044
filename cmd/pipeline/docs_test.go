package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
)

var (
	fencedBlock = regexp.MustCompile("(?ms)^ *```([^\n]*)\n(.*?)^ *```")
	// Other lines, such as those that install or test, are not for this test to run.
	commandLine = regexp.MustCompile(`(?m)^ *(?:\./)?((?:pipeline|mkdir|cp) (?:.*\\\n)*.*)`)
	shellSyntax = regexp.MustCompile(`\\\n| [|>#&;].*`)
)

// The commands of a page run in order, in a folder that has samples and configs.
// In a block fenced as "sh norun" they are only checked against the flags.
func TestTheManualsCommandsRun(t *testing.T) {
	installed(t)
	pages, _ := filepath.Glob("../../docs/*.md")
	readmes, _ := filepath.Glob("../../README.md")
	if len(pages) == 0 {
		t.Fatal("found no page")
	}
	for _, page := range append(pages, readmes...) {
		t.Run(filepath.Base(page), func(t *testing.T) {
			dir := t.TempDir()
			for _, folder := range []string{"samples", "configs"} {
				if err := os.CopyFS(filepath.Join(dir, folder), os.DirFS("../../"+folder)); err != nil {
					t.Fatal(err)
				}
			}
			for _, block := range fencedBlock.FindAllStringSubmatch(contentOf(t, page), -1) {
				for _, line := range commandLine.FindAllStringSubmatch(block[2], -1) {
					switch block[1] {
					case "", "sh", "bash":
						shell := exec.CommandContext(t.Context(), "sh", "-c", line[1])
						shell.Dir = dir
						if out, err := shell.CombinedOutput(); err != nil {
							t.Fatalf("%s: %v\n%s", line[1], err, out)
						}
					case "sh norun":
						checkFlags(t, strings.Fields(shellSyntax.ReplaceAllString(line[1], " ")))
					}
				}
			}
		})
	}
}

func checkFlags(t *testing.T, words []string) {
	if words[0] != "pipeline" {
		return
	}
	root := new(app).rootCommand()
	root.InitDefaultVersionFlag()
	root.InitDefaultCompletionCmd()
	cmd, rest, err := root.Find(words[1:])
	if err == nil {
		cmd.InitDefaultHelpFlag()
		err = cmd.ParseFlags(rest)
	}
	if err != nil {
		t.Errorf("%s: %v", strings.Join(words, " "), err)
	}
}

func TestTheREADMEShowsTheRealAnswer(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("other processors round differently")
	}
	readme := contentOf(t, "../../README.md")
	flags := regexp.MustCompile(`go run ./cmd/pipeline run samples/transfers.pcap.zst (.*)`).FindStringSubmatch(readme)[1]
	sample, _ := filepath.Abs(sampleCapture)
	t.Chdir(t.TempDir())
	if stdout, _ := invoke(t, 0, "run "+sample+" "+flags); !strings.Contains(readme, "```text\n"+filepath.ToSlash(stdout)+"```") {
		t.Errorf("the README should show\n%s", stdout)
	}
}
