package ingest

import (
	"encoding/binary"
	"slices"

	"github.com/bufferfit/bufferfit/ingest/internal/decode"
	"github.com/bufferfit/bufferfit/trace"
)

// An NLANR TSH file is a bare run of records: seconds, an interface byte,
// microseconds, the IPv4 header without options, and 16 bytes of what follows it.
const (
	tshRecordBytes = 44
	tshIPAt        = 8
	tshTransportAt = 28
)

var be = binary.BigEndian

func tshMicroseconds(record []byte) int64 { return int64(be.Uint32(record[4:]) & 0xffffff) }

func tshLength(record []byte) uint32 { return uint32(be.Uint16(record[tshIPAt+2:])) }

func soundTSH(record []byte) bool {
	version, headerWords := record[tshIPAt]>>4, record[tshIPAt]&15
	return version == 4 && headerWords >= 5 && tshMicroseconds(record) < 1e6 && tshLength(record) >= 20
}

// isTSH looks at only so many records that damage further on is named as such.
func isTSH(head []byte) bool {
	records := min(len(head)/tshRecordBytes, 8)
	for record := range slices.Chunk(head[:records*tshRecordBytes], tshRecordBytes) {
		if !soundTSH(record) {
			return false
		}
	}
	return records > 0
}

type tshParser struct {
	*source
	ports [256]port
	// headers is room to leave a gap where the IP options were.
	headers [60 + tshRecordBytes - tshTransportAt]byte
}

func openTSH(s *source) (parser, error) { return &tshParser{source: s}, nil }

func (r *tshParser) next(p *trace.Packet) error {
	record, err := r.startRecord(tshRecordBytes)
	if err != nil {
		return err
	}
	if !soundTSH(record) {
		return damage("it is not a TSH record of an IPv4 packet")
	}
	p.TimeNS, p.Length = int64(be.Uint32(record))*1e9+tshMicroseconds(record)*1e3, tshLength(record)
	ipBytes := 4 * int(record[tshIPAt]&15)
	copy(r.headers[:], record[tshIPAt:tshTransportAt])
	end := ipBytes + copy(r.headers[ipBytes:], record[tshTransportAt:])
	r.lens.decoder.Packet(decode.RawIP, r.headers[:end], p)
	number := record[4]
	if err := r.setInterface(&r.ports[number], trace.Interface{Number: uint32(number), OneWay: true}, p); err != nil {
		return err
	}
	return r.in.skip(tshRecordBytes)
}
