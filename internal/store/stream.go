package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/internal/durable"
)

// A commit that appends at most smallAppend bytes to a stream does not sync it, but
// puts a copy of them in records/. At most maxTail bytes are held there.
const (
	smallAppend = 32 << 10
	maxTail     = 512 << 10
)

// A stream is a run of bytes that only grows, cut into numbered files of one size.
// Where it ends is in the head: whatever lies past that is from a commit that did
// not finish, and is overwritten.
type stream struct {
	fs       vfs.FS
	dir      string
	fileSize uint64
	tailKind kind
	exact    bool // bytes that a file lacks are damage, even if they were zeros

	end      uint64
	file     vfs.File // the one being written, or nil
	number   uint64   // of that file
	unlisted bool     // its entry in the folder may not be durable

	fresh     []piece  // appended by the commit in progress
	tail      []uint64 // offsets of the pieces that have a copy in records/
	tailBytes int
}

type piece struct {
	offset uint64
	data   []byte
}

func (f folder) stream(name string, tailKind kind) *stream {
	return &stream{fs: f.fs, dir: f.path(name), fileSize: f.sizes.file, tailKind: tailKind}
}

// resume puts back the tail, which a power loss may have taken.
func (st *stream) resume(db *database, end uint64) error {
	if err := durable.MakeDir(st.fs, st.dir); err != nil {
		return err
	}
	st.end = end
	return db.scan(st.tailKind.key(), st.tailKind.end(), func(key, data []byte) error {
		offset := keyNumber(key, 0)
		st.tail, st.tailBytes = append(st.tail, offset), st.tailBytes+len(data)
		return st.writeAt(data, offset)
	})
}

func (st *stream) path(number uint64) string {
	return st.fs.PathJoin(st.dir, fmt.Sprintf("%010d", number))
}

func fileNumber(name string) (uint64, bool) {
	number, err := strconv.ParseUint(name, 10, 64)
	return number, err == nil
}

// span returns the first and the last file that an extent lies in.
func (st *stream) span(at extent) (first, last uint64) {
	return at.Offset / st.fileSize, (at.Offset + uint64(at.Length) - 1) / st.fileSize
}

// each cuts data, which belongs at offset, at the edges of the files.
func (st *stream) each(data []byte, offset uint64, do func(number uint64, part []byte, at int64) error) error {
	for len(data) > 0 {
		at := offset % st.fileSize
		n := min(uint64(len(data)), st.fileSize-at)
		if err := do(offset/st.fileSize, data[:n], int64(at)); err != nil {
			return err
		}
		data, offset = data[n:], offset+n
	}
	return nil
}

// append holds on to data until settle.
func (st *stream) append(data []byte) error {
	offset := st.end
	st.fresh, st.end = append(st.fresh, piece{offset, data}), offset+uint64(len(data))
	return st.writeAt(data, offset)
}

func (st *stream) writeAt(data []byte, offset uint64) error {
	return st.each(data, offset, func(number uint64, part []byte, at int64) error {
		if err := st.turnTo(number); err != nil {
			return err
		}
		_, err := st.file.WriteAt(part, at)
		return err
	})
}

func (st *stream) turnTo(number uint64) error {
	if st.file != nil && st.number == number {
		return nil
	}
	err := st.sync()
	if st.file != nil {
		durable.Uncache(st.file)
	}
	if err := errors.Join(err, st.close()); err != nil {
		return err
	}
	file, err := st.fs.OpenReadWrite(st.path(number), anyWrite)
	if err == nil {
		st.file, st.number, st.unlisted = file, number, true
	}
	return err
}

func (st *stream) sync() error {
	if st.file == nil {
		return nil
	}
	if err := st.file.SyncData(); err != nil || !st.unlisted {
		return err
	}
	st.unlisted = false
	return durable.SyncDir(st.fs, st.dir)
}

// settle sees to it that what was appended is durable once the change is.
func (st *stream) settle(c *change) error {
	if len(st.fresh) == 0 {
		return nil
	}
	fresh, size := st.fresh, int(st.end-st.fresh[0].offset)
	st.fresh = nil
	if size <= smallAppend && st.tailBytes+size <= maxTail {
		for _, p := range fresh {
			c.set(st.tailKind.key(p.offset), p.data)
			st.tail = append(st.tail, p.offset)
		}
		st.tailBytes += size
		return nil
	}
	return st.syncAll(c)
}

// syncAll makes the copies in records/ needless, and has the change delete them.
func (st *stream) syncAll(c *change) error {
	for _, offset := range st.tail {
		c.erase(st.tailKind.key(offset))
	}
	st.tail, st.tailBytes = st.tail[:0], 0
	return st.sync()
}

// overwrite puts right bytes that were damaged. It may run beside an append.
func (st *stream) overwrite(data []byte, offset uint64) error {
	err := st.each(data, offset, func(number uint64, part []byte, at int64) error {
		file, err := st.fs.OpenReadWrite(st.path(number), anyWrite)
		if err != nil {
			return err
		}
		_, err = file.WriteAt(part, at)
		return errors.Join(err, file.SyncData(), file.Close())
	})
	return errors.Join(err, durable.SyncDir(st.fs, st.dir))
}

func (st *stream) close() error {
	if st == nil || st.file == nil {
		return nil
	}
	file := st.file
	st.file = nil
	return file.Close()
}

// A reader reads a stream from one goroutine, with one file open at a time.
type reader struct {
	stream *stream
	file   vfs.File
	number uint64
}

func (st *stream) reader() *reader { return &reader{stream: st} }

// readAt leaves zeros where the files have nothing, for a checksum to find.
func (r *reader) readAt(data []byte, offset uint64) error {
	return r.stream.each(data, offset, func(number uint64, part []byte, at int64) error {
		n, err := r.readPart(number, part, at)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) || errors.Is(err, syscall.EIO) {
			if r.stream.exact && n < len(part) {
				return fmt.Errorf("%w: %s is missing or cut short: byte %d cannot be read", ErrDamaged, r.stream.path(number), at+int64(n))
			}
			clear(part[n:])
			return nil
		}
		return err
	})
}

func (r *reader) readPart(number uint64, part []byte, at int64) (int, error) {
	if r.file == nil || r.number != number {
		r.close()
		file, err := r.stream.fs.Open(r.stream.path(number))
		if err != nil {
			return 0, err
		}
		r.file, r.number = file, number
	}
	return r.file.ReadAt(part, at)
}

func (r *reader) read(at extent) ([]byte, error) {
	data := make([]byte, at.Length)
	if err := r.readAt(data, at.Offset); err != nil {
		return nil, err
	}
	if checksum(data) != at.Sum {
		return nil, r.stream.damagedAt(at.Offset, len(data))
	}
	return data, nil
}

func (st *stream) damagedAt(offset uint64, length int) error {
	return fmt.Errorf("%w: the %d bytes from byte %d of %s are missing or changed",
		ErrDamaged, length, offset%st.fileSize, st.path(offset/st.fileSize))
}

func (r *reader) close() {
	if r.file != nil {
		_ = r.file.Close() // it was only read
		r.file = nil
	}
}
