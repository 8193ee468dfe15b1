package store

import (
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// pruneStep is the most blocks that one commit prunes, so that no vote waits long.
const pruneStep = 1 << 10

type pruner struct {
	keep    uint64
	applied atomic.Uint64
	wake    signal

	snapshots, restorable bool // see Options

	removing sync.RWMutex // a backup holds it shared, to keep the files
	swept    [2]uint64    // the files of blocks/ and ids/ before these are dealt with
}

// Applied says that the application has the blocks up to a height, so that they may
// be pruned. It is not remembered across a restart.
func (s *Store) Applied(height uint64) {
	s.pruner.applied.Store(height)
	s.pruner.wake.send()
}

// Prune has pruning look again, since the snapshots have changed.
func (s *Store) Prune() { s.pruner.wake.send() }

// pruneGoal returns the height from which blocks are needed. A snapshot needs its own.
func (s *Store) pruneGoal(tip uint64) uint64 {
	p, applied := &s.pruner, s.pruner.applied.Load()
	own := s.snapshots.List()
	if p.restorable && len(own) > 0 {
		applied = max(applied, own[0].Block.Height)
	}
	goal := 1 + min(tip-min(tip, p.keep), applied)
	if p.snapshots {
		goal = min(goal, applied) // one may be about to begin there
	} else {
		s.snapshots.DropBefore(min(goal, applied))
	}
	return min(goal, s.snapshots.Tidy())
}

// prune forgets old blocks, and then removes the files that nothing needs any more.
func (s *Store) prune() (more bool, err error) {
	at := s.durable.Load()
	goal := s.pruneGoal(at.Height)
	if goal > at.Oldest {
		if err := s.forget(at.Oldest, min(goal, at.Oldest+pruneStep)); err != nil {
			return false, err
		}
	}
	return goal > s.Oldest(), s.sweep()
}

func (s *Store) sweep() error {
	if !s.pruner.removing.TryLock() {
		return nil
	}
	defer s.pruner.removing.Unlock()
	if err := s.sweepBlocks(); err != nil {
		return err
	}
	return s.sweepIDs()
}

func (s *Store) forget(from, to uint64) error {
	var heights []uint64
	err := s.db.scan(kindBlock.key(from), kindBlock.key(to), func(key, value []byte) error {
		facts, _, err := cutFixed[blockFacts](value)
		if !facts.EndsEpoch {
			heights = append(heights, keyNumber(key, 0))
		}
		return err
	})
	if err != nil {
		return err
	}
	return s.update(func(c *change) error {
		for _, height := range heights {
			c.delete(kindBlock.key(height))
		}
		s.head.Oldest = max(s.head.Oldest, to) // a snapshot may have been installed meanwhile
		return nil
	})
}

// What a file of blocks/ is needed for.
type need int

const (
	neededByNothing need = iota
	neededByBatch        // one that is in no block yet
	neededByBlock        // one that is not pruned yet
	neededForGood        // by a block that ended an epoch
)

func (s *Store) sweepBlocks() error {
	next, settled := &s.pruner.swept[0], true
	for file := *next; file < s.durable.Load().Bytes/s.sizes.file && s.ctx.Err() == nil; file++ {
		need, err := s.needOf(file)
		if err != nil || need == neededByBlock {
			return err
		}
		if need == neededByNothing {
			if err := ignoreMissing(s.fs.Remove(s.blocks.path(file))); err != nil {
				return err
			}
		}
		if settled = settled && need != neededByBatch; settled {
			*next = file + 1
		}
	}
	return nil
}

// needOf is for a file that is full. Once nothing needs it, nothing ever will.
func (s *Store) needOf(file uint64) (need, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.failed != nil {
		return 0, s.failed
	}
	if kept, err := s.db.get(kindFileKept.key(file)); err != nil || kept != nil {
		return neededForGood, err
	}
	use, err := s.db.get(kindFileUse.key(file))
	if err != nil {
		return 0, err
	}
	if use != nil {
		if until, err := parseFixed[uint64](use); err != nil || until > s.head.Oldest {
			return neededByBlock, err
		}
	}
	for _, at := range s.open.batches {
		if first, last := s.blocks.span(at); first <= file && file <= last {
			return neededByBatch, nil
		}
	}
	if use == nil {
		return neededByNothing, nil
	}
	// This needs no sync: the record says no more than its absence does.
	return neededByNothing, s.db.pebble.Delete(kindFileUse.key(file), pebble.NoSync)
}

func (s *Store) sweepIDs() error {
	first, err := s.firstKeptTx()
	if err != nil {
		return err
	}
	if s.pruner.snapshots { // one may be made after any block that is kept
		first = s.windowStart(first)
	}
	first = min(first, s.windowStart(s.durable.Load().Txs))
	for next := &s.pruner.swept[1]; *next < first*entrySize/s.sizes.file && s.ctx.Err() == nil; *next++ {
		if err := ignoreMissing(s.fs.Remove(s.ids.path(*next))); err != nil {
			return err
		}
	}
	return nil
}
