//go:build !windows

package store

import (
	"errors"
	"io/fs"
	"strings"
	"syscall"
)

// heldElsewhere reports whether a lock was refused because someone has it, and not because
// its file cannot be opened.
func heldElsewhere(err error) bool {
	refused := errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EACCES) || strings.Contains(err.Error(), "lock held")
	return refused && !errors.As(err, new(*fs.PathError))
}
