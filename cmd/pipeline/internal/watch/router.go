// Package watch reads a Linux port's queue and counters, and captures its packets, with tc and tcpdump. It changes nothing on the device.
package watch

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/port"
)

// A Port is an interface of this machine, or of the one that a command leads to.
type Port struct {
	name string
	via  []string
}

// ssh hands its arguments to a shell, so a name must mean nothing to one.
var interfaceName = regexp.MustCompile(`^[A-Za-z0-9][\w.@-]{0,14}$`)

// NewPort splits via into words as a shell would, with quotes, but expands nothing.
func NewPort(name, via string) (Port, error) {
	if !interfaceName.MatchString(name) {
		return Port{}, fmt.Errorf("%s is not the name of a Linux interface; give one such as eth0, from 'ip link'", usertext.Excerpt(name))
	}
	p := Port{name: name}
	if rest := shellWord.ReplaceAllString(via, ""); strings.TrimSpace(rest) != "" {
		return p, errors.New("--via has a quote that is not closed")
	}
	for _, word := range shellWord.FindAllString(via, -1) {
		p.via = append(p.via, quoted.ReplaceAllString(word, "$1$2"))
	}
	return p, nil
}

var (
	quoted    = regexp.MustCompile(`'([^']*)'|"([^"]*)"`)
	shellWord = regexp.MustCompile(`(?:[^\s'"]|'[^']*'|"[^"]*")+`)
)

func (p Port) private() diag.Name {
	return diag.Name{Kind: diag.Private, Text: p.name, Key: "the port"}
}

// command stops with its context, together with what it started, and is killed if it does not.
func (p Port) command(ctx context.Context, words ...string) *exec.Cmd {
	const patience = 3 * time.Second
	words = slices.Concat(p.via, words)
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Cancel, cmd.WaitDelay = func() error { return terminate(cmd.Process) }, patience
	return cmd
}

// terminate also reaches the children of a wrapper that passes no signal on.
// A process group would do that too, but would keep sudo and ssh from asking for a password.
func terminate(process *os.Process) error {
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", process.Pid)) // only Linux has it
	for child := range strings.FieldsSeq(string(children)) {
		pid, _ := strconv.Atoi(child)
		if found, err := os.FindProcess(pid); err == nil && pid > 0 {
			_ = terminate(found) // sudo's child is another user's, and sudo passes the signal on
		}
	}
	return process.Signal(syscall.SIGTERM)
}

func (p Port) output(ctx context.Context, words ...string) ([]byte, error) {
	var complaint bytes.Buffer
	cmd := p.command(ctx, words...)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, p.explain(words[0], err, complaint.String())
	}
	return out, nil
}

var (
	saysMissingPort    = regexp.MustCompile(`(?i)cannot find device|no such device`)
	saysDown           = regexp.MustCompile(`(?i)not up|network is down|went down`)
	saysDenied         = regexp.MustCompile(`(?i)permission|not permitted|password is required|not in the sudoers|not allowed to`)
	saysMissingProgram = regexp.MustCompile(`(?i)(tc|tcpdump)\b.*(not found|no such file)`)
)

// explain gives the cure for a program's failure.
func (p Port) explain(program string, err error, complaint string) error {
	said := diag.Name{Kind: diag.Private, Text: usertext.Terminal(strings.Join(strings.Fields(complaint), " ")), Key: "its words are hidden"}
	if said.Text == "" {
		said.Text = err.Error()
	}
	_, ran := errors.AsType[*exec.ExitError](err)
	switch {
	case !ran && len(p.via) > 0:
		return diag.Errorf("the first word of --via cannot be run (%s); check it", said)
	case errors.Is(err, exec.ErrNotFound) || saysMissingProgram.MatchString(complaint):
		from := map[string]string{"tc": "iproute2 (OpenWrt's tc-tiny)", "tcpdump": "tcpdump (OpenWrt's tcpdump-mini)"}[program]
		return diag.Errorf("%s is not installed, or not on the PATH; install the package %s, or give --via sudo if it is in /usr/sbin",
			program, from)
	case saysMissingPort.MatchString(complaint):
		return diag.Errorf("there is no interface %s; 'ip link' lists them", p.private())
	case saysDown.MatchString(complaint):
		return diag.Errorf("%s is down; bring it up, or name the port that carries the traffic", p.private())
	case saysDenied.MatchString(complaint):
		return diag.Errorf("%s was denied permission (%s); capturing takes root, so give --via sudo, or --via 'ssh root@router' with a key",
			program, said)
	}
	return diag.Errorf("%s failed (%s); try it by hand, after the words of --via if there are any", program, said)
}

// Read returns the port's queues with their counters. Its rate is its shaper's, or else the speed of its link, or else 0.
func (p Port) Read(ctx context.Context) (layout.File, error) {
	text, err := p.show(ctx, "qdisc")
	if err != nil {
		return layout.File{}, err
	}
	for _, more := range []string{"class", "filter"} {
		if bytes.Contains(text, []byte("htb")) {
			out, err := p.show(ctx, more)
			if text = append(text, out...); err != nil {
				return layout.File{}, err
			}
		}
	}
	ports, err := device.Read(slices.Concat([]byte("tc qdisc show dev "+p.name+"\n"), text))
	if err != nil && bytes.Contains(text, []byte("noqueue")) {
		return layout.File{}, diag.Errorf("%s has no queue of its own (noqueue); name the interface under it, which has", p.private())
	}
	if err != nil {
		return layout.File{}, diag.Errorf("the output of tc for %s: %w", p.private(), err)
	}
	return ports[0], nil
}

// show falls back on text, for a tc that has no JSON or writes it wrongly.
func (p Port) show(ctx context.Context, what string) ([]byte, error) {
	out, err := p.output(ctx, "tc", "-s", "-d", "-j", what, "show", "dev", p.name)
	if err != nil || !json.Valid(out) {
		out, err = p.output(ctx, "tc", "-s", "-d", what, "show", "dev", p.name)
	}
	return append(out, '\n'), err
}

// Complete adds what tc does not print: the speed of a link that is not shaped, and the limit of the kernel's default queue.
func (p Port) Complete(ctx context.Context, f *layout.File) {
	if f.RateBPS() == 0 {
		if megabits := p.attribute(ctx, "speed"); megabits > 0 {
			f.SetRate(1e6 * float64(megabits))
			f.Warnings = append(f.Warnings, diag.Approximated.Warn("if the link is slower further on, give that as --rate, with --at-provider",
				"%s has no shaper, so its rate is its speed of %s, and its driver's ring holds packets too", p.private(), units.Rate(f.RateBPS())))
		}
	}
	if queues := f.Ports[0].Queues; len(queues) == 1 && slices.ContainsFunc(f.Warnings, diag.NoLimit.Matches) {
		if packets := p.attribute(ctx, "tx_queue_len"); packets > 0 {
			queues[0].Size = port.Size{Unit: port.Packets, N: packets + 1}
			f.Warnings = slices.DeleteFunc(f.Warnings, diag.NoLimit.Matches)
		}
	}
}

// attribute is 0 if the kernel does not tell.
func (p Port) attribute(ctx context.Context, name string) int64 {
	out, _ := p.output(ctx, "cat", "/sys/class/net/"+p.name+"/"+name)
	n, _ := strconv.ParseInt(strings.TrimSpace(string(out)), 10, 32)
	return n
}
