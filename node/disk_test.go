package node_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// A disk keeps its files in memory, knows what is synced, and fails on request.
type disk struct {
	mu     sync.Mutex
	files  *vfs.MemFS
	fault  error // of every write
	writes int
	fuse   *fuse
	held   sync.RWMutex // locked while syncs hang
}

// A fuse blows at a certain write to any of its disks, and takes them all with it.
type fuse struct {
	counts func(errorfs.Op) bool
	blown  chan struct{}

	mu   sync.Mutex
	left int
}

func newFuse(at int, counts func(errorfs.Op) bool) *fuse {
	return &fuse{counts: counts, blown: make(chan struct{}), left: at}
}

func (f *fuse) passes(op errorfs.Op) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.left > 0 && f.counts(op) {
		if f.left--; f.left == 0 {
			close(f.blown)
		}
	}
	return f.left > 0
}

func isWrite(op errorfs.Op) bool {
	return op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFileClose && op.Kind != errorfs.OpFilePreallocate
}

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSyncTo
}

func newDisk() *disk { return &disk{files: vfs.NewCrashableMem()} }

func (d *disk) change(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
}

func (d *disk) mount() vfs.FS {
	return errorfs.Wrap(d.raw(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if !isWrite(op) {
			return nil
		}
		if isSync(op) {
			d.held.RLock()
			defer d.held.RUnlock()
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.writes++; d.fuse != nil && !d.fuse.passes(op) {
			return syscall.EIO
		}
		return d.fault
	}))
}

func (d *disk) raw() (files *vfs.MemFS) {
	d.change(func() { files = d.files })
	return files
}

func (d *disk) written() (writes int) {
	d.change(func() { writes = d.writes })
	return writes
}

func (d *disk) fail(fault error) { d.change(func() { d.fault = fault }) }
func (d *disk) breakDown()       { d.fail(syscall.EIO) }
func (d *disk) arm(f *fuse)      { d.change(func() { d.fuse = f }) }

// holdSyncs makes every sync hang until the function returned is called.
func (d *disk) holdSyncs() (release func()) {
	d.held.Lock()
	return sync.OnceFunc(d.held.Unlock)
}

func (d *disk) snapshot(unsyncedPercent int) *vfs.MemFS {
	return d.raw().CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: unsyncedPercent, RNG: rand.New(rand.NewPCG(1, uint64(d.written())))})
}

func (d *disk) replace(files *vfs.MemFS) {
	d.change(func() { d.files, d.fault, d.fuse = files, nil, nil })
}

func (d *disk) crash(unsyncedPercent int) { d.replace(d.snapshot(unsyncedPercent)) }

// rewrite changes the last file, by name, of those in a stopped node's folder that have a suffix.
func (w *world) rewrite(i int, folder, suffix string, change func([]byte) []byte) {
	w.t.Helper()
	files, dir := w.machine(i).disk.raw(), path.Join(w.Config(i).DataDir, folder)
	names, err := files.List(dir)
	w.ok(err)
	name := path.Join(dir, slices.Max(slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, suffix) })))
	f, err := files.Open(name)
	w.ok(err)
	data, err := io.ReadAll(f)
	w.ok(err)
	w.ok(f.Close())
	f, err = files.Create(name, vfs.WriteCategoryUnspecified)
	w.ok(err)
	_, err = f.Write(change(data))
	w.ok(err)
	w.ok(f.Close())
}

// stopAndDamage stops a node, and damages the block of a committed transaction on its disk.
func (w *world) stopAndDamage(i int, tx []byte) {
	w.t.Helper()
	w.ok(w.offer(0, bytes.Repeat([]byte("later "), 150_000))) // the store heals its last bytes by itself
	w.commit(0, 1)
	w.settle()
	w.stop(i)
	w.flipIn(i, tx)
}

// flipIn changes one bit of a transaction in a stopped node's blocks.
func (w *world) flipIn(i int, tx []byte) {
	w.t.Helper()
	w.rewrite(i, "blocks", "0000000000", func(data []byte) []byte {
		data[bytes.Index(data, tx)] ^= 1
		return data
	})
}
