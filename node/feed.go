package node

import (
	"slices"
	"sync"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/store"
)

// recentBlocks is how many of the latest blocks are kept in memory for the application.
// Of those that it has applied, the last appliedBlocks stay for streams.
const (
	recentBlocks  = 4
	appliedBlocks = 2
)

// A feed tells whoever waits how far the disk and the application have come.
type feed struct {
	trusted uint64 // no block is shown before this one is held

	mu      sync.Mutex
	tip     chain.Checkpoint
	applied uint64
	recent  [recentBlocks]*chain.Block
	change  chan struct{}
	waiters map[chain.Hash][]chan Receipt
}

func newFeed(tip chain.Checkpoint, applied uint64, trust *chain.Checkpoint) *feed {
	f := &feed{tip: tip, applied: applied, waiters: map[chain.Hash][]chan Receipt{}}
	if trust != nil {
		f.trusted = trust.Height
	}
	return f
}

// changed returns a channel that is closed at the next block, stored or applied.
func (f *feed) changed() <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.change == nil {
		f.change = make(chan struct{})
	}
	return f.change
}

// wake has those who wait look again.
func (f *feed) wake() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.notify()
}

func (f *feed) notify() {
	if f.change != nil {
		close(f.change)
		f.change = nil
	}
}

// heights returns the last block on disk, the last that may be shown, and the last applied.
func (f *feed) heights() (tip chain.Checkpoint, shown, applied uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.tip.Height < f.trusted {
		return f.tip, 0, f.applied
	}
	return f.tip, f.tip.Height, f.applied
}

// publish shows a block that is on disk.
func (f *feed) publish(b *chain.Block) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tip, f.recent[b.Height%recentBlocks] = chain.Checkpoint{Height: b.Height, Hash: b.Hash()}, b
	f.notify()
	if b.Height <= f.applied && b.Height >= f.trusted { // the application is ahead, and will not be given it
		f.answer(b, nil)
	}
}

// jump moves the feed past blocks that it will never be given, and answers those who wait for
// their transactions.
func (f *feed) jump(tip chain.Checkpoint, applied uint64, find func(chain.Hash) (store.Location, bool)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tip, f.applied, f.recent = tip, applied, [recentBlocks]*chain.Block{}
	f.notify()
	for id, waiters := range f.waiters {
		if at, found := find(id); found && at.Height <= applied && tip.Height >= f.trusted {
			for _, w := range waiters {
				w <- Receipt{Hash: id, Height: at.Height, Index: at.Index}
			}
			delete(f.waiters, id)
		}
	}
}

func (f *feed) cached(height uint64) *chain.Block {
	f.mu.Lock()
	defer f.mu.Unlock()
	if b := f.recent[height%recentBlocks]; b != nil && b.Height == height {
		return b
	}
	return nil
}

// markApplied answers those who wait for the block's transactions.
func (f *feed) markApplied(b *chain.Block, results *blockResults) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.applied = b.Height
	for i, kept := range f.recent {
		if kept != nil && kept.Height+appliedBlocks <= b.Height {
			f.recent[i] = nil
		}
	}
	f.notify()
	f.answer(b, results)
}

func (f *feed) answer(b *chain.Block, results *blockResults) {
	for index, tx := range b.Txs() {
		if len(f.waiters) == 0 {
			break
		}
		if waiters, ok := f.waiters[tx.ID()]; ok {
			for _, w := range waiters {
				w <- Receipt{Hash: tx.ID(), Height: b.Height, Index: index, Result: results.at(index)}
			}
			delete(f.waiters, tx.ID())
		}
	}
}

// watch returns a channel for a transaction's receipt, and what to call when done with it.
func (f *feed) watch(id chain.Hash) (<-chan Receipt, func()) {
	c := make(chan Receipt, 1)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.waiters[id] = append(f.waiters[id], c)
	return c, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.waiters[id] = slices.DeleteFunc(f.waiters[id], func(w chan Receipt) bool { return w == c }); len(f.waiters[id]) == 0 {
			delete(f.waiters, id)
		}
	}
}
