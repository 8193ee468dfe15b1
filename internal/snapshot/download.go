package snapshot

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// syncEvery is how many chunks of a download are written between syncs.
const syncEvery = 16

// ErrReplaced says that a download has been given up, replaced or installed.
var ErrReplaced = errors.New("the download is over")

// Download is a snapshot that is being fetched. Which chunks it has is written nowhere: after
// a restart their hashes tell. It is safe for concurrent use.
type Download struct {
	folder *Folder
	m      *Manifest
	has    []atomic.Bool
	puts   atomic.Uint64

	using sync.RWMutex // held shared while its files are used
	over  bool
}

func newDownload(f *Folder, m *Manifest) *Download {
	return &Download{folder: f, m: m, has: make([]atomic.Bool, m.Chunks())}
}

// Downloading returns the download, which may be from before a restart, or nil.
func (f *Folder) Downloading() *Download {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.download
}

// Download returns the download of a manifest, in place of any other. Of one at the same
// height it keeps the node's part, if that is the same.
func (f *Folder) Download(m *Manifest) (*Download, error) {
	f.changing.Lock()
	defer f.changing.Unlock()
	old, d, height := f.Downloading(), newDownload(f, m), m.Block.Height
	if old != nil && old.m.Hash() == m.Hash() {
		return old, nil
	}
	f.mu.Lock()
	reached := f.making >= height || len(f.own) > 0 && f.own[len(f.own)-1].Block.Height >= height
	f.mu.Unlock()
	if reached {
		return nil, fmt.Errorf("the node has a snapshot of its own at height %d or later", height)
	}
	fresh := []suffix{nodeFile, appFile}
	if old != nil {
		if old.end(); old.m.Block == m.Block && old.m.Node.equal(m.Node) {
			fresh = fresh[1:]
			for i := range m.Node.Chunks {
				d.has[i].Store(old.Has(i))
			}
		} else if err := f.dir.remove(old.m.Block.Height); err != nil {
			return nil, err
		}
	}
	err := f.dir.make()
	for _, s := range fresh {
		err = errors.Join(err, f.dir.touch(height, s))
	}
	if err == nil {
		err = f.dir.writeManifest(m, downloadFile)
	}
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.download = d
	return d, nil
}

// Discard removes the download, if there is one.
func (f *Folder) Discard() error { return f.discard(func(*Manifest) bool { return true }) }

func (f *Folder) discard(match func(*Manifest) bool) error {
	f.changing.Lock()
	defer f.changing.Unlock()
	d := f.Downloading()
	if d == nil || !match(d.m) {
		return nil
	}
	d.end()
	return f.dir.remove(d.m.Block.Height)
}

// end waits for those who use the files, and keeps others away.
func (d *Download) end() {
	d.using.Lock()
	d.over = true
	d.using.Unlock()
	d.folder.mu.Lock()
	defer d.folder.mu.Unlock()
	d.folder.download = nil
}

// scan finds the chunks that are on disk.
func (d *Download) scan() error {
	buffer := make([]byte, ChunkBytes)
	for chunk := range d.has {
		_, err := d.folder.dir.readChunk(d.m, chunk, buffer)
		if d.has[chunk].Store(err == nil); err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
	}
	return nil
}

// Manifest returns what is being fetched, which must not be changed.
func (d *Download) Manifest() *Manifest { return d.m }

// Has reports whether a chunk is there, without reading the disk.
func (d *Download) Has(chunk int) bool {
	return chunk >= 0 && chunk < len(d.has) && d.has[chunk].Load()
}

// Missing returns the numbers of the chunks that are not there, without reading the disk.
func (d *Download) Missing() (chunks []int) {
	for chunk := range d.has {
		if !d.Has(chunk) {
			chunks = append(chunks, chunk)
		}
	}
	return chunks
}

// Put checks and stores a chunk, and may overwrite data. Only [ErrWrongChunk] is the sender's fault.
func (d *Download) Put(chunk int, data []byte) error {
	if !d.m.Matches(chunk, data) {
		return fmt.Errorf("chunk %d: %w", chunk, ErrWrongChunk)
	}
	d.using.RLock()
	defer d.using.RUnlock()
	if d.over {
		return ErrReplaced
	}
	if d.Has(chunk) {
		return nil
	}
	_, s, i := d.m.locate(chunk)
	err := d.write(s, func(file vfs.File) error {
		if _, err := file.WriteAt(data, int64(i)*ChunkBytes); err != nil || d.puts.Add(1)%syncEvery != 0 {
			return err
		}
		return file.SyncData()
	})
	if err == nil {
		d.has[chunk].Store(true)
	}
	return err
}

func (d *Download) write(s suffix, use func(vfs.File) error) error {
	file, err := d.folder.dir.FS.OpenReadWrite(d.folder.dir.path(d.m.Block.Height, s), anyWrite)
	if err != nil {
		return err
	}
	return errors.Join(use(file), file.Close())
}

// Finish makes the download durable. It fails if a chunk is missing.
func (d *Download) Finish() error {
	d.using.RLock()
	defer d.using.RUnlock()
	if d.over {
		return ErrReplaced
	}
	if missing := d.Missing(); len(missing) > 0 {
		return fmt.Errorf("the download lacks %d of its %d chunks", len(missing), len(d.has))
	}
	return errors.Join(d.write(nodeFile, vfs.File.SyncData), d.write(appFile, vfs.File.SyncData), d.folder.dir.sync())
}

// Node returns the node's part. A chunk that is found [ErrDamaged] is missing again.
func (d *Download) Node() *Reader { return d.m.reader(nodeFile, d.read) }

// App is like Node, for the application's part.
func (d *Download) App() *Reader { return d.m.reader(appFile, d.read) }

func (d *Download) read(chunk int, buffer []byte) ([]byte, error) {
	d.using.RLock()
	defer d.using.RUnlock()
	if d.over {
		return nil, ErrReplaced
	}
	data, err := d.folder.dir.readChunk(d.m, chunk, buffer)
	if errors.Is(err, ErrDamaged) {
		d.has[chunk].Store(false)
	}
	return data, err
}

// Adopt makes a finished download the node's only snapshot, once install has made its block
// the store's last. The name is changed first, so that no store is ever without its snapshot.
func (d *Download) Adopt(install func() error) error {
	f, height := d.folder, d.m.Block.Height
	f.changing.Lock()
	defer f.changing.Unlock()
	if err := d.Finish(); err != nil {
		return err
	}
	if err := f.dir.rename(height, downloadFile, manifestFile); err != nil {
		return err
	}
	if err := install(); err != nil {
		return err
	}
	d.end()
	f.mu.Lock()
	f.own = append(f.own, &kept{Manifest: d.m})
	f.mu.Unlock()
	f.drop(func(k *kept) bool { return k.Block.Height < height })
	return nil
}
