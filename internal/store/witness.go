package store

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A witness counts the commits that were durable. Pebble takes damage near the end
// of its log for a torn write, and silently drops all that follows it, votes that
// were sent included. The witness shows that up. It is written after each commit
// and synced only on closing, so it may be behind but is never ahead.
type witness struct{ file vfs.File }

const witnessSize = 8 + 4

// openWitness also returns the count, which is 0 if it cannot be made out.
func (f folder) openWitness() (*witness, uint64, error) {
	file, err := f.fs.OpenReadWrite(f.path(witnessFile), anyWrite)
	if err != nil {
		return nil, 0, err
	}
	count, err := readWitness(file)
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return &witness{file}, count, nil
}

func readWitness(file vfs.File) (uint64, error) {
	var data [witnessSize]byte
	if _, err := file.ReadAt(data[:], 0); err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if checksum(data[:8]) != binary.BigEndian.Uint32(data[8:]) {
		clear(data[:])
	}
	return binary.BigEndian.Uint64(data[:]), nil
}

func (w *witness) note(commits uint64) error {
	data := binary.BigEndian.AppendUint64(make([]byte, 0, witnessSize), commits)
	_, err := w.file.WriteAt(binary.BigEndian.AppendUint32(data, checksum(data)), 0)
	return err
}

func (w *witness) close() error {
	if w == nil {
		return nil
	}
	return errors.Join(w.file.SyncData(), w.file.Close())
}
