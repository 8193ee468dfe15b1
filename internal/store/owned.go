package store

import (
	"errors"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/internal/owner"
)

// diskOf returns the real disk, for the store in dir. What root writes there, and in its
// backups, goes to the folder's owner. An empty folder counts as its parent's.
func diskOf(dir string) vfs.FS {
	heir, ok := owner.Heir(dir)
	if !ok && (folder{fs: vfs.Default, dir: dir}).checkEmpty() == nil {
		heir, ok = owner.Heir(filepath.Join(dir, ".."))
	}
	if !ok {
		return vfs.Default
	}
	return ownedFS{vfs.Default, heir}
}

// An ownedFS gives away each file and folder as it is made, so that a command that is killed
// leaves no others either.
type ownedFS struct {
	vfs.FS
	heir owner.Owner
}

func (o ownedFS) Unwrap() vfs.FS { return o.FS }

func (o ownedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := o.FS.Create(name, category)
	return given(o.heir, name, file, err)
}

func (o ownedFS) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := o.FS.OpenReadWrite(name, category, options...)
	return given(o.heir, name, file, err)
}

func (o ownedFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := o.FS.ReuseForWrite(old, name, category)
	return given(o.heir, name, file, err)
}

func (o ownedFS) Lock(name string) (io.Closer, error) {
	lock, err := o.FS.Lock(name)
	return given(o.heir, name, lock, err)
}

// MkdirAll is only called for a folder whose parent exists: see durable.MakeDir.
func (o ownedFS) MkdirAll(dir string, perm fs.FileMode) error {
	if err := o.FS.MkdirAll(dir, perm); err != nil {
		return err
	}
	return o.heir.Give(dir)
}

func given[F io.Closer](heir owner.Owner, name string, file F, err error) (none F, _ error) {
	if err != nil {
		return none, err
	}
	if err := heir.Give(name); err != nil {
		return none, errors.Join(err, file.Close())
	}
	return file, nil
}
