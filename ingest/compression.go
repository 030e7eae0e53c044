package ingest

import (
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"
	"github.com/pierrec/lz4/v4"
)

type compression struct {
	name   string
	starts func(head []byte) bool
	open   func(io.Reader) (io.Reader, error)
	// noNextStream is the error for bytes, after a whole stream, that start no other.
	noNextStream error
}

const (
	// maxDictionaryBytes is twice what "xz -9" needs.
	maxDictionaryBytes = 128 << 20
	// maxWindowBytes is that of "zstd --long=31". The system supplies it only as it is filled.
	maxWindowBytes = 2 << 30
)

var compressions = []compression{
	{"gzip", magic("\x1f\x8b\x08"), func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }, gzip.ErrHeader},
	// The second is the skippable frame with which pzstd starts.
	{"zstd", magic("\x28\xb5\x2f\xfd", "\x50\x2a\x4d\x18"), openZstd, zstd.ErrMagicMismatch},
	// Of the xz readers, this one can refuse to allocate the dictionary that a header asks for. Its format allows padding.
	{"xz", magic("\xfd7zXZ\x00"), func(r io.Reader) (io.Reader, error) { return xz.NewReader(r, maxDictionaryBytes) }, nil},
	{"bzip2", magic("BZh"), func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil },
		bzip2.StructuralError("bad magic value in continuation file")},
	{"lz4", magic("\x04\x22\x4d\x18", "\x02\x21\x4c\x18"), openLZ4, lz4.ErrInvalidFrame},
}

// openZstd asks for one decoder, which starts no goroutine and needs no Close.
func openZstd(r io.Reader) (io.Reader, error) {
	return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindowBytes), zstd.WithDecoderLowmem(true))
}

func openLZ4(r io.Reader) (io.Reader, error) { return lz4.NewReader(r), nil }

func magic(prefixes ...string) func(head []byte) bool {
	return func(head []byte) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return bytes.HasPrefix(head, []byte(prefix)) })
	}
}

// unpacked is a decompressor that lets a file be padded with zeros, as tapes and
// some devices do it, and whose errors say what to do.
type unpacked struct {
	compression
	r      io.Reader
	packed *input
}

func (u unpacked) Read(p []byte) (int, error) {
	n, err := u.r.Read(p)
	if err != nil && errors.Is(err, u.noNextStream) && u.packed.lastReadZero && u.packed.onlyZerosLeft() {
		return n, io.EOF
	}
	return n, damagedStream(u.name, err)
}

func damagedStream(name string, err error) error {
	if errors.Is(err, xz.ErrBuf) {
		return io.ErrUnexpectedEOF
	}
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	}
	return fmt.Errorf("the %s stream cannot be read (%w); copy the file again, or pipe it in from %s -dc", name, err, name)
}
