// Package ingest reads captures into traces, in one streaming pass.
//
// It reads pcap, pcapng, NLANR TSH, ERF, its own Arrow files and text, plain
// or compressed, and tells them apart by content.
//
// It frames the records itself and leaves only the layers to gopacket, whose
// file readers cut link types to 8 bits, take a cut pcapng for a whole one,
// skip packets in silence and allocate whatever a length field says.
package ingest

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/trace"
)

// Options say how to read. The zero value is the default.
type Options struct {
	// Gaps says that the input is text with one interarrival time a line.
	Gaps bool
	// MaxPackets limits the packets in memory. It is trace.DefaultMaxPackets if 0.
	MaxPackets int
	// Select leaves packets out as they are read, so that a part of a capture too long for memory can be had.
	Select trace.Selection
	// Digest asks for the size and the SHA-256 of each file.
	Digest bool
	// Stdin is what the path "-" reads.
	Stdin io.Reader
	// Tunnels says which packet counts where one carries another.
	Tunnels Tunnels
	// RecordTimes takes each time from the file's record, even if the packet bears a better one.
	RecordTimes bool
}

// A Capture is the packets as they were recorded.
type Capture struct {
	Trace *trace.Trace
	Files []File
	// Changes tells how the packets differ from the records: what was unwrapped, retimed or left out.
	Changes  []trace.Change
	Warnings []diag.Warning
}

// A File is one of the inputs.
type File struct {
	// Name is the last element of the path, or "-".
	Name string `json:"name"`
	// Format is pcap, pcapng, tsh, erf, arrow or text.
	Format string `json:"format"`
	// Compression is gzip, zstd, xz, bzip2, lz4 or empty.
	Compression string `json:"compression"`
	Packets     int    `json:"packets"`
	// Bytes and SHA256 are those of the file as it is stored, if Options.Digest is set.
	Bytes  int64  `json:"bytes,omitzero"`
	SHA256 string `json:"sha256,omitzero"`
	// Content says in a few words what the file was taken to hold. It has no name or address in it.
	Content string `json:"content,omitzero"`
}

// Read reads the files and merges their packets by time. Within a file they keep their order.
func Read(ctx context.Context, paths []string, options Options) (Capture, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	m, err := openAll(ctx, paths, options)
	if err != nil {
		return Capture{}, err
	}
	defer m.close()
	hold := func(batch []trace.Packet) error { return m.holdAll(batch, options.packetLimit()) }
	// A selection looks at the interfaces, to which the parser adds.
	if m.builder.Select == nil {
		err = m.readAhead(stop, hold)
	} else {
		err = m.inTurns(hold)
	}
	if err != nil {
		return Capture{}, err
	}
	return m.capture()
}

func (m *merger) holdAll(batch []trace.Packet, limit int) error {
	// The part read so far tells how much room to make, and whether there is any point in going on.
	switch held := m.builder.Len(); {
	case m.builder.Select != nil:
	case !m.hasRoom && held >= 16*batchPackets && m.readBytes.Load() >= 8*bufferBytes: // the buffers hold little of that
		m.hasRoom = true
		m.builder.Grow(int(min(1.5*m.estimate(), float64(limit))) - held) //nolint:staticcheck // it is there for this call
	case held == max(limit/64, 1<<20)/batchPackets*batchPackets:
		if m.estimate() > 2*float64(limit) {
			return m.tooManyPackets("about "+units.Number(m.estimate()), limit)
		}
	}
	m.builder.AddAll(batch)
	return m.checkLimit(limit)
}

// A Window is the part of a capture that falls in one stretch of time.
type Window struct {
	// Capture has the files, and their warnings, that ended within the window.
	Capture
	// StartNS is on the clock of the packets, and Offset counts from the first of them.
	StartNS int64
	Offset  time.Duration
}

// Windows reads as Read does, but hands the packets to use in windows of the
// given length, and so holds only one at a time. Windows without packets are skipped.
//
// A packet that was recorded late joins the window that is open, unless the
// clock has gone back by more than a whole window.
func Windows(ctx context.Context, paths []string, options Options, every time.Duration, use func(Window) error) error {
	if every <= 0 {
		return fmt.Errorf("a window of %v is not longer than 0", every)
	}
	m, err := openAll(ctx, paths, options)
	if err != nil {
		return err
	}
	defer m.close()
	var first, start time.Time // Time.Sub saturates, where nanoseconds would overflow
	deliver := func() error {
		c, err := m.capture()
		if err != nil {
			return err
		}
		return use(Window{c, start.UnixNano(), start.Sub(first)})
	}
	for limit := options.packetLimit(); ; {
		p, err := m.next()
		if err != nil {
			return err
		}
		if p == nil {
			return deliver()
		}
		at := time.Unix(0, p.TimeNS)
		if first.IsZero() {
			first, start = at, at
		}
		if since := at.Sub(start); since >= every || since < -every {
			if err := deliver(); err != nil {
				return err
			}
			if start = start.Add(since.Truncate(every)); start.After(at) {
				start = start.Add(-every)
			}
		}
		m.builder.Add(p)
		if err := m.checkLimit(limit); err != nil {
			return err
		}
	}
}

func (o Options) packetLimit() int {
	return min(cmp.Or(max(o.MaxPackets, 0), trace.DefaultMaxPackets), math.MaxInt32)
}

func (m *merger) checkLimit(limit int) error {
	if m.builder.Len() > limit {
		return m.tooManyPackets("more than "+units.Count(limit), limit)
	}
	return nil
}

func (m *merger) tooManyPackets(count string, limit int) error {
	return diag.Errorf("%s: there are %s packets, and the limit in memory is %s; "+
		"select a part of it, take it in %s, or raise %s, at up to 40 bytes a packet",
		m.name(), count, units.Count(limit), diag.ForSetting("every", "windows"), diag.ForSetting("max-packets", "the limit"))
}
