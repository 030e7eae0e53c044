package bufferfit

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/bufferfit/bufferfit/ingest"
	"github.com/bufferfit/bufferfit/trace"
)

// ReadingOnce returns a context in which settings that select from the same files, as the links of a trunk do, read them only once.
// It holds all their packets for as long as it is kept. Files that are too long for that, and windows, are read each time.
func ReadingOnce(ctx context.Context) context.Context {
	return context.WithValue(ctx, readingsKey{}, &readings{byOptions: map[string]ingest.Capture{}})
}

type readingsKey struct{}

// readings has no trace for files that could not be read whole.
type readings struct {
	sync.Mutex
	byOptions map[string]ingest.Capture
}

// read also returns the selection that is still to be applied.
func (s Settings) read(ctx context.Context, paths []string, digest bool) (ingest.Capture, trace.Selection, error) {
	options := s.readOptions(digest)
	if r, once := ctx.Value(readingsKey{}).(*readings); once && !slices.Contains(paths, "-") {
		if c := r.whole(ctx, paths, options); c.Trace != nil {
			c.Trace, c.Files = c.Trace.Clone(), slices.Clone(c.Files)
			return c, options.Select, nil
		}
	}
	c, err := ingest.Read(ctx, paths, options)
	return c, trace.Selection{}, err
}

func (r *readings) whole(ctx context.Context, paths []string, options ingest.Options) ingest.Capture {
	r.Lock()
	defer r.Unlock()
	key := fmt.Sprintf("%q %v %v %v %v", paths, options.Gaps, options.Tunnels, options.RecordTimes, options.Digest)
	c, tried := r.byOptions[key]
	if !tried {
		options.Select = trace.Selection{}
		var err error
		if c, err = ingest.Read(ctx, paths, options); err != nil { // reading with the selection will say why, if it fails too
			c = ingest.Capture{}
		}
		r.byOptions[key] = c
	}
	return c
}
