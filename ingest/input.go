package ingest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"os"
	"slices"
	"sync"
)

// bufferBytes is the most that a parser can look at at once. Whatever a
// length field says, only this buffer is filled, so none sizes an allocation.
const bufferBytes = 256 << 10

// An input is a buffered stream that knows how far it has come. Unlike with
// a bufio.Reader, looking at bytes that are already there costs no call.
type input struct {
	r      io.Reader
	buffer []byte
	unread []byte // within the buffer
	err    error
	offset int64
	// lastReadZero says that the last byte that Read gave was 0.
	lastReadZero bool
}

func newInput(r io.Reader) *input { return &input{r: r, buffer: make([]byte, bufferBytes)} }

// look returns the next n bytes, or those that are left and why there are no more.
// They are valid until the next call on in.
func (in *input) look(n int) ([]byte, error) {
	if len(in.unread) < n && in.err == nil {
		held := copy(in.buffer, in.unread)
		for held < n && in.err == nil {
			var read int
			read, in.err = in.r.Read(in.buffer[held:])
			held += read
		}
		in.unread = in.buffer[:held]
	}
	if len(in.unread) < n {
		return in.unread, in.err
	}
	return in.unread[:n], nil
}

// peek is look for bytes that must be there.
func (in *input) peek(n int) ([]byte, error) {
	if n <= len(in.unread) {
		return in.unread[:n], nil
	}
	data, err := in.look(n)
	return data, unexpected(err)
}

// skip passes n bytes, which must be there.
func (in *input) skip(n int) error {
	for n > len(in.unread) {
		n -= len(in.unread)
		in.pass(len(in.unread))
		if _, err := in.peek(1); err != nil {
			return err
		}
	}
	in.pass(n)
	return nil
}

func (in *input) pass(n int) {
	in.unread = in.unread[n:]
	in.offset += int64(n)
}

func (in *input) Read(p []byte) (int, error) {
	if _, err := in.look(1); err != nil {
		return 0, err
	}
	n := copy(p, in.unread)
	in.pass(n)
	in.lastReadZero = n > 0 && p[n-1] == 0
	return n, nil
}

func unexpected(err error) error {
	if err != nil && errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// onlyZerosLeft reads on to find out.
func (in *input) onlyZerosLeft() bool {
	for {
		data, err := in.look(bufferBytes)
		if len(bytes.TrimLeft(data, "\x00")) > 0 {
			return false
		}
		if err != nil {
			return errors.Is(err, io.EOF)
		}
		in.pass(len(data))
	}
}

// openInput sets s.in to the content of the file, decompressed.
func (s *source) openInput(ctx context.Context, count func(bytes int)) error {
	ctx, s.stop = context.WithCancel(ctx)
	path, stdin := s.path, s.options.Stdin
	open := func() (io.Reader, error) {
		if path == "-" {
			return stdin, nil
		}
		file, err := os.Open(path)
		if err == nil {
			context.AfterFunc(ctx, func() { _ = file.Close() }) // it was only read
		}
		return file, err
	}
	var raw io.Reader
	if s.regular() {
		var err error
		if raw, err = open(); err != nil {
			return err
		}
	} else {
		raw = background(ctx, open)
	}
	if s.options.Digest {
		s.digest = newDigester(ctx, raw)
		raw = s.digest
	}
	s.in = newInput(watched{ctx, raw, count})

	// Two layers come from compressing, for the transfer, a file that already was.
	for range 2 {
		packed := s.in
		head, _ := packed.look(10) // an error comes again at the next read
		i := slices.IndexFunc(compressions, func(c compression) bool { return c.starts(head) })
		if i < 0 {
			break
		}
		c := compressions[i]
		s.Compression = c.name
		s.in = newInput(background(ctx, func() (io.Reader, error) {
			r, err := c.open(packed)
			return unpacked{c, r, packed}, damagedStream(c.name, unexpected(err))
		}))
	}
	return nil
}

// watched is a reader that reports its progress and stops with its context.
type watched struct {
	ctx   context.Context
	r     io.Reader
	count func(bytes int)
}

func (w watched) Read(p []byte) (int, error) {
	n, err := w.r.Read(p)
	if stopped := w.ctx.Err(); stopped != nil {
		return 0, stopped
	}
	w.count(n)
	return n, err
}

// background opens and reads a stream in a goroutine of its own. A decompressor
// then works beside the parser, and a pipe that has gone quiet cannot hold up a cancellation.
func background(ctx context.Context, open func() (io.Reader, error)) io.Reader {
	const aheadBuffers = 4
	b := &backgroundReader{ctx: ctx, filled: make(chan []byte, aheadBuffers)}
	go func() {
		defer close(b.filled)
		var r io.Reader
		var ring [aheadBuffers + 2][]byte // one is being filled, and one read
		r, b.err = open()
		for turn := 0; b.err == nil; turn = (turn + 1) % len(ring) {
			ring[turn] = slices.Grow(ring[turn], bufferBytes/2)
			var n int
			n, b.err = r.Read(ring[turn][:bufferBytes/2])
			select {
			case b.filled <- ring[turn][:n]:
			case <-ctx.Done():
				b.err = ctx.Err()
			}
		}
	}()
	return b
}

type backgroundReader struct {
	ctx    context.Context
	filled chan []byte
	// err is set before filled is closed.
	err error

	// A digester may finish while a decompressor still reads.
	sync.Mutex
	unread []byte
}

func (b *backgroundReader) Read(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	for more := true; len(b.unread) == 0; {
		select {
		case b.unread, more = <-b.filled:
		case <-b.ctx.Done():
			return 0, b.ctx.Err()
		}
		if !more {
			return 0, b.err
		}
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

// A digester hashes the very bytes that are parsed, in a goroutine of its
// own. A second pass could not read a pipe, and might find that a file had grown.
type digester struct {
	io.Reader
	hash  hash.Hash
	bytes int64
}

func newDigester(ctx context.Context, r io.Reader) *digester {
	d := &digester{hash: sha256.New()}
	d.Reader = background(ctx, func() (io.Reader, error) { return io.TeeReader(r, d), nil })
	return d
}

func (d *digester) Write(p []byte) (int, error) {
	d.bytes += int64(len(p))
	return d.hash.Write(p)
}

// finish reads whatever the parser has left.
func (d *digester) finish() (bytes int64, sum string, err error) {
	if _, err := io.Copy(io.Discard, d.Reader); err != nil {
		return 0, "", err
	}
	return d.bytes, hex.EncodeToString(d.hash.Sum(nil)), nil
}
