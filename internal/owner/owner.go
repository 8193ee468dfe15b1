// Package owner keeps what root writes into another user's folder usable by that user, as
// when an operator runs a command with sudo on the home of a service.
package owner

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Owner is a user and a group, by number. The zero value is root.
type Owner struct{ User, Group int }

// Heir returns who should own what this process makes in dir, or in a dir that is yet to
// be made. It is false unless the process is root's, and the folder is one other user's.
func Heir(dir string) (Owner, bool) {
	if os.Geteuid() != 0 {
		return Owner{}, false
	}
	info, err := os.Stat(dir)
	if parent := filepath.Dir(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
		return Heir(parent)
	}
	if err != nil || info.Mode()&fs.ModeSticky != 0 { // a folder such as /tmp is everyone's
		return Owner{}, false
	}
	o, _ := Of(info)
	return o, o.User != 0
}

// Give makes o the owner of a file or folder that this process has made. o may change the
// folders on the way meanwhile, so it follows no link at the end, and leaves alone a file
// that has a second name or whose folder is not o's.
func (o Owner) Give(path string) error {
	path = filepath.Clean(path)
	dir, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	parent, err := dir.Stat(".")
	if err != nil {
		return err
	}
	info, err := dir.Lstat(filepath.Base(path))
	if err != nil {
		return err
	}
	holder, _ := Of(parent)
	if now, _ := Of(info); now.User != 0 || !info.IsDir() && (holder.User != o.User || hasOtherNames(info)) {
		return nil
	}
	return unlessForbidden(dir.Lchown(filepath.Base(path), o.User, o.Group))
}

// GiveFile makes o the owner of an open file, as far as this process may.
func (o Owner) GiveFile(f *os.File) error {
	if err := f.Chown(o.User, o.Group); !errors.Is(err, fs.ErrPermission) {
		return unlessForbidden(err)
	}
	return unlessForbidden(f.Chown(-1, o.Group))
}

// unlessForbidden passes over a file system or a container that lets nobody give files away,
// or does not know the user.
func unlessForbidden(err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}
