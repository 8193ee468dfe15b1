package store

import (
	"fmt"
	"io"
)

// Reserve takes the lock of a store's folder, which it makes if need be, without opening the
// store. Until the result is closed nobody can open it.
func Reserve(dir string) (io.Closer, error) {
	lock, err := newFolder(nil, dir, formatSizes).acquire()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	return lock, nil
}
