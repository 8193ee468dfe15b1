// Package atomicfile writes files so that a crash leaves the old content or the
// new, never a part, and so that what it reports as written survives power loss.
//
// What root makes in another user's folder goes to that user.
package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/coincide-bft/coincide/internal/owner"
)

// Create writes a new file with exactly the permissions perm. If path exists it
// is left alone, and the error wraps [fs.ErrExist].
func Create(path string, data []byte, perm fs.FileMode) error {
	return write(path, data, perm, link)
}

// Replace writes a file with exactly the permissions perm, in place of any that
// is there, whose owner and group it keeps. A symbolic link to a file is followed, and stays a link.
func Replace(path string, data []byte, perm fs.FileMode) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	return write(path, data, perm, os.Rename)
}

// MkdirAll is [os.MkdirAll], and syncs each new folder's entry in its parent.
func MkdirAll(path string, perm fs.FileMode) error {
	var missing []string
	for dir := filepath.Clean(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(dir); err == nil {
			break
		}
		missing = append(missing, dir)
	}
	heir, inherits := owner.Heir(path)
	if err := os.MkdirAll(path, perm); err != nil {
		return err
	}
	for _, dir := range slices.Backward(missing) {
		if inherits {
			if err := heir.Give(dir); err != nil {
				return err
			}
		}
		if err := syncDir(filepath.Dir(dir)); err != nil {
			return err
		}
	}
	return nil
}

// ownerFor returns who is to own a file that is written, if that is not left to the system.
func ownerFor(path string) (owner.Owner, bool) {
	if old, err := os.Stat(path); err == nil {
		return owner.Of(old)
	}
	return owner.Heir(filepath.Dir(path))
}

func write(path string, data []byte, perm fs.FileMode, publish func(temp, path string) error) error {
	dir := filepath.Dir(path)
	temp, err := os.CreateTemp(dir, ".coincide-*.tmp")
	if err != nil {
		return writeError(path, err)
	}
	if err = fill(temp, path, data, perm); err == nil {
		err = publish(temp.Name(), path)
	}
	_ = os.Remove(temp.Name()) // already gone after a rename
	if err == nil {
		err = syncDir(dir)
	}
	if err != nil {
		return writeError(path, err)
	}
	return nil
}

// writeError names the file that was asked for, in place of the temporary one.
func writeError(path string, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return &fs.PathError{Op: "write", Path: path, Err: err}
}

func fill(f *os.File, path string, data []byte, perm fs.FileMode) error {
	_, err := f.Write(data)
	if o, ok := ownerFor(path); ok && err == nil {
		err = o.GiveFile(f)
	}
	if err == nil {
		err = f.Chmod(perm)
	}
	if err == nil {
		err = f.Sync()
	}
	if closeErr := f.Close(); err == nil {
		err = closeErr
	}
	return err
}

// link publishes by a hard link, which unlike a rename fails if path exists.
func link(temp, path string) error {
	err := os.Link(temp, path)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) {
		return claim(temp, path)
	}
	return err
}

// claim serves file systems without hard links. It never overwrites either, but
// a crash between its two steps leaves an empty file.
func claim(temp, path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = f.Close(); err == nil {
		err = os.Rename(temp, path)
	}
	if err != nil {
		_ = os.Remove(path)
	}
	return err
}

func syncDir(dir string) error {
	if runtime.GOOS == "windows" { // which cannot sync a folder
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}
