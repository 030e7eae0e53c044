package decode

import (
	"encoding/binary"

	"github.com/google/gopacket/layers"

	"github.com/bufferfit/bufferfit/trace"
)

// This file reads the headers that capturing adds, and that never were on a link.

const (
	cookedBytes  = 16
	cooked2Bytes = 20
)

// cooked reads either of the headers that "tcpdump -i any" writes.
func (d *Decoder) cooked(link LinkType, data []byte, f *trace.Flow) (layers.EthernetType, []byte) {
	f.Link, f.CaptureBytes = trace.BareIP, cookedBytes
	if link == Cooked2 {
		f.CaptureBytes = cooked2Bytes
	}
	if len(data) < int(f.CaptureBytes) {
		return notIP, nil
	}
	packetType, addressBytes, sender, kind := data[1], data[5], data[6:], be.Uint16(data[14:])
	if link == Cooked2 {
		packetType, addressBytes, sender, kind = data[10], data[11], data[12:], be.Uint16(data)
		d.extras.Interface, d.extras.HasInterface = trace.Interface{Number: be.Uint32(data[4:])}, true
	}
	f.Direction = trace.Inbound
	if layers.LinuxSLLPacketType(packetType) == layers.LinuxSLLPacketTypeOutgoing {
		f.Direction = trace.Outbound
	}
	if addressBytes == 6 {
		f.SrcMAC = trace.MAC(sender)
	}
	rest := data[f.CaptureBytes:]
	// Linux's ETH_P_ALL and ETH_P_LOOP, with which converters keep the whole frame.
	if kind == 0x0003 || kind == 0x0060 {
		f.Link = trace.Ethernet
		return d.ethernetHeader(rest, f)
	}
	return layers.EthernetType(kind), rest
}

// nflog finds the packet among netfilter's attributes.
func (d *Decoder) nflog(data []byte, f *trace.Flow) (layers.EthernetType, []byte) {
	const packetHeader, timestamp, payload = 1, 3, 9
	hooks := [...]trace.Direction{trace.Inbound, trace.Inbound, trace.NoDirection, trace.Outbound, trace.Outbound}
	f.Link = trace.BareIP
	// Attributes are in the byte order of the host. The first has a small type.
	var order binary.ByteOrder = binary.LittleEndian
	if len(data) >= 8 && data[6] == 0 {
		order = be
	}
	for rest := after(data, 4); len(rest) >= 4; {
		size, kind, value := int(order.Uint16(rest)), order.Uint16(rest[2:]), rest[4:]
		switch {
		case size < 4:
			return notIP, nil
		case kind == packetHeader && len(value) > 2 && int(value[2]) < len(hooks):
			f.Direction = hooks[value[2]]
		case kind == timestamp && len(value) >= 16:
			d.extras.Stamp = Stamp{Source: "NFLOG's header", NS: int64(be.Uint32(value[4:]))*1e9 + int64(be.Uint32(value[12:]))*1e3}
		case kind == payload:
			f.CaptureBytes = uint16(len(data) - len(value))
			return byVersion(value), value
		}
		rest = after(rest, (size+3)&^3)
	}
	return notIP, nil
}

// radiotap reads the flags that tell how the 802.11 frame after it was recorded.
func radiotap(data []byte, f *trace.Flow) (layers.EthernetType, []byte) {
	le := binary.LittleEndian
	f.Link = trace.OtherLink
	if len(data) < 8 {
		return notIP, nil
	}
	f.CaptureBytes = le.Uint16(data[2:])
	header := data[:min(int(f.CaptureBytes), len(data))]
	present, at := layers.RadioTapPresent(le.Uint32(data[4:])), 8
	for at <= len(header) && layers.RadioTapPresent(le.Uint32(header[at-4:])).EXT() {
		at += 4
	}
	if present.TSFT() {
		at = (at+7)&^7 + 8
	}
	var flags layers.RadioTapFlags
	if present.Flags() && at < len(header) {
		flags = layers.RadioTapFlags(header[at])
	}
	if flags.FCS() {
		f.FCSBytes = 4
	}
	return wifi(data[len(header):], flags.Datapad(), f)
}

// wifi reads an 802.11 header. The addresses are those of the radios, whose queues these are.
func wifi(data []byte, padded bool, f *trace.Flow) (layers.EthernetType, []byte) {
	const dataFrame, qos = 0x08, 0x80
	f.Link = trace.OtherLink
	if len(data) >= 10 {
		f.DstMAC = trace.MAC(data[4:])
	}
	if len(data) < 24 {
		return notIP, nil
	}
	f.SrcMAC = trace.MAC(data[10:])
	flags, size := layers.Dot11Flags(data[1]), 24
	if data[0]&0x0f != dataFrame || flags.WEP() {
		return notIP, nil
	}
	if flags.ToDS() && flags.FromDS() {
		size += 6
	}
	if data[0]&qos != 0 {
		size += 2
		if flags.Order() {
			size += 4
		}
	}
	if padded {
		size = (size + 3) &^ 3
	}
	return snap(after(data, size))
}
