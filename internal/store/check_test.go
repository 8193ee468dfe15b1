package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

const backupDir = "/backup"

// backedUp returns a disk with a stopped store and its backup, and the blocks that they keep.
func backedUp(t *testing.T, m *maker, keep uint64) (*vfs.MemFS, []*chain.Block) {
	disk := vfs.NewCrashableMem()
	s := m.open(t, disk, Options{})
	ending := m.endEpoch(m.block(1, m.batch(9000)))
	check(t, s.Commit(record.Write{Block: ending, State: []byte("state")}))
	blocks := m.grow(t, s, 7, 60)
	check(t, s.Commit(record.Write{Batches: []*chain.Batch{m.batch(1)}, Height: 9, Votes: m.votes(9, 1)}))
	if s.pruner.keep = keep; keep > 0 {
		s.Applied(8)
		catchUp(t, s.prune)
		blocks = blocks[len(blocks)-int(keep):]
	}
	check(t, errors.Join(s.Backup(backupDir), s.Close()))
	return disk, append(blocks, ending)
}

func (m *maker) restore(ctx context.Context, disk vfs.FS, from string) error {
	return restore(ctx, newFolder(disk, from, smallSizes), newFolder(disk, "/restored", smallSizes), m.genesis)
}

func clone(disk *vfs.MemFS) *vfs.MemFS {
	return disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(1, 1))})
}

func wantNothing(t *testing.T, disk vfs.FS, dir string) {
	t.Helper()
	if names, err := disk.List(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("%s is left, with %v", dir, names)
	}
}

func filesUnder(t *testing.T, disk vfs.FS, dir string) (paths []string) {
	names, err := disk.List(dir)
	check(t, err)
	for _, name := range slices.Sorted(slices.Values(names)) {
		info, err := disk.Stat(dir + "/" + name)
		if check(t, err); info.IsDir() {
			paths = append(paths, filesUnder(t, disk, dir+"/"+name)...)
		} else if info.Size() > 0 {
			paths = append(paths, dir+"/"+name)
		}
	}
	return paths
}

// Whatever happens to whichever file, a restore is refused or whole.
func TestRestoreIsWholeOrRefused(t *testing.T) {
	harms := map[string]func([]byte) []byte{
		"cut":     func(data []byte) []byte { return data[:len(data)/2] },
		"changed": func(data []byte) []byte { data[len(data)/2] ^= 1; return data },
		"lost":    nil,
	}
	for _, c := range []struct {
		from string
		keep uint64
	}{{backupDir, 0}, {backupDir, 3}, {testDir, 3}} {
		m := newMaker(t, 8)
		sound, blocks := backedUp(t, m, c.keep)
		check(t, m.restore(t.Context(), clone(sound), c.from))
		for _, path := range filesUnder(t, sound, c.from) {
			for name, harm := range harms {
				t.Run(fmt.Sprint(path[1:], " ", name, " keeping ", c.keep), func(t *testing.T) {
					disk := clone(sound)
					if harm == nil {
						check(t, disk.Remove(path))
					} else {
						edit(t, disk, path, harm)
					}
					if err := m.restore(t.Context(), disk, c.from); err != nil {
						if !strings.HasSuffix(path, formatFile) && (!errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), c.from+"/")) {
							t.Errorf("the damage is not named: %v", err)
						}
						wantNothing(t, disk, "/restored")
						return
					}
					if c.from == backupDir && c.keep == 0 && !strings.Contains(path, recordsDir) && !strings.HasSuffix(path, witnessFile) {
						t.Error("it was not refused")
					}
					s, err := open("/restored", Options{FS: disk, Genesis: m.genesis}, smallSizes)
					check(t, err)
					defer s.Close()
					wantBlocks(t, s, blocks...)
					if r := recovered(t, s); len(r.Votes) != 1 || len(r.Batches) != 1 || string(r.State) != "state" || !r.Guard.Recovering {
						t.Errorf("restored %+v", r)
					}
				})
			}
		}
	}
}

// The first release's backups have no witness, and all of their records in one log.
func TestRestoreFindsALostLogWithoutAWitness(t *testing.T) {
	m := newMaker(t, 8)
	disk, _ := backedUp(t, m, 0)
	check(t, disk.Remove(testDir+"/"+witnessFile))
	for _, path := range filesIn(t, disk, recordsDir, ".log") {
		edit(t, disk, path, func(data []byte) []byte { return data[:20] })
	}
	if err := m.restore(t.Context(), disk, testDir); !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestRestoreMissesABlockThatEndedAnEpoch(t *testing.T) {
	m, disk := newMaker(t, 8), vfs.NewMem()
	s := m.open(t, disk, Options{})
	last := m.block(2, m.batch(2))
	last.Epoch = 1
	check(t, s.Commit(record.Write{Block: m.endEpoch(m.block(1, m.batch(1)))}, record.Write{Block: last}))
	check(t, s.update(func(c *change) error { c.delete(kindBlock.key(1)); s.head.Oldest = 2; return nil }))
	check(t, s.Close())
	if err := m.restore(t.Context(), disk, testDir); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "ended an epoch") {
		t.Errorf("got %v", err)
	}
}

func TestInterruptedRestoreLeavesNothing(t *testing.T) {
	m := newMaker(t, 8)
	disk, _ := backedUp(t, m, 0)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := m.restore(ctx, disk, backupDir); !errors.Is(err, ErrClosed) {
		t.Errorf("got %v", err)
	}
	wantNothing(t, disk, "/restored")
}

func TestBackupIsReadBack(t *testing.T) {
	m, disk := newMaker(t, 8), vfs.NewMem()
	s := m.open(t, disk, Options{})
	defer s.Close()
	m.grow(t, s, 3, 60)
	id := tx(70).ID()
	flip(t, disk, idsDir, id[:])
	check(t, s.Backup("/repaired"))
	flip(t, disk, blocksDir, tx(70).Bytes())
	if err := s.Backup(backupDir); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "block 2: ") || !strings.Contains(err.Error(), testDir+"/blocks") {
		t.Errorf("got %v", err)
	}
	wantNothing(t, disk, backupDir)
}
