package replica

import (
	"cmp"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/wire"
)

// A batch that a vote names stays on disk, and is served, until the vote's height is final.
// An earlier height may commit it or its twin meanwhile, but without it nobody could
// derive that height's header.

// namedBatches is those that a height's proposals list and that the node holds.
type namedBatches struct {
	byID map[chain.Hash]*chain.Batch
	all  []*chain.Batch // in the order of their coming
}

func (n *namedBatches) add(b *chain.Batch) {
	if n.byID == nil {
		n.byID = map[chain.Hash]*chain.Batch{}
	}
	if n.byID[b.ID()] == nil {
		n.byID[b.ID()], n.all = b, append(n.all, b)
	}
}

// recent is the last blocks, as many as heights may overlap. A proposal may list their
// batches, since its proposer did not know of them.
type recent struct {
	blocks []*chain.Block // oldest first
	byID   map[chain.Hash]committedBatch
}

type committedBatch struct {
	*chain.Batch
	height uint64
}

func (rc *recent) add(b *chain.Block, keep int) {
	if rc.byID == nil {
		rc.byID = map[chain.Hash]committedBatch{}
	}
	for _, batch := range b.Batches {
		rc.byID[batch.ID()] = committedBatch{batch, b.Height}
	}
	for rc.blocks = append(rc.blocks, b); len(rc.blocks) > keep; rc.blocks = slices.Delete(rc.blocks, 0, 1) {
		for _, batch := range rc.blocks[0].Batches {
			delete(rc.byID, batch.ID())
		}
	}
}

// last returns the tip, or nil if the node has not seen it since it started.
func (rc *recent) last() *chain.Block {
	if len(rc.blocks) == 0 {
		return nil
	}
	return rc.blocks[len(rc.blocks)-1]
}

// findBatch looks in the pool, the last blocks and the open heights.
func (r *Replica) findBatch(id chain.Hash) *chain.Batch {
	if b := r.pool.Get(id); b != nil {
		return b
	}
	if b, committed := r.recent.byID[id]; committed {
		return b.Batch
	}
	return r.named(id)
}

// named returns a batch that an open height holds on to, or nil.
func (r *Replica) named(id chain.Hash) *chain.Batch {
	for _, h := range r.heights {
		if b := h.named.byID[id]; b != nil {
			return b
		}
	}
	return nil
}

// atHand reports whether every restart in a height takes up an earlier block.
func (r *Replica) atHand(block uint64, h *height) bool {
	return block+min(uint64(r.rules().Overlap), cmp.Or(r.cfg.KeepBlocks, chain.MaxOverlap)) >= h.number
}

// storeAgain follows a block with those of its batches that a stored vote names, if pruning
// may take the block before that vote's height is final.
func (r *Replica) storeAgain(b *chain.Block) {
	for _, h := range r.heights {
		if r.atHand(b.Height, h) {
			continue
		}
		named := slices.DeleteFunc(slices.Clone(b.Batches), func(batch *chain.Batch) bool { return h.named.byID[batch.ID()] == nil })
		if len(named) > 0 {
			r.out.write(record.Write{Height: h.number, Named: named}, nil)
		}
	}
}

// toStore returns the batches that must be written with a vote for a proposal: all but
// those in a block that is at hand.
func (r *Replica) toStore(p *proposal) []*chain.Batch {
	return slices.DeleteFunc(slices.Clone(p.batches), func(b *chain.Batch) bool {
		in, committed := r.recent.byID[b.ID()]
		return committed && r.atHand(in.height, p.height)
	})
}

// toDrop moves the pool past the block that has ended a height, and returns the batches
// that may go from the disk with it.
func (r *Replica) toDrop(ended *height) []chain.Hash {
	needed := func(id chain.Hash) bool { return r.named(id) != nil }
	drop := r.own.TakeObsolete(needed)
	for _, gone := range r.pool.EndHeight() {
		if gone.Origin() != r.key && !needed(gone.ID()) { // the outbox decides about the node's own
			drop = append(drop, gone.ID())
		}
	}
	for _, b := range ended.named.all {
		if id := b.ID(); r.pool.Get(id) == nil && !needed(id) && (b.Origin() != r.key || !r.own.Holds(id)) {
			drop = append(drop, id)
		}
	}
	return drop
}

// findBody looks in the open heights and the one before, since a peer may be that far behind.
func (r *Replica) findBody(root chain.Hash) (chain.Body, bool) {
	for number := r.height.number - 1; number < r.height.number+uint64(len(r.heights)); number++ {
		if body, held := r.bodies[number][root]; held {
			return body, true
		}
	}
	if last := r.recent.last(); last != nil && last.BodyRoot == root {
		return last.Body(), true
	}
	return chain.Body{}, false
}

// answerWant sends at most a block's worth, so that fetching a proposal that is past the
// limit stops there.
func (r *Replica) answerWant(to wire.Peer, w wire.Want, served *wire.Served) {
	if w.Empty() {
		return
	}
	room := r.limits().BlockBytes
	for _, root := range w.Bodies {
		if body, held := r.findBody(root); held && room >= 0 {
			r.out.send(to, wire.Message{Bodies: []chain.Body{body}})
			room -= requestOverhead + wire.BodyBytes(body)
		}
	}
	for _, id := range w.Batches {
		if b := r.findBatch(id); b != nil && room >= 0 {
			r.serve(to, b)
			room, served.Items = room-b.Size(), served.Items+1
		}
	}
	served.Bytes += r.limits().BlockBytes - room
}
