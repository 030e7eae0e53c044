//go:build slurm

package main

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// A testCluster is one Slurm node, in a network namespace that ends with the test.
type testCluster struct {
	*testing.T
	namespace string
}

// nsenter leaves the cgroups in sight, which slurmd needs and 'ip netns exec' hides.
func (c testCluster) command(line string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net=" + c.namespace}, strings.Fields(line)...)...)
}

func (c testCluster) run(line string) string {
	out, err := c.command(line).CombinedOutput()
	if err != nil {
		c.Fatalf("%s: %v\n%s", line, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (c testCluster) start(daemon *exec.Cmd) {
	var log strings.Builder
	daemon.Stdout, daemon.Stderr, daemon.WaitDelay = &log, &log, time.Second
	if err := daemon.Start(); err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() {
		_, _ = daemon.Process.Signal(syscall.SIGTERM), daemon.Wait()
		if c.Failed() {
			c.Logf("%s:\n%s", daemon, &log)
		}
	})
}

func (c testCluster) await(line, want string) {
	for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(500 * time.Millisecond) {
		out, err := c.command(line).CombinedOutput()
		if err == nil && strings.TrimSpace(string(out)) == want {
			return
		}
		if time.Now().After(deadline) {
			c.Fatalf("%s still gives %q and error %v", line, out, err)
		}
	}
}

const slurmSettings = `ClusterName=test
SlurmctldHost=HOST(127.0.0.1)
SlurmUser=root
AuthInfo=socket=DIR/munge.socket
StateSaveLocation=DIR/state
SlurmdSpoolDir=DIR/spool
SlurmctldPidFile=DIR/slurmctld.pid
SlurmdPidFile=DIR/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=HOST NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
`

func startCluster(t *testing.T, dir string) testCluster {
	if self, err := user.Current(); err != nil || self.Uid != "0" {
		t.Fatal("this test needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2")
	}
	c := testCluster{T: t}
	holder := exec.Command("sleep", "infinity")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	c.start(holder)
	c.namespace = fmt.Sprintf("/proc/%d/ns/net", holder.Process.Pid)
	// Slurm resolves no address on a host that has only its loopback.
	for _, step := range []string{"link set lo up", "link add near type veth peer name far",
		"address add 192.0.2.1/24 dev near", "link set near up", "link set far up"} {
		c.run("ip " + step)
	}
	putFile(t, "slurm.conf", strings.NewReplacer("HOST", c.run("hostname -s"), "DIR", dir).Replace(slurmSettings))
	t.Setenv("SLURM_CONF", filepath.Join(dir, "slurm.conf"))
	c.run("mkdir state spool")
	c.run("mungekey --create --keyfile munge.key")
	c.start(c.command(
		strings.ReplaceAll(
			"munged --foreground --force --key-file DIR/munge.key --socket DIR/munge.socket --pid-file DIR/munge.pid --seed-file DIR/munge.seed",
			"DIR", dir)))
	c.await("test -S munge.socket", "")
	c.start(c.command("slurmctld -D"))
	c.start(c.command("slurmd -D"))
	c.await("sinfo --noheader --format=%t", "idle")
	return c
}

func TestSlurmGivesTheLocalResults(t *testing.T) {
	script, _ := filepath.Abs("../../configs/batch/bufferfit.sbatch")
	dir := t.TempDir()
	installed(t)
	t.Chdir(dir)
	const nights = 6
	for day := 1; day <= nights; day++ {
		putFile(t, fmt.Sprintf("in/night-%d.txt", day), smallNight(day, 1000))
	}
	c := startCluster(t, dir)
	c.run("sbatch --array=1-5:2 " + script + " in --rate 20M --out cluster")
	c.await("squeue --noheader", "")
	if states := c.run("squeue --noheader --states=all --format=%T"); states != strings.TrimSpace(strings.Repeat("COMPLETED\n", 4)) {
		t.Errorf("three tasks and a last step ended as\n%s", states)
	}
	logs, _ := filepath.Glob("slurm-*.out")
	for _, path := range logs {
		// The tasks must have split the captures, and left the last step only the index.
		want := ", 0 skipped, 0 failed"
		if !strings.Contains(path, "_") {
			want = fmt.Sprintf("0 done, %d skipped, 0 failed", nights)
		}
		mentions(t, contentOf(t, path), want)
	}

	invoke(t, 0, "batch in --rate 20M --out local")
	files, _ := filepath.Glob("local/reports/*/*/*")
	if len(files) != 3*nights || len(logs) != 4 {
		t.Fatalf("got the files %v and the logs %v", files, logs)
	}
	for _, path := range append(files, "local/index.html", "local/nights.csv") {
		if there, err := os.ReadFile("cluster" + strings.TrimPrefix(path, "local")); err != nil || string(there) != contentOf(t, path) {
			t.Errorf("%s is not the same on the cluster: %v", path, err)
		}
	}
}
