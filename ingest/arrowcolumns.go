package ingest

import (
	"encoding/binary"
	"net/netip"

	"github.com/apache/arrow/go/v17/arrow"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/trace"
)

// An Arrow file has these keys in its schema's metadata.
const (
	formatKey = "bufferfit.format"
	notesKey  = "bufferfit.notes"
	// arrowFormat changes when a column is added, or changes its type or meaning.
	arrowFormat = "3"
)

// columnsOfFormat says how many of the columns each format has.
var columnsOfFormat = map[string]int{"1": 23, "2": 27, arrowFormat: len(arrowColumns)}

// arrowNotes is what a capture says besides its packets.
type arrowNotes struct {
	// Interfaces is what the interface column indexes.
	Interfaces []arrowInterface `json:"interfaces"`
	// Tunnels is what the tunnel column counts in, from 1.
	Tunnels []arrowTunnel `json:"tunnels,omitempty"`
	// Warnings keeps drops and cuts from being forgotten on the way through the file.
	Warnings []diag.Warning `json:"warnings,omitempty"`
}

type arrowInterface struct {
	Number uint32 `json:"number"`
	Name   string `json:"name"`
	OneWay bool   `json:"one_way"`
}

type arrowTunnel struct {
	Src      netip.Addr `json:"src"`
	Dst      netip.Addr `json:"dst"`
	Protocol uint8      `json:"protocol"`
	SrcPort  uint16     `json:"src_port"`
	DstPort  uint16     `json:"dst_port"`
}

// An arrowColumn moves one field between packets and little-endian cells.
type arrowColumn struct {
	name string
	kind arrow.FixedWidthDataType
	put  func(cell []byte, p *trace.Packet)
	get  func(cell []byte, p *trace.Packet)
}

// bareColumns is how many of the columns a trace of times and lengths has.
const bareColumns = 2

// arrowColumns are the fields of trace.Packet, which says what each means. What a capture does not show is 0.
// An IPv4 address is mapped into IPv6. direction, link and udp_kind have the numbers of trace's constants.
// interface indexes the list in the notes, and tunnel counts in that of tunnels from 1. tcp_window_shift is -1 if absent.
var arrowColumns = []arrowColumn{
	numberColumn("time_ns", &arrow.Int64Type{}, func(p *trace.Packet) *int64 { return &p.TimeNS }),
	numberColumn("length", &arrow.Uint32Type{}, func(p *trace.Packet) *uint32 { return &p.Length }),
	bytesColumn("src", func(p *trace.Packet) []byte { return p.Flow.Src[:] }),
	bytesColumn("dst", func(p *trace.Packet) []byte { return p.Flow.Dst[:] }),
	numberColumn("protocol", &arrow.Uint8Type{}, func(p *trace.Packet) *uint8 { return &p.Flow.Protocol }),
	numberColumn("src_port", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.SrcPort }),
	numberColumn("dst_port", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.DstPort }),
	bytesColumn("src_mac", func(p *trace.Packet) []byte { return p.Flow.SrcMAC[:] }),
	bytesColumn("dst_mac", func(p *trace.Packet) []byte { return p.Flow.DstMAC[:] }),
	numberColumn("vlan", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.VLAN }),
	numberColumn("interface", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.Interface }),
	numberColumn("direction", &arrow.Uint8Type{}, func(p *trace.Packet) *trace.Direction { return &p.Flow.Direction }),
	numberColumn("link", &arrow.Uint8Type{}, func(p *trace.Packet) *trace.Link { return &p.Flow.Link }),
	numberColumn("capture_bytes", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.CaptureBytes }),
	numberColumn("link_bytes", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.LinkBytes }),
	numberColumn("fcs_bytes", &arrow.Uint8Type{}, func(p *trace.Packet) *uint8 { return &p.Flow.FCSBytes }),
	numberColumn("payload_bytes", &arrow.Uint32Type{}, func(p *trace.Packet) *uint32 { return &p.PayloadBytes }),
	numberColumn("id", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.ID }),
	numberColumn("seq", &arrow.Uint32Type{}, func(p *trace.Packet) *uint32 { return &p.Seq }),
	numberColumn("tcp_flags", &arrow.Uint8Type{}, func(p *trace.Packet) *uint8 { return &p.Flags }),
	numberColumn("tcp_window", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Window }),
	numberColumn("tcp_mss", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Handshake.MSS }),
	{"tcp_window_shift", &arrow.Int8Type{}, putWindowShift, getWindowShift},
	numberColumn("tcp_ack", &arrow.Uint32Type{}, func(p *trace.Packet) *uint32 { return &p.Ack }),
	numberColumn("tcp_timestamp", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Timestamps.Value }),
	numberColumn("tcp_timestamp_echo", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Timestamps.Echo }),
	numberColumn("ether_type", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.EtherType }),
	numberColumn("tos", &arrow.Uint8Type{}, func(p *trace.Packet) *trace.TOS { return &p.TOS }),
	numberColumn("tunnel", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.Tunnel }),
	numberColumn("udp_kind", &arrow.Uint8Type{}, func(p *trace.Packet) *trace.DatagramKind { return &p.Datagram.Kind }),
	numberColumn("udp_first_byte", &arrow.Uint8Type{}, func(p *trace.Packet) *uint8 { return &p.Datagram.FirstByte }),
	numberColumn("inner_vlan", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.Flow.InnerVLAN }),
	{"priority_tagged", &arrow.Uint8Type{}, putPriorityTagged, func(cell []byte, p *trace.Packet) { p.Flow.PriorityTagged = cell[0] != 0 }},
	numberColumn("segment_bytes", &arrow.Uint16Type{}, func(p *trace.Packet) *uint16 { return &p.SegmentBytes }),
}

func putPriorityTagged(cell []byte, p *trace.Packet) {
	if cell[0] = 0; p.Flow.PriorityTagged {
		cell[0] = 1
	}
}

func numberColumn[T ~int64 | ~uint32 | ~uint16 | ~uint8](name string,
	kind arrow.FixedWidthDataType, field func(*trace.Packet) *T) arrowColumn {
	put := func(cell []byte, p *trace.Packet) {
		var wide [8]byte
		binary.LittleEndian.PutUint64(wide[:], uint64(*field(p)))
		copy(cell, wide[:])
	}
	get := func(cell []byte, p *trace.Packet) {
		var wide [8]byte
		copy(wide[:], cell)
		*field(p) = T(binary.LittleEndian.Uint64(wide[:]))
	}
	return arrowColumn{name, kind, put, get}
}

func bytesColumn(name string, field func(*trace.Packet) []byte) arrowColumn {
	put := func(cell []byte, p *trace.Packet) { copy(cell, field(p)) }
	get := func(cell []byte, p *trace.Packet) { copy(field(p), cell) }
	return arrowColumn{name, &arrow.FixedSizeBinaryType{ByteWidth: len(field(&trace.Packet{}))}, put, get}
}

// noWindowShift is -1.
const noWindowShift = 0xff

func putWindowShift(cell []byte, p *trace.Packet) {
	if cell[0] = noWindowShift; p.Handshake.Scales {
		cell[0] = p.Handshake.WindowShift
	}
}

func getWindowShift(cell []byte, p *trace.Packet) {
	const largest = 14 // RFC 7323
	if cell[0] != noWindowShift {
		p.Handshake.WindowShift, p.Handshake.Scales = min(cell[0], largest), true
	}
}
