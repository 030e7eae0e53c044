package ingest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/bufferfit/bufferfit/trace"
)

func TestFilesMergeByTime(t *testing.T) {
	frames := randomFrames(1, 90)
	var taps [2][]frame
	for i := range frames {
		frames[i].TimeNS += int64(i) * 1000 // no ties
		if i < 60 {
			taps[i%2] = append(taps[i%2], frames[i])
		}
	}
	paths := []string{
		save(t, "later", compress("zstd", plainPcap(frames[60:]))),
		save(t, "tap", fileFormats["pcapng big-endian"].write(taps[1])),
		save(t, "just rotated", plainPcap(nil)),
		"-",
	}
	c := must(Read(t.Context(), paths, Options{Stdin: bytes.NewReader(plainPcap(taps[0]))}))
	wantPackets(t, c, expected(frames, unaltered))
	wantWarning(t, c, "empty_file", "just rotated")
}

func TestPathsThatCannotBeRead(t *testing.T) {
	path := save(t, "a.pcap", plainPcap(randomFrames(1, 1)))
	_, err := Read(t.Context(), []string{path, strings.Replace(path, "a.pcap", "./a.pcap", 1)}, Options{})
	wantError(t, err, "named twice")
	_, err = Read(t.Context(), []string{t.TempDir()}, Options{})
	wantError(t, err, "folder")
	if _, err = Read(t.Context(), []string{path + "\x1b[2J"}, Options{}); !errors.Is(err, fs.ErrNotExist) ||
		strings.Contains(err.Error(), "\x1b") {
		t.Errorf("got %q", err)
	}
}

func TestDigestsAreThoseOfTheStoredFiles(t *testing.T) {
	frames := randomFrames(1, 5000)
	pcap := plainPcap(frames)
	files := [][]byte{pcap, pcap[:len(pcap)-9], fileFormats["arrow"].write(frames), []byte("0.1 60\n0.2 60\n")}
	for name := range compressors {
		files = append(files, compress(name, pcap))
	}
	var paths []string
	for _, data := range files {
		paths = append(paths, save(t, "capture", data))
	}
	for i, file := range must(Read(t.Context(), paths, Options{Digest: true})).Files {
		if file.Name != "capture" || file.Bytes != int64(len(files[i])) || file.SHA256 != fmt.Sprintf("%x", sha256.Sum256(files[i])) {
			t.Errorf("file %d is %+v", i, file)
		}
	}
}

func TestTheLimitOnPackets(t *testing.T) {
	data := plainPcap(randomFrames(1, 10))
	must(read(data, Options{MaxPackets: 10}))
	_, err := read(data, Options{MaxPackets: 9})
	wantError(t, err, "more than 9 packets", "windows", "raise the limit")
	second := trace.Selection{From: trace.Moment{AfterS: 1}, To: trace.Moment{AfterS: 2}}
	if c := must(read([]byte("5.0 60\n6.5 61\n7.0 62\n"), Options{MaxPackets: 1, Select: second})); c.Trace.Bytes() != 61 {
		t.Errorf("got %+v", packetsOf(c.Trace))
	}
}

func TestALongFileIsReadWhole(t *testing.T) {
	// The first lines are the longest, so that the room made on their account runs out.
	const long, short = 20_000, 200_000
	text := strings.Repeat("0.5"+strings.Repeat(" ", 100)+"60\n", long) + strings.Repeat("0.5 61\n", short)
	c := must(Read(t.Context(), []string{save(t, "long", []byte(text))}, Options{}))
	if !slices.Equal(c.Trace.Lengths(), slices.Concat(slices.Repeat([]uint32{60}, long), slices.Repeat([]uint32{61}, short))) {
		t.Errorf("got %d packets of %d bytes", c.Trace.Len(), c.Trace.Bytes())
	}
}

func TestReadingInTheBackgroundKeepsEveryByte(t *testing.T) {
	data := make([]byte, bufferBytes+5)
	must(rand.NewChaCha8([32]byte{}).Read(data))
	r := background(t.Context(), func() (io.Reader, error) { return iotest.DataErrReader(iotest.HalfReader(bytes.NewReader(data))), nil })
	if got := must(io.ReadAll(iotest.OneByteReader(r))); !bytes.Equal(got, data) {
		t.Errorf("%d bytes became %d others", len(data), len(got))
	}
}

func TestCancellingEndsAWaitOnAQuietPipe(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	quiet, w := io.Pipe()
	t.Cleanup(func() { check(w.Close()) })
	go func() {
		must(w.Write(plainPcap(randomFrames(1, 3))))
		cancel()
	}()
	if _, err := Read(ctx, []string{"-"}, Options{Stdin: quiet}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestWindows(t *testing.T) {
	// 109.9 is recorded late, 120 to 140 is silent, and then the clock is set back.
	text := "100.0 60\n109.0 60\n110.0 60\n109.9 60\n145.0 60\n103.0 60\n104.0 60\n"
	options := Options{Stdin: strings.NewReader(text), MaxPackets: 2}
	var got []string
	check(Windows(t.Context(), []string{"-"}, options, 10*time.Second, func(w Window) error {
		got = append(got, fmt.Sprint(w.StartNS/1e9, w.Offset, w.Trace.Len(), len(w.Files)))
		return nil
	}))
	if want := []string{"100 0s 2 0", "110 10s 2 0", "140 40s 1 0", "100 0s 2 1"}; !slices.Equal(got, want) {
		t.Errorf("got windows %q, want %q", got, want)
	}
}

func TestWindowsHoldEveryPacketOnce(t *testing.T) {
	frames := randomFrames(2, 500)
	want := expected(frames, unaltered)
	check(Windows(t.Context(), []string{save(t, "a", plainPcap(frames))}, Options{}, time.Second, func(w Window) error {
		n := w.Trace.Len()
		wantPackets(t, w.Capture, want[:n])
		if want[0].TimeNS < w.StartNS || want[n-1].TimeNS >= w.StartNS+1e9 {
			t.Errorf("the window at %d has packets from %d to %d", w.StartNS, want[0].TimeNS, want[n-1].TimeNS)
		}
		want = want[n:]
		return nil
	}))
	if len(want) > 0 {
		t.Errorf("%d packets were in no window", len(want))
	}
}
