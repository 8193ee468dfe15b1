package store

import (
	"errors"
	"os"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/internal/durable"
)

// A fuse stands between pebble and the disk. Pebble panics or exits when it cannot
// write its log or manifest, and retries a failed flush for ever. So the first
// failure blows the fuse: from then on the disk stays as it is, as after a power
// loss, and pebble's new files go to memory, where it can finish and close.
//
// Pebble's success therefore means nothing until err has been checked.
type fuse struct {
	vfs.FS
	spare *vfs.MemFS
	cause atomic.Pointer[error]
}

func newFuse(disk vfs.FS) *fuse { return &fuse{FS: disk, spare: vfs.NewMem()} }

// blow keeps the first error.
func (f *fuse) blow(err error) { f.cause.CompareAndSwap(nil, &err) }

func (f *fuse) err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// try makes a change on disk unless the fuse has blown, and reports whether it did.
func (f *fuse) try(change func() error) bool {
	if f.err() != nil {
		return false
	}
	err := change()
	if err != nil {
		f.blow(err)
	}
	return err == nil
}

func (f *fuse) create(name string, onDisk func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	if f.try(func() (err error) { file, err = onDisk(); return err }) {
		return &fusedFile{File: file, fuse: f, table: strings.HasSuffix(name, ".sst")}, nil
	}
	return f.spare.Create(f.PathBase(name), anyWrite)
}

// orderMarker syncs the folder before a marker file is made or removed. Pebble makes a
// manifest, makes the marker that names it, removes the old marker, and only then syncs.
// A power loss could keep a later one of those changes without an earlier one.
func (f *fuse) orderMarker(name string) {
	if strings.HasPrefix(f.PathBase(name), "marker.") {
		f.try(func() error { return durable.SyncDir(f.FS, f.PathDir(name)) })
	}
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f.orderMarker(name)
	return f.create(name, func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *fuse) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name, category) })
}

func (f *fuse) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.OpenReadWrite(name, category, options...) })
}

func (f *fuse) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if file, err := f.spare.Open(f.PathBase(name)); err == nil {
		return file, nil
	}
	return f.FS.Open(name, options...)
}

func (f *fuse) Stat(name string) (vfs.FileInfo, error) {
	if info, err := f.spare.Stat(f.PathBase(name)); err == nil {
		return info, nil
	}
	return f.FS.Stat(name)
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &fusedFile{File: dir, fuse: f}, nil
}

// List does not fail either: if it did so late in pebble's Open, the work that is
// under way by then would go on with freed memory.
func (f *fuse) List(dir string) ([]string, error) {
	names, err := f.FS.List(dir)
	if err != nil {
		f.blow(err)
	}
	return names, nil
}

// Link may fail, since pebble then copies.
func (f *fuse) Link(old, name string) error {
	if err := f.err(); err != nil {
		return err
	}
	return f.FS.Link(old, name)
}

func (f *fuse) Rename(old, name string) error {
	if !f.try(func() error { return f.FS.Rename(old, name) }) {
		_ = f.spare.Rename(f.PathBase(old), f.PathBase(name)) // it may be on disk
	}
	return nil
}

func (f *fuse) Remove(name string) error {
	f.orderMarker(name)
	if !f.try(func() error { return ignoreMissing(f.FS.Remove(name)) }) {
		_ = f.spare.Remove(f.PathBase(name)) // it may be on disk
	}
	return nil
}

func (f *fuse) RemoveAll(name string) error {
	f.try(func() error { return f.FS.RemoveAll(name) })
	return nil
}

func (f *fuse) Unwrap() vfs.FS { return f.FS }

func ignoreMissing(err error) error {
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

type fusedFile struct {
	vfs.File
	fuse *fuse
	// A table is read back, so pebble must learn that it is incomplete. That error
	// it can bear: it writes the table again, in memory.
	table bool
}

func (f *fusedFile) change(do func() error) error {
	if !f.fuse.try(do) && f.table {
		return f.fuse.err()
	}
	return nil
}

func (f *fusedFile) Write(p []byte) (int, error) {
	return len(p), f.change(func() error { _, err := f.File.Write(p); return err })
}

func (f *fusedFile) WriteAt(p []byte, offset int64) (int, error) {
	return len(p), f.change(func() error { _, err := f.File.WriteAt(p, offset); return err })
}

func (f *fusedFile) Sync() error     { return f.change(f.File.Sync) }
func (f *fusedFile) SyncData() error { return f.change(f.File.SyncData) }

func (f *fusedFile) SyncTo(length int64) (full bool, err error) {
	err = f.change(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

func (f *fusedFile) Close() error {
	err := f.File.Close()
	return f.change(func() error { return err })
}
