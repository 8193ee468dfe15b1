package store

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// The database shows a commit before its sync has ended, and so before Oldest has moved.
func TestTheFirstKeptTransactionWhileAPruningCommitSyncs(t *testing.T) {
	const each = 3
	var (
		s       *Store
		pruning atomic.Bool
		reader  sync.WaitGroup
		reads   atomic.Int64
	)
	files := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if !isSync(op) || !pruning.CompareAndSwap(true, false) {
			return nil
		}
		oldest, reading := s.Oldest(), make(chan struct{})
		eventually(t, "the commit shows", func() bool { _, err := s.blockEntry(oldest); return err != nil })
		reader.Go(func() {
			reads.Add(1)
			close(reading)
			if first, err := s.firstKeptTx(); err != nil || first != oldest*each {
				t.Errorf("while block %d is pruned: %d, %v", oldest, first, err)
			}
		})
		<-reading
		return nil
	}))
	m := newMaker(t, 100)
	s = m.open(t, files, Options{})
	defer s.Close()
	m.grow(t, s, 12, each)
	check(t, s.forget(1, 2))
	for height := uint64(2); height < 12; height++ {
		pruning.Store(true)
		check(t, s.forget(height, height+1))
		reader.Wait()
	}
	if reads.Load() != 10 {
		t.Errorf("only %d of the commits were read beside", reads.Load())
	}
}
