package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/store"
)

// Why a block or a transaction cannot be shown.
var (
	ErrNotFound = store.ErrNotFound
	ErrPruned   = store.ErrPruned
	ErrDamaged  = store.ErrDamaged // on this node's disk; it is being fetched again
	ErrNoIndex  = store.ErrNoIndex // not among the recent transactions, and Config.NoIndex is set
)

// ErrPending joins [ErrNotFound] or [ErrNoIndex] if the transaction waits at this node.
var ErrPending = errors.New("this node has accepted it, and it waits for a block")

const refetchEvery = 500 * time.Millisecond

// Receipt says where a transaction was committed.
type Receipt struct {
	Hash   chain.Hash `json:"hash"`
	Height uint64     `json:"height"`
	Index  int        `json:"index"` // among the block's transactions, repeats included
	// Result is nil unless this node's [Reporter] has applied the block, and that is not pruned.
	// It must not be changed.
	Result *chain.Result `json:"result,omitempty"`
}

// Height returns the last final block's height, or 0.
func (n *Node) Height() uint64 {
	_, shown, _ := n.feed.heights()
	return shown
}

// Block returns a final block, which must not be changed.
func (n *Node) Block(height uint64) (*chain.Block, error) {
	if err := n.shows(height); err != nil {
		return nil, err
	}
	return n.block(height)
}

// shows returns nil if clients may see the block at a height, and otherwise why not.
func (n *Node) shows(height uint64) error {
	if errors.Is(n.Err(), ErrClosed) {
		return ErrClosed
	}
	if tip := n.Height(); height == 0 || height > tip {
		return fmt.Errorf("block %d: %w; heights run from 1, and the chain is at %d", height, ErrNotFound, tip)
	}
	return nil
}

func (n *Node) block(height uint64) (*chain.Block, error) {
	if b := n.feed.cached(height); b != nil {
		return b, nil
	}
	b, err := n.store.Block(height)
	n.noteDamage(height, err)
	return b, ownError(err)
}

func (n *Node) noteDamage(height uint64, err error) {
	if errors.Is(err, ErrDamaged) {
		select {
		case n.damaged <- height:
		default: // the next reader will ask again
		}
	}
}

// intactBlock returns a block. If that is damaged on disk, it waits for a peer's copy.
func (n *Node) intactBlock(ctx context.Context, height uint64) (*chain.Block, error) {
	for {
		b, err := n.block(height)
		if !errors.Is(err, ErrDamaged) {
			return b, err
		}
		select {
		case <-time.After(refetchEvery):
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-n.ctx.Done():
			return nil, n.Err()
		}
	}
}

// Blocks yields each block from a height on, without gaps, waiting for those to come.
// It ends with an error when ctx or the node does, or if a block is pruned.
func (n *Node) Blocks(ctx context.Context, from uint64) iter.Seq2[*chain.Block, error] {
	return func(yield func(*chain.Block, error) bool) {
		for height := max(from, 1); ; height++ {
			var b *chain.Block
			err := n.until(ctx, func() bool { return n.Height() >= height })
			if err == nil {
				b, err = n.intactBlock(ctx, height)
			}
			if !yield(b, err) || err != nil {
				return
			}
		}
	}
}

// until waits for a condition that only a block can bring about.
func (n *Node) until(ctx context.Context, holds func() bool) error {
	for {
		changed := n.feed.changed()
		if err := cmp.Or(ctx.Err(), n.Err()); err != nil || holds() {
			return err
		}
		_ = n.await(ctx, changed) // its error is found again above
	}
}

func (n *Node) untilApplied(ctx context.Context, height uint64) error {
	return n.until(ctx, func() bool {
		_, _, applied := n.feed.heights()
		return applied >= height
	})
}

// Locate returns where a transaction was committed.
func (n *Node) Locate(id chain.Hash) (Receipt, error) {
	if errors.Is(n.Err(), ErrClosed) {
		return Receipt{}, ErrClosed
	}
	var waits bool // asked first, so that one that is being committed is found one way or the other
	n.read(func(r *replica.Replica) { waits = r.Waits(id) })
	at, err := n.store.Locate(id)
	if err == nil && at.Height > n.Height() {
		err = fmt.Errorf("transaction %v: %w", id, ErrNotFound) // the block is not shown yet
	}
	if waits && (errors.Is(err, ErrNotFound) || errors.Is(err, ErrNoIndex)) {
		err = fmt.Errorf("%w; %w", err, ErrPending)
	}
	if err != nil {
		return Receipt{}, ownError(err)
	}
	return n.receipt(id, at.Height, at.Index)
}

// Wait returns when a transaction is final and this node's application has applied it.
// With Config.NoIndex it does not find one from before the window for repeats.
func (n *Node) Wait(ctx context.Context, id chain.Hash) (Receipt, error) {
	return n.wait(ctx, id, nil)
}

// wait returns a transaction's receipt. Unless the transaction is committed already, it calls
// submit, which may be nil. It starts to watch first, so that it cannot miss the block.
func (n *Node) wait(ctx context.Context, id chain.Hash, submit func() error) (Receipt, error) {
	receipt, done := n.feed.watch(id)
	defer done()
	at, found := n.store.Recent(id)
	if !found && submit != nil {
		if err := submit(); err != nil {
			return Receipt{}, err
		}
	} else if !found {
		r, err := n.Locate(id)
		if err != nil && !errors.Is(err, ErrNotFound) && !errors.Is(err, ErrNoIndex) {
			return Receipt{}, err
		}
		at, found = store.Location{Height: r.Height, Index: r.Index}, err == nil
	}
	if found {
		if err := n.untilApplied(ctx, at.Height); err != nil {
			return Receipt{Hash: id, Height: at.Height, Index: at.Index}, err
		}
		return n.receipt(id, at.Height, at.Index)
	}
	select {
	case r := <-receipt:
		return r, nil
	case <-ctx.Done():
		return Receipt{}, ctx.Err()
	case <-n.ctx.Done():
		return Receipt{}, n.Err()
	}
}

// Evidence returns the proofs of equivocation that this node has stored.
func (n *Node) Evidence() ([]chain.Evidence, error) {
	evidence, err := n.store.Evidence()
	return evidence, ownError(err)
}
