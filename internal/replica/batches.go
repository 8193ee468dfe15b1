package replica

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// maxPulled bounds the announced batches that are remembered as asked for.
const maxPulled = 8192

// relay is the spreading of batches: pushed where all members are linked, and otherwise
// announced from neighbour to neighbour, and pulled.
type relay struct {
	pulled      map[chain.Hash]bool
	lastBatches map[chain.Hash]*chain.Batch // of the last block, once one is asked for
}

// NeedsBatch returns what checks a peer's batch, or nil if the pool has no use for it.
// A former member's is not the pool's: it is taken over here, and needs no check.
func (r *Replica) NeedsBatch(from wire.Peer, b *chain.Batch) *chain.Verifier {
	switch {
	case r.stopped:
	case !r.amongMembers(from):
		r.adopt(from, b)
	case r.pool.Needs(b.Origin(), b.Sequence(), b.Size()), r.height.awaits(b.ID(), r.cfg.Limits.BlockBytes):
		return r.state.Current()
	}
	return nil
}

// AddBatch reports whether a checked batch was kept.
func (r *Replica) AddBatch(from wire.Peer, b *chain.Batch) bool {
	if !r.pool.Add(b) {
		if !r.height.awaits(b.ID(), r.cfg.Limits.BlockBytes) {
			return false
		}
		r.pool.Keep(b)
	}
	r.height.arrived(b)
	if !r.roster.FullMesh {
		r.announce(b, from)
	}
	return true
}

// offer spreads one of the node's own batches, which is on disk.
func (r *Replica) offer(b *chain.Batch) {
	if r.pool.Replace(b) {
		r.height.arrived(b)
	}
	r.out.Offered = append(r.out.Offered, b)
	if !r.roster.FullMesh {
		r.announce(b, "")
		return
	}
	for _, p := range r.peers.shuffled(r.cfg.Rand, r.amongMembers) {
		r.out.push(p.id, b)
	}
}

func (r *Replica) announce(b *chain.Batch, except wire.Peer) {
	haves := []wire.Have{wire.HaveOf(b)}
	for _, p := range r.peers.linked {
		if p.id != except && r.amongMembers(p.id) {
			r.out.send(p.id, wire.Message{Haves: haves})
		}
	}
}

// pull asks the first neighbour that announces a batch. If that one fails, repair steps in.
func (r *Replica) pull(from wire.Peer, haves []wire.Have) {
	var want wire.Want
	for _, h := range haves {
		if h.Origin == r.key && !r.guard.lifted() {
			r.guard.claimed = max(r.guard.claimed, h.Sequence)
		}
		if !r.pool.Needs(h.Origin, h.Sequence, 0) || r.relay.pulled[h.ID] {
			continue
		}
		if r.relay.pulled == nil || len(r.relay.pulled) >= maxPulled {
			r.relay.pulled = map[chain.Hash]bool{}
		}
		r.relay.pulled[h.ID], want.Batches = true, append(want.Batches, h.ID)
	}
	if !want.Empty() {
		r.out.send(from, wire.Message{Want: want})
	}
}

// findBatch looks in the pool and in the last block.
func (r *Replica) findBatch(id chain.Hash) *chain.Batch {
	if b := r.pool.Get(id); b != nil || r.last == nil {
		return b
	}
	if r.relay.lastBatches == nil {
		r.relay.lastBatches = make(map[chain.Hash]*chain.Batch, len(r.last.Batches))
		for _, b := range r.last.Batches {
			r.relay.lastBatches[b.ID()] = b
		}
	}
	return r.relay.lastBatches[id]
}
