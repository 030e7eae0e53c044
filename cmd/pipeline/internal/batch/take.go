package batch

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/internal/filehash"
	"github.com/bufferfit/bufferfit/internal/usertext"
)

var (
	errLater = errors.New("left for the end of the run")
	errCut   = errors.New("it has become shorter, so the whole night stays in the advice; restore the file or remove it. " +
		"If the cut is meant, remove the capture's folder from the output")
)

// lock takes a folder's lock, which the system gives up when the process ends in any way.
func (r *run) lock(ctx context.Context, folder string, wait bool) (unlock func(), err error) {
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return nil, err
	}
	// NFS locks only what is open for writing.
	lock := flock.New(filepath.Join(folder, ".lock"), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
	held, err := lock.TryLock()
	if err == nil && !held {
		if !wait {
			return nil, errLater
		}
		r.Log.Info("waiting for another run", "folder", filepath.Base(folder))
		_, err = lock.TryLockContext(ctx, 100*time.Millisecond)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot lock %s: %w", lock.Path(), withoutPath(err))
	}
	removePartialFiles(folder)
	return func() { _ = lock.Unlock() }, nil
}

// removePartialFiles clears what a killed run was writing. One that stays does no harm.
func removePartialFiles(folder string) {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".partial-") {
			_ = os.Remove(filepath.Join(folder, entry.Name()))
		}
	}
}

// take brings one capture's folder up to date. Its errors are those of the output.
func (r *run) take(ctx context.Context, c capture, lastCall bool) error {
	folder, name := r.folderFor(c.name), r.shown(c.name)
	if c.link.Shared {
		folder = r.folderFor(c.name, c.link.Name)
	}
	unlock, err := r.lock(ctx, folder, lastCall)
	if err != nil {
		return err
	}
	defer unlock()
	s, err := readState(folder)
	if err != nil {
		r.fail(name, err)
		return nil
	}
	reported := s.hasReport(folder, c.link)
	switch {
	case reported && s.Bytes == c.info.Size() && s.Modified.Equal(c.info.ModTime()) && s.Error == "":
		r.Skipped++
		return nil
	case s.Error != "" && !lastCall:
		return errLater
	case !r.settled(ctx, c):
		r.leave(name)
		return nil
	case reported && s.Bytes == c.info.Size() && s.Nights[len(s.Nights)-1].hasContentOf(ctx, c):
		r.Skipped++
		s.Modified, s.Settings, s.Error = c.info.ModTime().UTC(), c.link.fingerprint(), ""
		return s.write(folder)
	}
	s.Capture, s.Error = name, "the run that took it up did not finish"
	if err := s.write(folder); err != nil {
		return err
	}
	return r.study(ctx, c, folder, s)
}

func (r *run) leave(name string) {
	r.Waiting++
	r.Log.Info("left for next time", "capture", name, "reason", "it is still being written")
}

func (s state) hasReport(folder string, link Link) bool {
	if len(s.Nights) == 0 || !slices.Contains(append(s.formerSettings, s.Settings), link.fingerprint()) {
		return false
	}
	night, o := s.Nights[len(s.Nights)-1], link.Settings.Advice
	if night.Findings[0].Directions == nil && night.Limits == nil && !o.Discipline.Kind.Traits().TailDrop {
		return false // an older release kept no trial, and the size alone cannot judge this port
	}
	_, err := os.Stat(filepath.Join(folder, night.Folder, "report.json"))
	return err == nil
}

func (n Night) hasContentOf(ctx context.Context, c capture) bool {
	sum, err := filehash.SHA256(ctx, c.path)
	return err == nil && sum == n.SHA256
}

func (r *run) study(ctx context.Context, c capture, folder string, s state) error {
	night, save, err := c.link.Study(ctx, c.path)
	if err == nil && slices.ContainsFunc(s.Nights, night.isCutFrom) {
		err = errCut
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case !c.unchanged():
		r.leave(s.Capture)
		s.Error = "it changed while it was being read"
		return s.write(folder)
	case err != nil:
		// The name stands beside the message, and the folder is no part of a result.
		path := usertext.Terminal(c.path)
		s.Error = strings.NewReplacer(path+": ", "", path, s.Capture).Replace(err.Error())
		if c.link.Shared {
			s.Error = "for " + c.link.Name + ": " + s.Error
		}
		r.fail(s.Capture, errors.New(s.Error))
		return s.write(folder)
	}
	s.Bytes, s.Modified, s.Settings, s.Error = c.info.Size(), c.info.ModTime().UTC(), c.link.fingerprint(), ""
	night.Link, night.Folder = c.link.Name, digest(night.SHA256, s.Settings)
	night.AskedLoad, night.Traffic = c.link.Settings.Advice.Load, trafficOf(c.link.Settings)
	if !night.Dated {
		night.Start = s.Modified
	}
	removePartialFiles(filepath.Join(folder, night.Folder))
	if err := save(filepath.Join(folder, night.Folder)); err != nil {
		return err
	}
	before := s.Nights
	s.Nights = append(slices.DeleteFunc(slices.Clone(before), night.succeeds), night)
	if err := s.write(folder); err != nil {
		return err
	}
	r.Done++
	alone := adviseLink(c.link, Memory{}, []entry{{Night: night}})
	log := r.Log.With("capture", s.Capture, "link", night.Link, "action", alone.Action)
	if alone.Action != advise.CaptureAgain {
		log = log.With("packets", alone.Recommendation.Packets, "bytes", alone.Recommendation.Bytes)
	}
	log.Info("done", "trust", night.Trust)
	for _, old := range before {
		if night.succeeds(old) && old.Folder != night.Folder {
			removeReport(filepath.Join(folder, old.Folder))
		}
	}
	return nil
}

// removeReport leaves whatever else the user has put in the folder.
func removeReport(dir string) {
	for _, name := range []string{"report.json", "report.html", "model.json", ""} {
		_ = os.Remove(filepath.Join(dir, name))
	}
}
