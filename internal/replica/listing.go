package replica

import (
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/wire"
)

// A proposal is only as fast as its slowest batch. So a proposer lists a batch once W
// members are known to hold it. That costs a network delay. To avoid it at light load, each
// origin has an allowance of bytes that are listed as soon as they arrive, unless it is suspended.
const (
	allowance = 256 << 10 // bytes of one origin in a proposal
	// ration is the most bytes that a proposal lists of an origin whose batches others have had to forward.
	ration = 32 << 10

	// listOwnAfter is when a node lists a batch of its own that it has sent, whatever the
	// reports say. Some links may be down, or an earlier version may be in its way.
	listOwnAfter = time.Second
)

// peerOf returns the linked member with a signing key, or nil.
func (r *Replica) peerOf(origin chain.PublicKey) *peer {
	if i, member := r.state.Current().Index(origin); member && r.peers.isLinked(r.roster.Members[i]) {
		return r.peers.byID[r.roster.Members[i]]
	}
	return nil
}

// hasAllowance reports whether an origin's batches may be listed before they are widely held.
// None may right after an empty block, since two versions of a batch may have caused that.
func (r *Replica) hasAllowance(origin chain.PublicKey) bool {
	last := r.recent.last()
	if _, suspended := r.origins.suspended(origin, r.out.now); suspended || last != nil && !last.Proposed() {
		return false
	}
	if origin == r.key {
		return !r.uplink.busy()
	}
	p := r.peerOf(origin)
	return p == nil || !p.busy
}

// holders counts those that hold a batch which this node holds: the node, the origin, and
// the linked members that have not failed to report it. A node of the first release never
// reports, and is assumed to hold it. It also returns how many there could be.
func (r *Replica) holders(e *entry) (count, all int) {
	origin := r.peerOf(e.Origin)
	count, all = 1+r.peers.nonReporting, 1+r.peers.members
	for _, p := range e.holders {
		if p.reports && p != origin {
			count++
		}
	}
	switch {
	case origin == nil && e.Origin != r.key:
		return count + 1, all + 1
	case origin != nil && origin.reports:
		return count + 1, all
	}
	return count, all
}

// confirm reports whether enough members are known to hold a batch, and whether all that
// are linked are. Where not all are linked, more than half of the neighbours are enough.
func (r *Replica) confirm(e *entry) (enough, everyone bool) {
	count, all := r.holders(e)
	need := r.committee().N - r.committee().F
	if !r.roster.FullMesh {
		need = all/2 + 1
	}
	if count >= need && e.confirmed.IsZero() {
		e.confirmed = r.out.now
	}
	return !e.confirmed.IsZero(), count >= all
}

// lister returns the test of which batches one proposal may list. The test adds up bytes, so it
// must be given each origin's batches in their order.
func (r *Replica) lister() mempool.Listable {
	var listed, unconfirmed map[chain.PublicKey]int
	return func(b *chain.Batch, contested bool) bool {
		if listed == nil {
			listed, unconfirmed = map[chain.PublicKey]int{}, map[chain.PublicKey]int{}
		}
		origin, e := b.Origin(), r.inventory.entries[wire.HaveOf(b)]
		switch next := r.state.Pending(); {
		case origin != r.key && next != nil && next.Committee.Sampled():
			// These blocks' tickets make the next seed, which faulty members must not get to
			// choose by making correct proposals late.
			return false
		case listed[origin]+b.Size() > ration && !r.out.due(r.origins.rationedUntil(origin)):
			return false
		case r.widelyHeld(e):
		case !contested && unconfirmed[origin]+b.Size() <= allowance && r.hasAllowance(origin):
			unconfirmed[origin] += b.Size()
		case origin != r.key || !r.out.due(e.held.Add(listOwnAfter)) || !r.uplink.drained(b):
			return false
		}
		listed[origin] += b.Size()
		return true
	}
}

// widelyHeld reports whether enough members hold a batch. Since f of the reports may be lies,
// a suspended origin's batch also waits for the others to fetch it.
func (r *Replica) widelyHeld(e *entry) bool {
	enough, everyone := r.confirm(e)
	lag, suspended := r.origins.suspended(e.Origin, r.out.now)
	return enough && (everyone || !suspended || r.out.due(e.confirmed.Add(r.patience()+2*r.repair.pace+lag)))
}

// hasWork reports whether there is a reason to make a block.
func (r *Replica) hasWork() bool { return r.state.Changing() || r.pool.Ready(nil, r.lister()) }
