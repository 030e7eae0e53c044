package advise

import (
	"context"

	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/simulate"
)

// A search is a chain of trials, and leaves cores idle. The senders remember their runs, so those cores make the trials that come after it.

// tryAhead makes the slowest trial, which depends on no search.
func (l *link) tryAhead(ctx context.Context) (err error) {
	if l.reacts() && l.asked.traits().Queues {
		_, err = l.traffic().Try(progress.With(ctx, nil), usualPort(port.KindFQCodel, l.rateBPS))
	}
	return err
}

// searchAhead makes the trials that are known once the bytes have a size, while their search goes on with the capture's parts.
func (l *link) searchAhead(ctx context.Context, f finding) error {
	if !l.asked.traits().Queues {
		return nil
	}
	bytes, err := l.senders().Needed(ctx, l.searchOf(f, simulate.Search{Unit: port.Bytes, SkipParts: true}))
	if err != nil {
		return err
	}
	_, err = l.senders().Needed(ctx, l.searchOf(f, simulate.Search{Unit: port.Packets, Guess: f.packetsIn(bytes.Size), SkipParts: true}))
	if deepest := l.deepest(); err == nil && l.inFull && bytes.Size > deepest.Size.N {
		if _, err = f.traffic.Try(ctx, deepest); err == nil {
			_, err = f.traffic.Try(ctx, l.red(bytes.Size, deepest.Size.N))
		}
	}
	return err
}
