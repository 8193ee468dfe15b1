package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// A script is a life of a store that takes every path to the disk. Commit i sets
// SilentThrough to i+1, which tells how far a store got.
type script struct {
	*maker
	writes []record.Write
	blocks []*chain.Block
	states []string // after each number of commits
}

func newScript(t *testing.T) *script {
	sc := &script{maker: newMaker(t, 30)}
	small, dropped, late := sc.batch(span(0, 70)...), sc.batch(100), sc.batch(101)
	large := sc.batchOf(chain.NewTx(bytes.Repeat([]byte{1}, smallAppend)))
	sc.blocks = []*chain.Block{sc.block(1, small), sc.endEpoch(sc.block(2, sc.batch(69, 70))), sc.block(3, large, sc.batch(span(60, 140)...))}
	sc.writes = []record.Write{
		{Batches: []*chain.Batch{small, dropped}, Height: 1, Votes: sc.votes(1, 1, 2), Bodies: []chain.Body{sc.blocks[0].Body()}},
		{Height: 2, Votes: sc.votes(2, 3), Block: sc.blocks[0], State: []byte("one"), Drop: []chain.Hash{dropped.ID()}},
		{Batches: []*chain.Batch{large}, Digest: &chain.Checkpoint{Height: 1}, Evidence: []chain.Evidence{{Epoch: 1}}},
		{Block: sc.blocks[1], State: []byte("two")},
		{Batches: []*chain.Batch{late}, Block: sc.blocks[2], State: []byte("three")},
		{Height: 4, Votes: sc.votes(4, 4)},
	}
	s := sc.open(t, vfs.NewMem(), Options{})
	defer s.Close()
	sc.states = []string{describe(t, s)}
	for i := range sc.writes {
		sc.writes[i].Guard = &record.Guard{SilentThrough: uint64(i + 1)}
		check(t, s.Commit(sc.writes[i]))
		sc.states = append(sc.states, describe(t, s))
	}
	return sc
}

func describe(t *testing.T, s *Store) string {
	t.Helper()
	r := recovered(t, s)
	evidence, err := s.Evidence()
	check(t, err)
	_, digest := s.Digest(1)
	text := fmt.Sprintln(s.Height(), string(r.State), r.Votes, r.Bodies, r.Guard, evidence, digest)
	for _, b := range r.Batches {
		text += b.ID().Short()
	}
	for _, n := range []int{39, 40, 69, 70, 109, 110} {
		text += fmt.Sprint(s.Recent(tx(n).ID()))
	}
	return text
}

// play runs the script, with a restart, flushes, indexing and pruning on the way. It
// stops at the first error, and counts the commits that succeeded.
func (sc *script) play(t *testing.T, files vfs.FS, acked *atomic.Int64) error {
	for _, writes := range [][]record.Write{sc.writes[:2], sc.writes[2:]} {
		s, err := sc.tryOpen(files, Options{})
		if err != nil {
			return err
		}
		for i := 0; i < len(writes) && err == nil; i++ {
			if i == 1 {
				err = s.db.pebble.Flush() // as a full memtable does, this starts a new log
			}
			if err = errors.Join(err, s.Commit(writes[i])); err == nil {
				acked.Add(1)
			} else if s.Commit(record.Write{Guard: &record.Guard{}}) == nil {
				t.Errorf("a commit succeeded after %v", err)
			}
		}
		if err == nil && s.Height() == 3 {
			err = tidy(s)
		}
		if err := errors.Join(err, s.Close()); err != nil {
			return err
		}
	}
	return nil
}

func tidy(s *Store) error {
	if err := s.openIndex(); err != nil {
		return err
	}
	if _, err := s.indexRun(); err != nil {
		return err
	}
	s.pruner.keep = 1
	s.Applied(3)
	_, err := s.prune()
	return err
}

// verify checks that a store has all that was acknowledged, at most one commit more,
// and nothing by halves; and that it can finish the script.
func (sc *script) verify(t *testing.T, files vfs.FS, acked int, when string) {
	t.Helper()
	s, err := sc.tryOpen(files, Options{})
	if err != nil {
		t.Fatalf("%s: %v", when, err)
	}
	defer s.Close()
	done := slices.Index(sc.states, describe(t, s))
	if done < acked || done > acked+1 {
		t.Fatalf("%s: %d commits were acknowledged, and the store is as after %d: %s", when, acked, done, describe(t, s))
	}
	check(t, s.Commit(sc.writes[done:]...))
	if got := describe(t, s); got != sc.states[len(sc.writes)] {
		t.Fatalf("%s: the store ends as %s", when, got)
	}
	wantBlocks(t, s, sc.blocks[min(s.Oldest()-1, 1):]...)
	if done == len(sc.writes) {
		check(t, s.openIndex())
		if at, err := s.Locate(tx(75).ID()); err != nil || at != (Location{3, 16}) {
			t.Fatalf("%s: Locate gave %v, %v", when, at, err)
		}
	}
}

func changesDisk(op errorfs.Op) bool {
	return op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpFileClose && op.Kind != errorfs.OpFilePreallocate
}

func TestPowerLossAtEachWrite(t *testing.T) {
	type loss struct {
		files *vfs.MemFS
		acked int
		when  string
	}
	var losses []loss
	var acked atomic.Int64
	var mu sync.Mutex
	sc, disk, random := newScript(t), vfs.NewCrashableMem(), rand.New(rand.NewPCG(1, 2))
	check(t, sc.play(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if changesDisk(op) {
			// What is synced changes only with a sync; at other times some of the rest survives too.
			survives := 50
			if isSync(op) {
				survives = 0
			}
			// While pebble changes manifests, it matters which of several new names survive.
			draws := 1
			if strings.Contains(op.Path, "marker.manifest") {
				draws = 16
			}
			done := int(acked.Load())
			for range draws {
				clone := disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: survives, RNG: random})
				losses = append(losses, loss{clone, done, fmt.Sprintf("in loss %d, before %+v", len(losses), op)})
			}
		}
		return nil
	})), &acked))
	losses = append(losses, loss{disk.CrashClone(vfs.CrashCloneCfg{}), len(sc.writes), "at the end"})
	for _, l := range losses {
		sc.verify(t, l.files, l.acked, l.when)
	}
	t.Logf("%d losses", len(losses))
}

// failEach plays the script with a failure from each operation on, in turn.
func failEach(t *testing.T, stride int64, counts func(errorfs.Op) bool, cause error) {
	sc, failures := newScript(t), 0
	for from := int64(1); ; from += stride {
		var ops, acked atomic.Int64
		disk := vfs.NewMem()
		err := sc.play(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if counts(op) && ops.Add(1) >= from {
				return cause
			}
			return nil
		})), &acked)
		if err != nil && !errors.Is(err, cause) && !errors.Is(err, ErrDamaged) {
			t.Errorf("from operation %d: the error hides its cause: %v", from, err)
		}
		sc.verify(t, disk, int(acked.Load()), fmt.Sprintf("from operation %d, with %v", from, err))
		if ops.Load() < from {
			break
		}
		failures++
	}
	t.Logf("%d failures", failures)
}

func TestDiskFillsAtEachWrite(t *testing.T) { failEach(t, 1, changesDisk, syscall.ENOSPC) }

func TestDiskStopsAnswering(t *testing.T) {
	failEach(t, 5, func(op errorfs.Op) bool { return op.Kind != errorfs.OpFileClose }, syscall.EIO)
}

// Pebble lists its folder once more at the very end of opening, with work under way.
func TestListingFails(t *testing.T) {
	failEach(t, 1, func(op errorfs.Op) bool { return op.Kind == errorfs.OpList }, syscall.EIO)
}

// The log has room but tables do not, so only pebble's background work fails.
func TestFailingFlushStopsCommits(t *testing.T) {
	m, disk := newMaker(t, 8), vfs.NewMem()
	s := m.open(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite && strings.HasSuffix(op.Path, ".sst") {
			return syscall.ENOSPC
		}
		return nil
	})), Options{})
	var err error
	acked := -1
	for ; err == nil && acked < 1000; acked++ {
		err = s.Commit(record.Write{Height: 1, Bodies: []chain.Body{{Payload: bytes.Repeat([]byte{1}, 200<<10+acked)}}})
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("Commit: %v", err)
	}
	check(t, s.Close())
	s = m.open(t, disk, Options{})
	defer s.Close()
	if got := len(recovered(t, s).Bodies); got < acked {
		t.Errorf("%d bodies were acknowledged, and %d are there", acked, got)
	}
}
