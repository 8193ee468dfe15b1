package snapshot

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/internal/durable"
)

// The errors that callers tell apart, with [errors.Is].
var (
	ErrNotFound   = errors.New("no such snapshot or chunk")
	ErrDamaged    = errors.New("the snapshot is damaged on disk")
	ErrWrongChunk = errors.New("the chunk does not match the manifest")
)

// A file's name is its snapshot's height and a suffix.
type suffix string

const (
	nodeFile      suffix = "node"
	appFile       suffix = "app"
	manifestFile  suffix = "manifest"  // of a snapshot that is whole
	downloadFile  suffix = "download"  // the manifest of one that is being fetched
	draftFile     suffix = "new"       // a manifest that is being written
	restoringFile suffix = "restoring" // empty; the application is being restored

	anyWrite = vfs.WriteCategoryUnspecified
)

// Dir is where snapshots are.
type Dir struct {
	FS   vfs.FS
	Path string
}

func (d Dir) path(height uint64, s suffix) string {
	return d.FS.PathJoin(d.Path, fmt.Sprintf("%013d.%s", height, s))
}

// list returns the heights that have a file with each suffix, in rising order.
func (d Dir) list() (map[suffix][]uint64, error) {
	names, err := d.FS.List(d.Path)
	slices.Sort(names)
	found := map[suffix][]uint64{}
	for _, name := range names {
		digits, rest, _ := strings.Cut(name, ".")
		if height, err := strconv.ParseUint(digits, 10, 64); err == nil {
			found[suffix(rest)] = append(found[suffix(rest)], height)
		}
	}
	return found, ignoreMissing(err)
}

func (d Dir) make() error { return durable.MakeDir(d.FS, d.Path) }
func (d Dir) sync() error { return durable.SyncDir(d.FS, d.Path) }

func (d Dir) rename(height uint64, from, to suffix) error {
	if err := d.FS.Rename(d.path(height, from), d.path(height, to)); err != nil {
		return err
	}
	return d.sync()
}

// remove needs no sync: whatever part of it is lost is found at the next start.
func (d Dir) remove(height uint64) (err error) {
	for _, s := range []suffix{manifestFile, downloadFile, draftFile, nodeFile, appFile} {
		err = errors.Join(err, ignoreMissing(d.FS.Remove(d.path(height, s))))
	}
	return err
}

// writeManifest adds a hash, since nothing else checks a manifest on disk.
func (d Dir) writeManifest(m *Manifest, as suffix) error {
	data := m.Encode()
	sum := sha256.Sum256(data)
	if err := durable.WriteFile(d.FS, d.path(m.Block.Height, draftFile), bytes.NewReader(append(data, sum[:]...))); err != nil {
		return err
	}
	if err := d.sync(); err != nil { // the parts' names come first
		return err
	}
	return d.rename(m.Block.Height, draftFile, as)
}

func (d Dir) readManifest(height uint64, s suffix) (*Manifest, error) {
	file, err := d.FS.Open(d.path(height, s))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxManifestBytes+sha256.Size))
	if err != nil {
		return nil, err
	}
	if end := len(data) - sha256.Size; end > 0 && sha256.Sum256(data[:end]) == [sha256.Size]byte(data[end:]) {
		if m, err := ParseManifest(data[:end]); err == nil && m.Block.Height == height {
			return m, nil
		}
	}
	return nil, fmt.Errorf("%w: %s is cut short or changed", ErrDamaged, d.path(height, s))
}

// readChunk uses buffer if that is large enough.
func (d Dir) readChunk(m *Manifest, chunk int, buffer []byte) ([]byte, error) {
	part, s, i := m.locate(chunk)
	data, path := slices.Grow(buffer[:0], part.chunkSize(i))[:part.chunkSize(i)], d.path(m.Block.Height, s)
	file, err := d.FS.Open(path)
	if err == nil {
		_, err = file.ReadAt(data, int64(i)*ChunkBytes)
		_ = file.Close() // it was only read
	}
	lost := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EIO)
	if err != nil && !lost && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if lost || !m.Matches(chunk, data) {
		return nil, fmt.Errorf("%w: the bytes from %d on of %s are missing or changed", ErrDamaged, int64(i)*ChunkBytes, path)
	}
	return data, nil
}

// A Reader reads one part, and gives out no byte of a chunk that it has not checked.
type Reader struct {
	read         func(chunk int, buffer []byte) ([]byte, error)
	next, end    int
	buffer, rest []byte
	err          error
}

func (m *Manifest) reader(s suffix, read func(int, []byte) ([]byte, error)) *Reader {
	if s == nodeFile {
		return &Reader{read: read, end: len(m.Node.Chunks)}
	}
	return &Reader{read: read, next: len(m.Node.Chunks), end: m.Chunks()}
}

func (r *Reader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 && r.err == nil {
		if r.next == r.end {
			return 0, io.EOF
		}
		r.buffer, r.err = r.read(r.next, r.buffer)
		r.rest, r.next = r.buffer, r.next+1
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, r.err
}

// Err returns why a read has failed, or nil. Whoever was reading may not pass that on.
func (r *Reader) Err() error { return r.err }

// Copy copies each whole snapshot to a new folder, and reads the copy back.
func (d Dir) Copy(ctx context.Context, to Dir) error {
	found, err := d.list()
	for _, height := range found[manifestFile] {
		var m *Manifest
		if m, err = d.readManifest(height, manifestFile); err == nil {
			err = to.fill(ctx, m, func(chunk int, buffer []byte) ([]byte, error) { return d.readChunk(m, chunk, buffer) })
		}
		if err != nil {
			break
		}
	}
	return err
}

func (d Dir) fill(ctx context.Context, m *Manifest, from func(int, []byte) ([]byte, error)) (err error) {
	read := func(chunk int, buffer []byte) ([]byte, error) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		return from(chunk, buffer)
	}
	if err := d.make(); err != nil {
		return err
	}
	for _, s := range []suffix{nodeFile, appFile} {
		if err := durable.WriteFile(d.FS, d.path(m.Block.Height, s), m.reader(s, read)); err != nil {
			return err
		}
	}
	var buffer []byte
	for chunk := range m.Chunks() {
		if buffer, err = d.readChunk(m, chunk, buffer); err != nil {
			return err
		}
	}
	return d.writeManifest(m, manifestFile)
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// touch makes an empty file.
func (d Dir) touch(height uint64, s suffix) error {
	return durable.WriteFile(d.FS, d.path(height, s), bytes.NewReader(nil))
}
