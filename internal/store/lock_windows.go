package store

import (
	"errors"
	"syscall"

	"golang.org/x/sys/windows"
)

// heldElsewhere reports whether a lock was refused because someone has it. Here a lock is a
// file that is open and shared with nobody.
func heldElsewhere(err error) bool {
	return errors.Is(err, windows.ERROR_SHARING_VIOLATION) || errors.Is(err, windows.ERROR_LOCK_VIOLATION) ||
		errors.Is(err, syscall.EAGAIN) // on a disk in memory
}
