package snapshot

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/internal/durable"
)

// A Draft is a snapshot of the node's own that is yet to be written.
type Draft struct {
	// Grew, if set, is told the size so far after each chunk.
	Grew   func(bytes uint64)
	folder *Folder
	m      Manifest
}

// Begin takes a manifest without parts, for a height past those of the other snapshots. Its
// block is not pruned from now on. [Draft.Write] must follow, and end before the next Begin.
func (f *Folder) Begin(m Manifest) *Draft {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.making = m.Block.Height
	return &Draft{folder: f, m: m}
}

// Write streams the parts to the disk. It calls app, unless that is nil, whatever has failed
// before, so that the application can let go of its frozen state. After an error nothing is left.
func (d *Draft) Write(ctx context.Context, node, app func(io.Writer) error) (*Manifest, error) {
	f, m, height := d.folder, &d.m, d.m.Block.Height
	w := &partWriter{ctx: ctx, dir: f.dir, height: height, grew: d.Grew, buffer: make([]byte, 0, ChunkBytes)}
	w.err = errors.Join(f.discard(func(download *Manifest) bool { return download.Block.Height <= height }), f.dir.make())
	m.Node = w.writePart(nodeFile, node)
	m.App = w.writePart(appFile, app)
	err := w.err
	if err == nil {
		err = f.dir.writeManifest(m, manifestFile)
	}
	f.mu.Lock()
	if f.making = 0; err == nil {
		f.own = append(f.own, &kept{Manifest: m})
	}
	f.mu.Unlock()
	if err != nil {
		return nil, errors.Join(err, f.dir.remove(height))
	}
	f.Tidy()
	return m, nil
}

// A partWriter syncs each chunk, so that a vote's sync never waits behind more than one, and then
// leaves the disk alone for as long as that took. Both run beside the filling and hashing of the next.
type partWriter struct {
	ctx    context.Context
	dir    Dir
	height uint64
	buffer []byte
	grew   func(bytes uint64)
	bytes  uint64 // in both parts
	chunks int    // likewise
	err    error  // the first

	file    vfs.File
	part    Part
	syncing chan error // nil unless a sync is under way
}

func (w *partWriter) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *partWriter) writePart(s suffix, write func(io.Writer) error) Part {
	if w.file, w.part = nil, (Part{}); w.err == nil {
		w.file, w.err = w.dir.FS.Create(w.dir.path(w.height, s), anyWrite)
	}
	opened := w.err == nil
	if write != nil {
		w.fail(write(w))
	}
	if len(w.buffer) > 0 {
		w.flush()
	}
	if w.awaitSync(); opened {
		w.fail(w.file.Close())
	}
	return w.part
}

func (w *partWriter) Write(p []byte) (int, error) {
	n := 0
	for n < len(p) && w.err == nil {
		some := min(len(p)-n, ChunkBytes-len(w.buffer))
		if w.buffer, n = append(w.buffer, p[n:n+some]...), n+some; len(w.buffer) == ChunkBytes {
			w.flush()
		}
	}
	return n, w.err
}

func (w *partWriter) flush() {
	data := w.buffer
	w.buffer = w.buffer[:0]
	w.part.Size, w.part.Chunks = w.part.Size+uint64(len(data)), append(w.part.Chunks, sha256.Sum256(data))
	if w.chunks++; w.chunks > MaxChunks {
		w.fail(errTooLarge)
	}
	if w.bytes += uint64(len(data)); w.grew != nil {
		w.grew(w.bytes)
	}
	w.awaitSync()
	if w.fail(w.ctx.Err()); w.err != nil {
		return
	}
	if _, err := w.file.Write(data); err != nil { // which may overwrite data
		w.fail(fmt.Errorf("writing to %s: %w", w.dir.Path, err))
		return
	}
	w.syncing = make(chan error, 1)
	go func(file vfs.File, done chan<- error) {
		began := time.Now()
		err := file.SyncData()
		durable.Uncache(file)
		select {
		case <-time.After(time.Since(began)):
		case <-w.ctx.Done():
		}
		done <- err
	}(w.file, w.syncing)
}

func (w *partWriter) awaitSync() {
	if w.syncing != nil {
		w.fail(<-w.syncing)
		w.syncing = nil
	}
}
