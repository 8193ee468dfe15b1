package blockstore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"

	"github.com/klauspost/compress/s2"
)

const (
	filesFolder = "large"
	// leastFileBytes is the size, with its results, from which a block gets a file. That costs two
	// syncs, where pebble would write the bytes three times or more.
	leastFileBytes = 256 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// files holds large blocks. Each file is named for its height, and has the block and then its
// results, both compressed. It counts only once the database has its record.
type files struct {
	dir     string
	scratch []byte // the writer's
}

// A fileRecord describes the two parts of a file.
type fileRecord [2]struct {
	Offset, Length int64
	Checksum       uint32
}

func (f *files) path(height int64) string { return filepath.Join(f.dir, strconv.FormatInt(height, 10)) }

// open also ends a pruning that was cut short.
func (f *files) open(base int64) error {
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return err
	}
	return errors.Join(syncFolder(filepath.Dir(f.dir)), f.remove(max(base-pruneStep, 0), base))
}

// write returns a file's record once it is on disk.
func (f *files) write(height int64, block, results []byte) ([]byte, error) {
	var record fileRecord
	data := slices.Grow(f.scratch[:0], s2.MaxEncodedLen(len(block))+s2.MaxEncodedLen(len(results)))
	for i, part := range [][]byte{block, results} {
		packed := s2.Encode(data[len(data):cap(data)], part)
		record[i].Offset, record[i].Length, record[i].Checksum = int64(len(data)), int64(len(packed)), crc32.Checksum(packed, castagnoli)
		data = append(data, packed...) // it is in place already
	}
	f.scratch = data
	file, err := os.OpenFile(f.path(height), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close(), syncFolder(f.dir)); err != nil {
		return nil, err
	}
	return binary.Append(nil, binary.BigEndian, record)
}

func syncFolder(dir string) error {
	if runtime.GOOS == "windows" { // it has no such call
		return nil
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func (f *files) read(height int64, encoded []byte, part byte) ([]byte, error) {
	var record fileRecord
	if _, err := binary.Decode(encoded, binary.BigEndian, &record); err != nil {
		return nil, err
	}
	place := record[0]
	if part == partResults {
		place = record[1]
	}
	file, err := os.Open(f.path(height))
	if errors.Is(err, fs.ErrNotExist) { // as when pruning overtakes the read
		return nil, fmt.Errorf("%s: %w", f.path(height), ErrNotFound)
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	packed := make([]byte, place.Length)
	if _, err := file.ReadAt(packed, place.Offset); err != nil {
		return nil, fmt.Errorf("reading %s: %w", file.Name(), err)
	}
	if crc32.Checksum(packed, castagnoli) != place.Checksum {
		return nil, fmt.Errorf("%s is damaged: its checksum is wrong", file.Name())
	}
	return s2.Decode(nil, packed)
}

// any reports whether a height from one up to another may have a file.
func (f *files) any(from, to int64) bool {
	for height := from; height < to; height++ {
		if _, err := os.Lstat(f.path(height)); !errors.Is(err, fs.ErrNotExist) {
			return true
		}
	}
	return false
}

func (f *files) remove(from, to int64) error {
	for height := from; height < to; height++ {
		if err := os.Remove(f.path(height)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
