package replica

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Arriving says that part of a large batch has come from a peer.
func (r *Replica) Arriving(from wire.Peer) {
	p := r.peers.get(from)
	p.flowed, p.midBatch = r.out.now, true
}

// NeedsBatch is told of each batch that a peer sends. It returns the verifier to check it
// with before [Replica.AddBatch], or nil if the pool has no use for it. A former member's batch
// never enters the pool: its transactions are submitted here, so it needs no check.
func (r *Replica) NeedsBatch(from wire.Peer, b *chain.Batch) *chain.Verifier {
	if r.stopped {
		return nil
	}
	if !r.amongMembers(from) {
		r.adopt(from, b)
		return nil
	}
	p := r.peers.get(from)
	if r.acknowledge(p, b); p == r.peerOf(b.Origin()) {
		p.pushed = b.Sequence()
	}
	if p.midBatch = false; r.pool.Needs(b.Origin(), b.Sequence(), b.Size()) || r.wants(b.ID()) {
		return r.state.Current()
	}
	return nil
}

// wants reports whether the node has asked for a batch, or would.
func (r *Replica) wants(id chain.Hash) bool {
	if named, needed := r.awaited(id); named {
		return needed
	}
	return r.requests.byID[id] != nil
}

// AddBatch reports whether a checked batch was kept.
func (r *Replica) AddBatch(from wire.Peer, b *chain.Batch) bool {
	h, wanted, q := r.height, r.wants(b.ID()), r.requests.byID[b.ID()]
	r.requests.end(b.ID())
	if r.pool.Contests(b) { // two versions prove no fault, since a restored home can make them
		r.origins.suspend(b.Origin(), r.out.now, 0)
	}
	switch _, needed := r.awaited(b.ID()); {
	case r.pool.Add(b), wanted && r.pool.AddRival(b):
		r.confirm(r.inventory.hold(b, r.out.now))
		r.announce(b)
	case !needed:
		return false
	}
	if origin := r.peerOf(b.Origin()); q != nil && q.tries > 0 && h.voter != nil && (origin == nil || origin.id != from || q.named) {
		r.noteForwarded(b, h.voter.Index(), origin)
	}
	r.arrived(b)
	r.peers.get(from).flowed = r.out.now
	return true
}

// release sends out as many of the node's own batches as its uplink has room for. Where
// all members are linked they are pushed, and otherwise announced and pulled.
func (r *Replica) release() {
	u := &r.uplink
	u.pump(r.needless)
	for b := u.next(); b != nil; b = u.next() {
		if !r.own.offering || !r.pool.Replace(b) {
			continue
		}
		r.inventory.hold(b, r.out.now)
		r.arrived(b)
		if r.out.Offered = append(r.out.Offered, b); !r.roster.FullMesh {
			r.announce(b)
			continue
		}
		for _, p := range r.peers.shuffled(r.cfg.Rand, r.amongMembers) {
			u.send(p, b, false)
		}
	}
	u.pump(r.needless)
}

// needless reports whether a queued batch is no longer worth sending: the peer has it, or
// it is in a block older than the last, which the peer has or gets whole.
func (r *Replica) needless(p *peer, b *chain.Batch, asked bool) bool {
	if in, committed := r.recent.byID[b.ID()]; committed && !asked && in.height < r.state.Tip().Height {
		return true
	}
	return !asked && r.inventory.holds(p, b) || r.findBatch(b.ID()) == nil
}

// serve sends a batch that a peer has asked for.
func (r *Replica) serve(to wire.Peer, b *chain.Batch) {
	if !r.roster.FullMesh {
		r.out.push(to, b)
		return
	}
	p := r.peers.get(to)
	asker, _ := r.roster.Index(to)
	r.uplink.send(p, b, true)
	r.noteForwarded(b, asker, p)
}
