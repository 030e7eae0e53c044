package ingest

import (
	"context"
	"errors"
	"io"

	"github.com/bufferfit/bufferfit/trace"
)

// batchPackets is enough to make handing over cheap, and few enough to stay in a cache.
const batchPackets = 1024

// fill returns the batch with the next packets in it. It is short only at the end.
func (m *merger) fill(batch []trace.Packet) ([]trace.Packet, error) {
	defer m.parsed.Add(batchPackets)
	if len(m.sources) == 1 && m.delivered {
		return m.sources[0].fill(batch[:cap(batch)])
	}
	for batch = batch[:0]; len(batch) < cap(batch); {
		p, err := m.next()
		if p == nil {
			return batch, err
		}
		batch = append(batch, *p)
	}
	return batch, nil
}

// fill parses straight into the batch, where there is nothing to merge.
func (s *source) fill(batch []trace.Packet) ([]trace.Packet, error) {
	// The other core has these bytes in its cache, and takes far less time to give them up all at once.
	clear(batch)
	pcap, isPcap := s.parser.(*pcapParser)
	for i := 0; i < len(batch); i++ {
		if isPcap && s.lens.fragments.isIdle() {
			i += pcap.fillPlain(batch[i : len(batch)-1])
		}
		switch err := s.read(&batch[i]); {
		case err == nil:
		case errors.Is(err, io.EOF):
			return batch[:i], nil
		default:
			return batch[:i], err
		}
	}
	return batch, nil
}

// inTurns hands all packets to use, a batch at a time.
func (m *merger) inTurns(use func([]trace.Packet) error) error {
	for batch := make([]trace.Packet, batchPackets); len(batch) == batchPackets; {
		var err error
		if batch, err = m.fill(batch); err != nil {
			return err
		}
		if err := use(batch); err != nil {
			return err
		}
	}
	return nil
}

// readAhead is inTurns with the parsing on another core. stop must end the merger's context.
func (m *merger) readAhead(stop context.CancelFunc, use func([]trace.Packet) error) error {
	const batches = 16
	empty, filled := make(chan []trace.Packet, batches), make(chan []trace.Packet, batches)
	for range batches {
		empty <- make([]trace.Packet, batchPackets)
	}
	var readErr, useErr error
	go func() {
		defer close(filled)
		for more := true; more; {
			batch, err := m.fill(<-empty)
			readErr, more = err, len(batch) == batchPackets
			filled <- batch
		}
	}()
	for batch := range filled {
		if useErr == nil {
			useErr = use(batch)
		}
		if useErr != nil {
			stop()
		}
		empty <- batch
	}
	if useErr != nil {
		return useErr
	}
	return readErr
}
