package ingest

import (
	"bytes"
	"errors"
	"io"
	"unicode/utf8"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// This file passes what stands among a pcap's records and is none.

// mostChatterBytes is more than tcpdump says as it starts or ends. Over ssh, that can land in the capture.
const mostChatterBytes = 1024

// passBlemish goes on to the next record, or returns the fault if it is no mere blemish.
func (r *pcapParser) passBlemish(fault error) error {
	ahead, err := r.in.look(sniffBytes)
	zeros := len(ahead) - len(bytes.TrimLeft(ahead, "\x00"))
	switch {
	case isPcap(ahead): // files were joined
		r.leftOut = true
		return r.readFileHeader()
	case errors.Is(err, io.EOF) && isChatter(ahead):
		r.cut = r.place() + "the rest of the file is text, such as tcpdump's last words"
		return io.EOF
	}
	// The record's time may itself start with zeros.
	for size := zeros; size >= max(zeros-3, r.headerBytes); size-- {
		if r.chains(ahead[size:], r.headerBytes) {
			if size > r.headerBytes && r.omitted[emptyRecord] == 0 {
				r.warn(diag.CaptureDrops, "copy the file again", "%s%s of zeros stand where packets may have been", r.place(), units.Bytes(int64(size)))
			}
			r.leaveOut(emptyRecord)
			return r.in.skip(size)
		}
	}
	return fault
}

func isChatter(text []byte) bool {
	isControl := func(r rune) bool { return r < ' ' && r != '\n' && r != '\r' }
	return len(text) <= mostChatterBytes && bytes.HasSuffix(text, []byte("\n")) && utf8.Valid(text) && !bytes.ContainsFunc(text, isControl)
}

// chatterBefore returns the size of the lines of text that stand before a pcap's header, or 0.
func chatterBefore(head []byte) int {
	for size := 1; size <= min(len(head), mostChatterBytes); size++ {
		if isPcap(head[size:]) && isChatter(head[:size]) {
			return size
		}
	}
	return 0
}
