package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// anchors is a disk on which each write first checks that the file is still where the store
// will look for it. A file that was removed, moved or replaced takes writes and syncs as
// before, and all of them are lost at the next start.
//
// Pebble's logs and the streams' files are anchored, since commits go to those.
type anchors struct {
	vfs.FS
	mu   sync.Mutex
	open map[*anchoredFile]bool
}

type anchoredFile struct {
	vfs.File
	anchors  *anchors
	path     string
	identity fs.FileInfo
	size     atomic.Int64 // that it has at least
}

func (a *anchors) Unwrap() vfs.FS { return a.FS }

func (a *anchors) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := a.FS.Create(path, category)
	if err != nil || !strings.HasSuffix(path, ".log") {
		return file, err
	}
	return a.anchor(path, file)
}

func (a *anchors) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := a.FS.ReuseForWrite(old, path, category)
	if err != nil {
		return nil, err
	}
	return a.anchor(path, file)
}

func (a *anchors) OpenReadWrite(path string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := a.FS.OpenReadWrite(path, category, options...)
	if err != nil {
		return nil, err
	}
	return a.anchor(path, file)
}

func (a *anchors) anchor(path string, file vfs.File) (vfs.File, error) {
	identity, err := os.Stat(path)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	f := &anchoredFile{File: file, anchors: a, path: path, identity: identity}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.open[f] = true
	return f, nil
}

// check looks at every anchored file.
func (a *anchors) check() error {
	a.mu.Lock()
	files := slices.Collect(maps.Keys(a.open))
	a.mu.Unlock()
	for _, f := range files {
		err := f.check()
		a.mu.Lock()
		open := a.open[f] // once closed, it may be removed
		a.mu.Unlock()
		if err != nil && open {
			return err
		}
	}
	return nil
}

func (f *anchoredFile) check() error {
	size := f.size.Load()
	found, err := os.Stat(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%s was removed or moved while the node ran", f.path)
	case err != nil:
		return err
	case !os.SameFile(found, f.identity):
		return fmt.Errorf("%s was replaced while the node ran", f.path)
	case found.Size() < size:
		return fmt.Errorf("%s was cut from %d to %d bytes while the node ran", f.path, size, found.Size())
	}
	return nil
}

// A write past a cut would hide it, so each is checked for first.
func (f *anchoredFile) WriteAt(p []byte, offset int64) (int, error) {
	if err := f.check(); err != nil {
		return 0, err
	}
	n, err := f.File.WriteAt(p, offset)
	f.size.Store(max(f.size.Load(), offset+int64(n)))
	return n, err
}

func (f *anchoredFile) Write(p []byte) (int, error) {
	if err := f.check(); err != nil {
		return 0, err
	}
	n, err := f.File.Write(p)
	f.size.Add(int64(n))
	return n, err
}

func (f *anchoredFile) Close() error {
	f.anchors.mu.Lock()
	delete(f.anchors.open, f)
	f.anchors.mu.Unlock()
	return f.File.Close()
}

// Check reports whether the files that the store writes to are still in their places, and
// how many bytes are free beside them. It writes nothing.
func (s *Store) Check() (free uint64, err error) {
	if err := s.enter(); err != nil {
		return 0, err
	}
	defer s.leave()
	if s.anchors == nil {
		return math.MaxUint64, nil
	}
	if err := cmp.Or(s.db.fuse.err(), s.anchors.check()); err != nil {
		return 0, err
	}
	if _, err := os.Stat(s.path(formatFile)); err != nil {
		return 0, err
	}
	usage, err := s.fs.GetDiskUsage(s.dir)
	if err != nil {
		return math.MaxUint64, nil // not every file system tells
	}
	return usage.AvailBytes, nil
}
