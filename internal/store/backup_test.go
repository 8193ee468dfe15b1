package store

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

func TestBackupAndRestore(t *testing.T) {
	m, root := newMaker(t, 8), t.TempDir()
	live, backup, restored := filepath.Join(root, "live"), filepath.Join(root, "a", "backup"), filepath.Join(root, "restored")
	o := Options{Genesis: m.genesis, Index: true}
	s, err := Open(live, o)
	check(t, err)
	defer s.Close()
	blocks := m.grow(t, s, 3, 400)
	check(t, s.Commit(record.Write{Batches: []*chain.Batch{m.batch(1)}, Height: 4, Votes: m.votes(4, 1), Guard: &record.Guard{SilentThrough: 2}}))
	check(t, s.Backup(backup))
	check(t, Restore(t.Context(), backup, restored, m.genesis))
	for want, err := range map[string]error{
		"choose a new or empty one": Restore(t.Context(), backup, live, m.genesis),
		"the folder holds":          s.Backup(backup),
		"in use by another node":    Restore(t.Context(), live, filepath.Join(root, "other"), m.genesis),
		"not a finished backup":     Restore(t.Context(), root, filepath.Join(root, "other"), m.genesis),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	check(t, s.Close())
	check(t, Restore(t.Context(), live, filepath.Join(root, "cold"), m.genesis)) // a stopped node's folder will do as a backup
	for _, dir := range []string{backup, restored, filepath.Join(root, "cold")} {
		s, err := Open(dir, o)
		check(t, err)
		wantBlocks(t, s, blocks...)
		r := recovered(t, s)
		at, err := s.Locate(tx(5).ID())
		if r.Guard != (record.Guard{Recovering: true, SilentThrough: 2}) || len(r.Votes) != 1 || len(r.Batches) != 1 || err != nil || at != (Location{1, 5}) {
			t.Errorf("%s: %+v; %v, %v", dir, r, at, err)
		}
		check(t, s.Close())
	}
	check(t, os.Remove(filepath.Join(restored, formatFile)))
	if _, err := Open(restored, o); !errors.Is(err, ErrDamaged) {
		t.Errorf("an unfinished restore: %v", err)
	}
}

func TestBackupIsOfOneMomentAndDurable(t *testing.T) {
	m, disk := newMaker(t, 8), vfs.NewCrashableMem()
	var s *Store
	var interrupted atomic.Bool
	s = m.open(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if strings.HasPrefix(op.Path, "/full/") && op.Kind == errorfs.OpFileWrite {
			return syscall.ENOSPC
		}
		if op.Kind == errorfs.OpCreate && strings.HasPrefix(op.Path, "/backup/") && !interrupted.Swap(true) {
			m.grow(t, s, 5, 100)
			s.Applied(10)
			catchUp(t, s.prune)
		}
		return nil
	})), Options{})
	defer s.Close()
	s.pruner.keep = 1
	blocks := m.grow(t, s, 5, 1500)
	if err := s.Backup("/full"); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("to a full disk: %v", err)
	}
	check(t, s.Backup("/backup"))
	copied, err := open("/backup", Options{FS: disk.CrashClone(vfs.CrashCloneCfg{}), Genesis: m.genesis}, smallSizes)
	check(t, err)
	defer copied.Close()
	if copied.Height() != 5 || s.Oldest() != 10 {
		t.Errorf("the copy has %d blocks, and the store keeps those from %d", copied.Height(), s.Oldest())
	}
	wantBlocks(t, copied, blocks...)
}
