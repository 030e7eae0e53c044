package batch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/internal/usertext"
)

// A capture is a file as it was listed.
type capture struct {
	// name is relative to the folder, with slashes.
	name, path string
	info       fs.FileInfo
	link       Link
}

// notCaptures end the names of unfinished downloads, and of what lies beside captures.
var notCaptures = []string{
	".tmp", ".part", ".partial", ".filepart", ".crdownload", ".lock",
	".md", ".log", ".json", ".yaml", ".yml", ".html", ".sh", ".sha256", ".md5",
}

// list returns this shard's captures, by name.
func (r *run) list() (captures []capture, err error) {
	root, err := resolve(r.Dir)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; name the folder of the captures", usertext.Terminal(r.Dir), withoutPath(err))
	}
	out, _ := resolve(r.Out) // it need not exist yet
	if info, err := os.Stat(root); err != nil || !info.IsDir() {
		return nil, fmt.Errorf("%s is not a folder; for one capture, use 'pipeline run'", usertext.Terminal(r.Dir))
	} else if out == root {
		return nil, errors.New("reports would be taken for captures; give --out another folder, which may be inside this one")
	}
	r.listed, r.beingWritten = time.Now(), openForWriting()
	err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		name := filepath.ToSlash(strings.TrimLeft(strings.TrimPrefix(path, root), string(filepath.Separator)))
		switch {
		case path == root && err != nil:
			return fmt.Errorf("%w; check the folder's permissions", err)
		case path == root:
		case path == out || strings.HasPrefix(entry.Name(), ".") || entry.Name() == "lost+found":
			if entry.IsDir() {
				return filepath.SkipDir
			}
		case !r.Shard.has(name):
		case err != nil:
			r.fail(r.shown(name), fmt.Errorf("%w; check the folder's permissions", withoutPath(err)))
		case !entry.IsDir():
			captures = append(captures, r.consider(name, path)...)
		}
		return nil
	})
	return captures, err
}

// consider returns the file once for each link that it feeds.
func (r *run) consider(name, path string) (found []capture) {
	ignore := func(reason string) {
		r.Ignored++
		r.Log.Warn("ignored", "file", r.shown(name), "reason", reason)
	}
	link := slices.IndexFunc(r.Links, func(l Link) bool { return l.matches(name) })
	switch info, err := os.Stat(path); {
	case slices.Contains(notCaptures, strings.ToLower(filepath.Ext(name))):
		ignore("its ending is not a capture's")
	case link < 0:
		ignore("it matches no link")
	case err != nil:
		r.fail(r.shown(name), fmt.Errorf("%w; mend or remove it", withoutPath(err)))
	case !info.Mode().IsRegular():
		ignore("it is not a file")
	default:
		for _, l := range r.Links[link:] {
			if !l.matches(name) {
				continue
			}
			if found = append(found, capture{name, path, info, l}); !l.Shared {
				break
			}
		}
	}
	return found
}

func resolve(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
