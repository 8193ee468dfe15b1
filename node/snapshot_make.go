package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/snapshot"
)

// maxDefaultInterval gives all members that keep twice so many blocks, or more, the same heights.
const maxDefaultInterval = 1 << 10

// snapshotInterval returns the number of blocks from one snapshot to the next, or 0 for none.
// The default is a power of two, so that members that keep different numbers have heights in
// common, and two snapshots fit into what is kept.
func (c *Config) snapshotInterval() uint64 {
	_, able := c.App.(Snapshotter)
	switch {
	case c.NoSnapshots || c.App != nil && !able:
		return 0
	case c.SnapshotBlocks != 0 || c.KeepBlocks == 0:
		return c.SnapshotBlocks
	case c.KeepBlocks == 1 && c.App == nil:
		// The two snapshots that a node keeps would hold on to two blocks. That is accepted only
		// for an application, whose blocks may not be prunable without a snapshot.
		return 0
	}
	return min(uint64(1)<<(bits.Len64(max(c.KeepBlocks/2, 1))-1), maxDefaultInterval)
}

// snapshotter returns nil unless the application is one.
func (n *Node) snapshotter() Snapshotter {
	app, _ := n.cfg.App.(Snapshotter)
	return app
}

// snapshotSchedule is what a new replica is told.
func (n *Node) snapshotSchedule() replica.Snapshots {
	s := replica.Snapshots{Blocks: n.cfg.snapshotInterval()}
	if own := n.store.Snapshots().List(); len(own) > 0 {
		s.Last, s.Bytes = own[0].Block.Height, own[0].Size()
	}
	return s
}

// warnWithoutSnapshotter says which settings cannot work, if the application makes no snapshots.
func (n *Node) warnWithoutSnapshotter() {
	if n.cfg.App == nil || n.snapshotter() != nil {
		return
	}
	if n.cfg.SnapshotBlocks != 0 && !n.cfg.NoSnapshots {
		n.log.Warn("snapshot_blocks has no effect, since the application makes no snapshots; see node.Snapshotter")
	}
	if _, persists := n.cfg.App.(Persister); !persists && n.cfg.KeepBlocks > 0 {
		n.warn("pruning", "pruning stops at the block that the application held when the node opened, since it is neither a Persister nor a Snapshotter")
	}
}

// snapshotting belongs to the goroutine that calls the application, but for reached.
type snapshotting struct {
	jobs        chan func() // for that goroutine to run between two calls
	stopWriting func()      // ends the snapshot that is being written, and waits for it; may be nil
	// reached is the last block that the application had before any restore. One that fails may set it back.
	reached atomic.Uint64
}

// freeze has the application freeze its state, and writes the snapshot while blocks go on.
func (n *Node) freeze(s *replica.Snapshot) {
	m := snapshot.Manifest{Block: s.State.Tip(), Digest: s.Digest()}
	var writeApp func(io.Writer) error
	if app := n.snapshotter(); app != nil {
		var err error
		_, m.Varies = app.(VerifyingSnapshotter)
		if writeApp, err = app.Snapshot(n.ctx); err != nil || writeApp == nil {
			n.snapshotFailed(m.Block.Height, err)
			n.do(func(r *replica.Replica) {
				r.Frozen()
				r.SnapshotEnded(0)
			})
			return
		}
	}
	draft, began, done := n.store.Snapshots().Begin(m), time.Now(), make(chan struct{})
	ctx, cancel := context.WithCancel(n.ctx)
	draft.Grew = func(bytes uint64) { n.do(func(r *replica.Replica) { r.SnapshotGrew(bytes) }) }
	n.snapshots.stopWriting = func() {
		cancel()
		<-done
	}
	n.tasks.Go(func() {
		defer close(done)
		defer cancel()
		var size uint64
		writeNode := func(w io.Writer) error { return n.store.WriteNodePart(w, s.State, s.Digests) }
		made, err := draft.Write(ctx, writeNode, writeApp)
		if err == nil {
			size = made.Size()
			n.log.Debug("made a snapshot", "height", m.Block.Height, "bytes", size, "took", time.Since(began))
		}
		n.snapshotFailed(m.Block.Height, err)
		n.store.Prune()
		n.do(func(r *replica.Replica) { r.SnapshotEnded(size) })
	})
	n.do((*replica.Replica).Frozen)
}

func (n *Node) snapshotFailed(height uint64, err error) {
	if err != nil && n.ctx.Err() == nil && !errors.Is(err, context.Canceled) {
		n.warn("snapshot", fmt.Sprintf("could not make the snapshot after block %d: %v; the node goes on, but prunes nothing past its last snapshot", height, err))
	}
}
