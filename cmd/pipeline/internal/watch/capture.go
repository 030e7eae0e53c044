package watch

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/layout"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

// snapBytes holds TCP's options over IPv6 and a VLAN tag.
const snapBytes = 128

// A tap is tcpdump on one direction. Two are needed since a pcap file has no directions, and a bridge's addresses tell none.
type tap struct {
	file *os.File
	// listening is closed once it captures, and done once it has ended. Only then are the rest set.
	listening, done chan struct{}
	said            string
	err             error
}

// startTap lets tcpdump end by itself, since no signal passes through ssh. It looks at the clock when a packet comes, in whole seconds.
func (p Port) startTap(ctx context.Context, direction string, length time.Duration, mostPackets int) (*tap, error) {
	file, err := TempFile()
	if err != nil {
		return nil, err
	}
	t := &tap{file: file, listening: make(chan struct{}), done: make(chan struct{})}
	cmd := p.command(ctx, "tcpdump", "-i", p.name, "-Q", direction, "-p", "-n", "-s", fmt.Sprint(snapBytes), "-B", "8192", "-w", "-",
		"--immediate-mode", // or the last second stays in the kernel, and the counters cover more than the capture
		"-G", fmt.Sprint(math.Ceil(length.Seconds())+1), "-W", "1", "-c", fmt.Sprint(mostPackets))
	complaints, toComplaints := io.Pipe()
	// Through a pipe, so that a tcpdump which outlives this process ends at its next write.
	cmd.Stdout, cmd.Stderr = struct{ io.Writer }{file}, toComplaints
	go func() { toComplaints.CloseWithError(cmd.Run()) }()
	go func() {
		defer close(t.done)
		lines, heard := bufio.NewReader(complaints), false
		for t.err == nil {
			var line string
			line, t.err = lines.ReadString('\n')
			if t.said += line; strings.Contains(line, "listening on") && !heard {
				heard = true
				close(t.listening)
			}
		}
	}()
	return t, nil
}

// TempFile has no name where the system allows that, so that nothing is left behind however the process ends.
func TempFile() (*os.File, error) {
	file, err := os.CreateTemp("", "bufferfit-watch-")
	if err != nil {
		return nil, fmt.Errorf("%w; set TMPDIR to a folder with room for the capture", err)
	}
	_ = os.Remove(file.Name())
	return file, nil
}

var kernelDrops = regexp.MustCompile(`(\d+) packets? dropped by kernel`)

func (t *tap) dropped() (n uint64) {
	if found := kernelDrops.FindStringSubmatch(t.said); found != nil {
		n, _ = strconv.ParseUint(found[1], 10, 64) // they are digits
	}
	return n
}

// Capture writes both directions as pcapng, and returns how far the counters moved meanwhile.
// If the context ends while it captures, it ends early, and still succeeds.
func (p Port) Capture(ctx context.Context, length time.Duration, mostPackets int, to io.Writer) (layout.Counts, error) {
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	var taps []*tap
	finish := func() {
		stop()
		for _, t := range taps {
			<-t.done
		}
	}
	defer func() {
		finish()
		for _, t := range taps {
			_ = t.file.Close() // it is gone with that
		}
	}()
	for _, direction := range []string{"in", "out"} {
		t, err := p.startTap(running, direction, length, cmp.Or(mostPackets, trace.DefaultMaxPackets)/2)
		if err != nil {
			return layout.Counts{}, err
		}
		taps = append(taps, t)
		if err := p.awaitListening(ctx, t); err != nil {
			return layout.Counts{}, err
		}
	}
	in, out := taps[0], taps[1]
	before, err := p.Read(running)
	if err != nil {
		return layout.Counts{}, err
	}
	tookS := wait(ctx, out, length)
	after, err := p.Read(running)
	if err != nil {
		return layout.Counts{}, err
	}
	endedEarly := isClosed(out.done) && ctx.Err() == nil && !errors.Is(out.err, io.EOF)
	if finish(); endedEarly {
		return layout.Counts{}, p.explain("tcpdump", out.err, out.said)
	}
	sent, err := merge(to, p.name, in, out)
	const fewestPackets = 100
	switch {
	case err != nil:
		return layout.Counts{}, err
	case sent < fewestPackets:
		return layout.Counts{}, diag.Errorf("%s is idle: it sent %s in %s; watch it while it is busy, "+
			"or for longer (--for). It must be the port by which the traffic leaves",
			p.private(), units.Plural(sent, "packet"), units.Seconds(tookS))
	}
	moved, err := after.CountedSince(before)
	if err != nil {
		return moved, diag.Errorf("the queues of %s changed while it was watched, or their counters wrapped; watch it again", p.private())
	}
	return moved, nil
}

func (p Port) awaitListening(ctx context.Context, t *tap) error {
	select {
	case <-t.listening:
	case <-t.done:
	case <-ctx.Done():
		return ctx.Err()
	}
	if !isClosed(t.listening) {
		return p.explain("tcpdump", t.err, t.said)
	}
	return nil
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// wait shows the time passing until the tap ends, or should have. It returns how long that was.
func wait(ctx context.Context, t *tap, length time.Duration) (tookS float64) {
	const step, grace = 200 * time.Millisecond, 3 * time.Second
	task, start := progress.Start(ctx, "capturing (Ctrl-C answers now)", int64((length+grace)/step)), time.Now()
	defer task.Done()
	ticks := time.NewTicker(step)
	defer ticks.Stop()
	for time.Since(start) < length+grace && ctx.Err() == nil && !isClosed(t.done) {
		select {
		case <-ticks.C:
			task.Add(1)
		case <-t.done:
		case <-ctx.Done():
		}
	}
	return time.Since(start).Seconds()
}
