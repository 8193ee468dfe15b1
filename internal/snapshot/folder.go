package snapshot

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// Folder has a node's own snapshots, and at most one download. It is safe for concurrent use.
type Folder struct {
	dir Dir
	log *slog.Logger
	now func() time.Time

	changing sync.Mutex // held while the download is replaced, or files are removed

	mu        sync.Mutex // never held across the disk
	own       []*kept    // by rising height
	making    uint64     // the height of the one that is being written, or 0
	download  *Download
	holds     map[string]hold
	restoring uint64
}

type kept struct {
	*Manifest
	pins     int
	outdated time.Time // when it was no longer among the latest
}

// Open finds the snapshots of a store that has the blocks from oldest to tip. It removes what
// is unfinished, damaged or too old. One that is past the tip was being installed, and is a
// download again.
func Open(dir Dir, oldest, tip uint64, log *slog.Logger) (*Folder, error) {
	f := &Folder{dir: dir, log: log, now: time.Now, holds: map[string]hold{}}
	found, err := dir.list()
	if err != nil {
		return nil, err
	}
	for _, s := range []suffix{manifestFile, downloadFile} {
		for _, height := range found[s] {
			if err := f.load(height, s, oldest, tip); errors.Is(err, ErrDamaged) {
				log.Warn("a snapshot is dropped", "reason", err)
			} else if err != nil {
				return nil, err
			}
		}
	}
	for _, height := range slices.Concat(found[manifestFile], found[downloadFile], found[draftFile], found[nodeFile], found[appFile]) {
		if f.find(height) == nil && (f.download == nil || f.download.m.Block.Height != height) {
			if err := dir.remove(height); err != nil {
				return nil, err
			}
		}
	}
	for _, height := range found[restoringFile] {
		f.restoring = height
	}
	return f, nil
}

func (f *Folder) load(height uint64, s suffix, oldest, tip uint64) error {
	m, err := f.dir.readManifest(height, s)
	switch {
	case err != nil || height < oldest:
	case height > tip:
		if s == manifestFile {
			err = f.dir.rename(height, manifestFile, downloadFile)
		}
		if err == nil {
			f.download = newDownload(f, m)
			err = f.download.scan()
		}
	case s == manifestFile:
		f.own = append(f.own, &kept{Manifest: m})
	}
	return err
}

func (f *Folder) find(height uint64) *kept {
	if i := slices.IndexFunc(f.own, func(k *kept) bool { return k.Block.Height == height }); i >= 0 {
		return f.own[i]
	}
	return nil
}

// List returns the node's own snapshots, the newest first, without reading the disk. The
// store has each one's block and all later ones. The manifests must not be changed.
func (f *Folder) List() []*Manifest {
	f.mu.Lock()
	defer f.mu.Unlock()
	list := make([]*Manifest, 0, len(f.own))
	for _, k := range slices.Backward(f.own) {
		list = append(list, k.Manifest)
	}
	return list
}

// Manifest returns that of the node's own snapshot at a height, or nil.
func (f *Folder) Manifest(height uint64) *Manifest {
	f.mu.Lock()
	defer f.mu.Unlock()
	if k := f.find(height); k != nil {
		return k.Manifest
	}
	return nil
}

// Chunk reads and checks a chunk of one of the node's own snapshots. After [ErrDamaged] the
// snapshot is gone.
func (f *Folder) Chunk(height uint64, chunk int) ([]byte, error) { return f.read(height, chunk, nil) }

func (f *Folder) read(height uint64, chunk int, buffer []byte) ([]byte, error) {
	m := f.Manifest(height)
	if m == nil || chunk < 0 || chunk >= m.Chunks() {
		return nil, fmt.Errorf("chunk %d at height %d: %w", chunk, height, ErrNotFound)
	}
	data, err := f.dir.readChunk(m, chunk, buffer)
	if !errors.Is(err, ErrDamaged) {
		return data, err
	}
	if f.drop(func(k *kept) bool { return k.Manifest == m }) == 0 { // it was removed meanwhile
		return nil, fmt.Errorf("height %d: %w", height, ErrNotFound)
	}
	f.log.Warn("a snapshot is dropped", "reason", err)
	return nil, err
}

// App returns the application's part of one of the node's own snapshots.
func (f *Folder) App(m *Manifest) *Reader {
	return m.reader(appFile, func(chunk int, buffer []byte) ([]byte, error) { return f.read(m.Block.Height, chunk, buffer) })
}

// drop removes the snapshots that match, which is asked under the lock, and counts them.
func (f *Folder) drop(match func(*kept) bool) int {
	var heights []uint64
	f.mu.Lock()
	f.own = slices.DeleteFunc(f.own, func(k *kept) bool {
		if !match(k) {
			return false
		}
		heights = append(heights, k.Block.Height)
		return true
	})
	f.mu.Unlock()
	for _, height := range heights {
		if err := f.dir.remove(height); err != nil {
			f.log.Warn("a snapshot could not be removed", "height", height, "error", err)
		}
	}
	return len(heights)
}

// DropBefore removes the snapshots below a height, unless a backup is reading them.
func (f *Folder) DropBefore(height uint64) {
	f.drop(func(k *kept) bool { return k.Block.Height < height && k.pins == 0 })
}

// A Pin keeps the newest snapshot, if there is one, for a backup.
type Pin struct {
	folder *Folder
	kept   *kept
}

// PinLast must be followed by [Pin.Release].
func (f *Folder) PinLast() Pin {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.own) == 0 {
		return Pin{}
	}
	k := f.own[len(f.own)-1]
	k.pins++
	return Pin{f, k}
}

// Copy copies the snapshot to a new folder, and reads the copy back.
func (p Pin) Copy(ctx context.Context, to Dir) error {
	if p.kept == nil {
		return nil
	}
	return to.fill(ctx, p.kept.Manifest, func(chunk int, buffer []byte) ([]byte, error) {
		return p.folder.read(p.kept.Block.Height, chunk, buffer)
	})
}

// Release lets the snapshot go.
func (p Pin) Release() {
	if p.kept != nil {
		p.folder.mu.Lock()
		defer p.folder.mu.Unlock()
		p.kept.pins--
	}
}

// Restoring returns the height of the snapshot from which a restore of the application has
// begun and not ended, or 0.
func (f *Folder) Restoring() uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.restoring
}

// SetRestoring durably changes what Restoring returns.
func (f *Folder) SetRestoring(height uint64) (err error) {
	switch before := f.Restoring(); {
	case before == height:
		return nil
	case before == 0:
		err = f.dir.touch(height, restoringFile)
	case height == 0:
		err = ignoreMissing(f.dir.FS.Remove(f.dir.path(before, restoringFile)))
	default:
		err = f.dir.FS.Rename(f.dir.path(before, restoringFile), f.dir.path(height, restoringFile))
	}
	if err != nil {
		return err
	}
	f.mu.Lock()
	f.restoring = height
	f.mu.Unlock()
	return f.dir.sync()
}
