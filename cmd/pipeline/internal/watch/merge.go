package watch

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"

	"github.com/google/gopacket"
	"github.com/google/gopacket/pcapgo"
)

// A feed is a tap's packets, with the next one read ahead.
type feed struct {
	*pcapgo.Reader
	// flags is pcapng's word for the direction.
	flags uint32
	data  []byte
	info  gopacket.CaptureInfo
	ended bool
}

// advance takes a packet that is cut short for the end, since tcpdump may have been stopped within one.
func (f *feed) advance() {
	var err error
	f.data, f.info, err = f.ZeroCopyReadPacketData()
	f.ended = err != nil
}

func openFeed(t *tap, flags uint32) *feed {
	reader, err := pcapgo.NewReader(io.NewSectionReader(t.file, 0, math.MaxInt64))
	f := &feed{Reader: reader, flags: flags, ended: err != nil} // tcpdump writes its header with the first packet
	if err == nil {
		f.advance()
	}
	return f
}

// merge writes two taps as one pcapng in order of time, with each packet's direction and tcpdump's own drops.
// gopacket's writer cannot give a direction. It returns how many packets went out.
func merge(to io.Writer, name string, in, out *tap) (sent int, err error) {
	const (
		sectionBlock, interfaceBlock, statisticsBlock, packetBlock = 0x0a0d0d0a, 1, 5, 6
		nameOption, flagsOption, systemDropsOption                 = 2, 2, 7
		byteOrderMagic, version, inbound, outbound                 = 0x1a2b3c4d, 1, 1, 2
	)
	incoming, outgoing := openFeed(in, inbound), openFeed(out, outbound)
	if outgoing.ended {
		return 0, nil
	}
	var header [24]byte // gopacket keeps only 8 bits of the link type
	if _, err := out.file.ReadAt(header[:], 0); err != nil {
		return 0, err
	}
	linkType := max(binary.LittleEndian.Uint32(header[20:])&math.MaxUint16, binary.BigEndian.Uint32(header[20:])&math.MaxUint16)
	w := bufio.NewWriter(to)
	block(nil).words(byteOrderMagic, version, math.MaxUint32, math.MaxUint32).write(w, sectionBlock)
	block(nil).words(linkType, outgoing.Snaplen()).option(nameOption, []byte(name)).write(w, interfaceBlock)
	var b block
	for !incoming.ended || !outgoing.ended {
		next := outgoing
		if outgoing.ended || !incoming.ended && incoming.info.Timestamp.Before(outgoing.info.Timestamp) {
			next = incoming
		} else {
			sent++
		}
		us := uint64(next.info.Timestamp.UnixMicro())
		b = b[:0].words(0, uint32(us>>32), uint32(us), uint32(len(next.data)), uint32(next.info.Length)).padded(next.data)
		b = b.words(flagsOption|4<<16, next.flags)
		b.write(w, packetBlock)
		next.advance()
	}
	// Each tcpdump gets both directions from the kernel, and so loses the same bursts.
	dropped := binary.LittleEndian.AppendUint64(nil, max(in.dropped(), out.dropped()))
	block(nil).words(0, 0, 0).option(systemDropsOption, dropped).write(w, statisticsBlock)
	return sent, w.Flush()
}

// A block is the body of one of pcapng's.
type block []byte

func (b block) words(values ...uint32) block {
	for _, v := range values {
		b = binary.LittleEndian.AppendUint32(b, v)
	}
	return b
}

func (b block) padded(data []byte) block {
	return append(append(b, data...), make([]byte, -len(data)&3)...)
}

func (b block) option(code uint32, value []byte) block {
	return b.words(code | uint32(len(value))<<16).padded(value)
}

// write leaves an error for the writer's Flush.
func (b block) write(w *bufio.Writer, kind uint32) {
	const frameBytes = 12
	length := uint32(len(b) + frameBytes)
	_, _ = w.Write(block(w.AvailableBuffer()).words(kind, length).padded(b).words(length))
}
