package durable

import (
	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"
)

// Uncache gives back the page cache of a file that is finished and synced. It is seldom
// read again, and the next file is written faster into pages that were just in use.
func Uncache(file vfs.File) {
	if fd := file.Fd(); fd != vfs.InvalidFd {
		_ = unix.Fadvise(int(fd), 0, 0, unix.FADV_DONTNEED) // it is only advice
	}
}
