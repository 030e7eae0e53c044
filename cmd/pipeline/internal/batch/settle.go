package batch

import (
	"context"
	"os"
	"path/filepath"
	"time"
)

// longestWatch is how long a run will wait to see whether a fresh file grows.
const longestWatch = 10 * time.Second

// settled reports whether nothing is writing the capture.
func (r *run) settled(ctx context.Context, c capture) bool {
	if path, err := resolve(c.path); err != nil || r.beingWritten[path] {
		return false
	}
	quietSince := c.info.ModTime()
	if quietSince.After(r.listed) { // a file server's clock may be ahead
		quietSince = r.listed
	}
	left := time.Until(quietSince.Add(r.Settle))
	if left > 0 && r.Settle > longestWatch {
		return false
	}
	select {
	case <-time.After(left):
	case <-ctx.Done():
	}
	return c.unchanged()
}

func (c capture) unchanged() bool {
	now, err := os.Stat(c.path)
	return err == nil && now.Size() == c.info.Size() && now.ModTime().Equal(c.info.ModTime())
}

// openForWriting finds the files that a capture of a quiet link may not touch
// for minutes. It sees the processes that Linux lets it see, and none elsewhere.
func openForWriting() map[string]bool {
	paths := map[string]bool{}
	descriptors, _ := filepath.Glob("/proc/[0-9]*/fd/*")
	for _, descriptor := range descriptors {
		if info, err := os.Lstat(descriptor); err == nil && info.Mode()&0o200 != 0 {
			if path, err := os.Readlink(descriptor); err == nil {
				paths[path] = true
			}
		}
	}
	return paths
}
