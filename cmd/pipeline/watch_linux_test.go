package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bufferfit/bufferfit/advise"
)

// A lab is a server, a router and a client, each in a network namespace of its own. The router's port "wan" is the bottleneck.
type lab struct {
	*testing.T
	prefix string
}

const labWiring = `
ip -n $S link add up0 type veth peer name lan netns $R
ip -n $R link add wan type veth peer name down0 netns $C
ip -n $S address add 192.0.2.2/24 dev up0; ip -n $R address add 192.0.2.1/24 dev lan
ip -n $R address add 198.51.100.1/24 dev wan; ip -n $C address add 198.51.100.2/24 dev down0
ip -n $S link set up0 gso_max_segs 1 up; ip -n $R link set lan up; ip -n $R link set wan up; ip -n $C link set down0 up
ip -n $S route add default via 192.0.2.1 congctl reno; ip -n $C route add default via 198.51.100.1
ip netns exec $R sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'
tc -n $R qdisc add dev wan root handle 1: tbf rate 20mbit burst 3100 limit 100000
tc -n $R qdisc add dev wan parent 1:1 pfifo limit 12`

func newLab(t *testing.T) lab {
	l := lab{t, fmt.Sprint("bufferfit-test-", os.Getpid(), "-")}
	for _, program := range []string{"ip", "tc", "tcpdump"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skip("this needs " + program)
		}
	}
	for _, host := range []string{"S", "R", "C"} {
		if out, err := exec.Command("ip", "netns", "add", l.prefix+host).CombinedOutput(); err != nil {
			t.Skipf("this needs root, for network namespaces: %s", out)
		}
		t.Cleanup(func() { _ = exec.Command("ip", "netns", "delete", l.prefix+host).Run() })
	}
	script := os.Expand(labWiring, func(host string) string { return l.prefix + host })
	if out, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil {
		t.Skipf("this needs veth and tbf: %s", out)
	}
	return l
}

// inside runs a function on a thread that ends with it, so that its sockets are the host's.
func (l lab) inside(host string, run func()) {
	go func() {
		runtime.LockOSThread()
		space, err := os.Open("/run/netns/" + l.prefix + host)
		if err == nil {
			err = unix.Setns(int(space.Fd()), unix.CLONE_NEWNET)
			_ = space.Close()
		}
		if err != nil {
			l.Error(err)
			return
		}
		run()
	}()
}

// download has the client fetch 60 kB about a dozen times a second, until the test ends.
func (l lab) download() {
	const address = "192.0.2.2:8000"
	ctx := l.Context()
	l.inside("S", func() {
		listener, err := net.Listen("tcp4", address)
		if err != nil {
			return // the port then stays idle, and the test fails
		}
		context.AfterFunc(ctx, func() { _ = listener.Close() })
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			go func() {
				_, _ = c.Write(make([]byte, 60_000))
				_ = c.Close()
			}()
		}
	})
	l.inside("C", func() {
		for random := rand.New(rand.NewPCG(1, 2)); ctx.Err() == nil; time.Sleep(time.Duration(40+random.IntN(80)) * time.Millisecond) {
			if c, err := net.DialTimeout("tcp4", address, time.Second); err == nil {
				go func() {
					_, _ = io.Copy(io.Discard, c)
					_ = c.Close()
				}()
			}
		}
	})
}

func (l lab) watch(ctx context.Context, status int, flags string) (stdout, stderr string) {
	l.Helper()
	var out, errs strings.Builder
	args := append([]string{"watch", "--via", "ip netns exec " + l.prefix + "R"}, strings.Fields(flags)...)
	if got := execute(ctx, args, nil, &out, &errs); got != status {
		l.Fatalf("%s: exit status %d\n%s%s", flags, got, &out, &errs)
	}
	if left, err := exec.Command("ip", "netns", "pids", l.prefix+"R").Output(); err != nil || len(left) > 0 {
		l.Errorf("%s: the processes %s are left (%v)", flags, left, err)
	}
	return out.String(), errs.String()
}

func TestWatchPasteAndConfirm(t *testing.T) {
	l := newLab(t)
	t.Chdir(t.TempDir())
	for flags, want := range map[string]string{"wan --for 0.1s": "wan is idle",
		"gone": "there is no interface gone", "lan": "has no queue of its own"} {
		_, stderr := l.watch(t.Context(), exitFailed, flags)
		mentions(t, stderr, want)
	}
	l.download()
	stdout, _ := l.watch(t.Context(), 0, "wan --for 10s --loss 0.5% --brief --out before --keep before.pcapng --json")
	before := decoded[advise.Result](t, stdout)
	if before.Action != advise.Resize || before.RateBPS != 20e6 || before.Current.Packets != 12 || before.Counted.LossRatio < 0.01 {
		t.Fatalf("got %s", stdout)
	}
	invoke(t, 0, "reproduce before/report.json before.pcapng")

	lines, _ := invoke(t, 0, "report before/report.json --lines linux")
	if out, err := exec.Command("ip", "netns", "exec", l.prefix+"R", "sh", "-ec", lines).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v: %s", lines, err, out)
	}
	ctrlC, cancel := context.WithTimeout(t.Context(), 8*time.Second)
	defer cancel()
	stdout, _ = l.watch(ctrlC, 0, "wan --for 1h --loss 0.5% --since before")
	if mentions(t, stdout, "The change held."); strings.Count(stdout, "\n") > 14 {
		t.Errorf("the first screen is too long:\n%s", stdout)
	}
}

// The programs here are scripts that say what the real ones do.
func TestWatchSaysWhatIsMissing(t *testing.T) {
	const tc = `echo '[{"kind":"tbf","handle":"1:","root":true,"options":{"rate":125000,"burst":3000,"lat":9000},"packets":1,"drops":0}]'`
	for _, c := range []struct {
		programs   map[string]string
		args, want string
		status     int
	}{
		{nil, "eth0", "tc is not installed", exitFailed},
		{map[string]string{"tc": tc}, "eth0", "tcpdump is not installed", exitFailed},
		{map[string]string{"tc": tc, "tcpdump": `echo "You don't have permission to capture on that device" >&2; exit 1`},
			"eth0", "--via sudo", exitFailed},
		{map[string]string{"jump": `echo "ash: $1: not found" >&2; exit 127`}, "eth0 --via jump", "tc is not installed", exitFailed},
		{map[string]string{"tc": tc}, "eth0 --at-provider", "the provider's --rate", exitUsage},
		{nil, "eth0 --via jump", "--via cannot be run", exitFailed},
		{nil, "eth0;id", "not the name of a Linux interface", exitUsage},
		{nil, "eth0 --via 'jump", "quote", exitUsage},
	} {
		bin := t.TempDir()
		for name, script := range c.programs {
			if err := os.WriteFile(filepath.Join(bin, name), []byte("#!/bin/sh\n"+script), 0o777); err != nil {
				t.Fatal(err)
			}
		}
		t.Setenv("PATH", bin)
		_, stderr := invoke(t, c.status, "watch "+c.args)
		mentions(t, stderr, c.want)
	}
}
