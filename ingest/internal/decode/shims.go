package decode

import (
	"cmp"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/bufferfit/bufferfit/trace"
)

// skipShims passes the tags, labels and vendors' headers that stand between a link header and IP.
func (d *Decoder) skipShims(kind layers.EthernetType, data []byte, f *trace.Flow) (layers.EthernetType, []byte) {
	const aristaStamp = 0xd28b
	for tags := 0; ; {
		switch kind {
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, 0x9100, 0x9200, 0x9300: // the last came before the standard
			if d.tag.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
				return notIP, nil
			}
			switch tags++; tags {
			case 1:
				f.PriorityTagged = d.tag.VLANIdentifier == 0
			case 2:
				f.InnerVLAN = d.tag.VLANIdentifier
			}
			f.VLAN = cmp.Or(f.VLAN, d.tag.VLANIdentifier)
			kind, data = d.tag.Type, d.tag.Payload
		case layers.EthernetTypeMPLSUnicast, layers.EthernetTypeMPLSMulticast:
			kind, data = mpls(data)
		case layers.EthernetTypePPPoESession:
			kind, data = ppp(after(data, 6))
		case aristaStamp:
			kind, data = d.arista(data, f)
		default:
			size := fixedShimBytes(kind)
			if size == 0 || len(data) < size+2 {
				return kind, data
			}
			kind, data = layers.EthernetType(be.Uint16(data[size:])), data[size+2:]
		}
	}
}

// fixedShimBytes returns how much stands between an EtherType and the next, or 0 if that is not known.
func fixedShimBytes(kind layers.EthernetType) int {
	const addresses = 12 // of a frame within the frame
	switch kind {
	case 0x8926, 0x892f, 0xf1c1: // Cisco's VN-Tag; the redundancy tags of HSR and 802.1CB
		return 4
	case 0x893f, 0x8909: // 802.1BR's E-Tag; Cisco's security group tag
		return 6
	case 0x8903: // Cisco FabricPath
		return 2 + addresses
	case 0x88e7: // 802.1ah
		return 4 + addresses
	}
	return 0
}

// arista reads the header in which a switch tells when it saw the frame, with 32 or 16 bits of seconds.
func (d *Decoder) arista(data []byte, f *trace.Flow) (layers.EthernetType, []byte) {
	const source, timestamp, long, short = "Arista's header", 1, 0x10, 0x20
	if len(data) < 14 || be.Uint16(data) != timestamp {
		return notIP, nil
	}
	size := 12
	switch data[3] & 0xf0 {
	case long:
		d.extras.Stamp = Stamp{Source: source, NS: int64(be.Uint32(data[4:]))*1e9 + int64(be.Uint32(data[8:]))}
	case short:
		size = 10
		d.extras.Stamp = Stamp{source, int64(be.Uint16(data[4:]))*1e9 + int64(be.Uint32(data[6:])), 1e9 << 16}
	default:
		return notIP, nil
	}
	f.CaptureBytes += uint16(size + 2)
	return layers.EthernetType(be.Uint16(data[size:])), data[size+2:]
}

// isKnownBesideIP says whether frames of this type are the chatter of a link, or known to carry no IP.
func isKnownBesideIP(kind layers.EthernetType) bool {
	switch kind {
	case notIP, layers.EthernetTypeARP, layers.EthernetTypeLinkLayerDiscovery, layers.EthernetTypeEAPOL, layers.EthernetTypePPPoEDiscovery,
		layers.EthernetTypeEthernetCTP, layers.EthernetTypeCiscoDiscovery,
		0x8035, 0x8808, 0x8809, 0x88f7, 0x8902: // RARP and SLARP, PAUSE, LACP, PTP, CFM
		return true
	}
	return kind < leastEtherType
}

// leastEtherType is above any length, and Linux's own numbers.
const leastEtherType = 0x600

// mpls passes one label. Nothing says what follows the last, so its first nibble decides.
func mpls(data []byte) (layers.EthernetType, []byte) {
	const pseudowireBytes = 4 + 14 // a control word and an Ethernet header
	if len(data) < 5 {
		return notIP, nil
	}
	switch rest := data[4:]; {
	case data[2]&1 == 0:
		return layers.EthernetTypeMPLSUnicast, rest
	case rest[0]>>4 == 0 && len(rest) >= pseudowireBytes:
		return layers.EthernetType(be.Uint16(rest[pseudowireBytes-2:])), rest[pseudowireBytes:]
	default:
		return byVersion(rest), rest
	}
}
