package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/wire"
)

// handOverEvery is how often a former member sends what it still holds to a member.
const handOverEvery = 500 * time.Millisecond

// Role is what a node is to its chain. It mirrors client.Role, which describes each, so that the
// replica need not import an HTTP client.
type Role string

// The roles.
const (
	Observer Role = "observer"
	Joining  Role = "joining"
	Member   Role = "member"
	Leaving  Role = "leaving"
	Removed  Role = "removed"
)

// tenure is the node's coming and going as a member, and that of others.
type tenure struct {
	announced     Role
	servedThrough uint64 // the last height at which it was a member, or the tip at the start
	nextHandOver  time.Time
	handOvers     int // since the members last changed
	adopted       map[wire.Peer]*handedOver
}

// handedOver is what has been taken from one former member since the members last changed.
type handedOver struct {
	batches map[chain.Hash]bool
	bytes   int
}

// Role returns what the node is to its chain now.
func (r *Replica) Role() Role {
	member, pending := r.height.voter != nil, r.state.Pending()
	next := member
	if pending != nil {
		next = slices.ContainsFunc(pending.Members, func(m chain.Member) bool { return m.SigningKey == r.key })
	}
	switch {
	case member && next:
		return Member
	case next:
		return Joining
	case member:
		return Leaving
	case !slices.Contains(r.roster.former, r.cfg.Self):
		return Observer
	case r.own.Load().Txs > 0 || pending == nil && r.state.Changing() && r.state.Tip().Height == r.tenure.servedThrough:
		return Leaving
	}
	return Removed
}

// followMembers takes up a change that was approved, or took effect.
func (r *Replica) followMembers() {
	epoch := r.roster.Set.Epoch
	r.roster = r.cfg.Directory.roster(r.state)
	r.out.Roster = r.roster
	if r.epoch() != epoch {
		r.countPeers()
		for _, p := range r.peers.linked {
			r.greet(p)
		}
	}
	r.own.Resize(r.limits(), r.committee().N)
	r.tenure.adopted, r.tenure.handOvers = nil, 0 // one that leaves a second time has more to hand over
}

// followStanding does what the node's role calls for, once it has caught up.
func (r *Replica) followStanding() {
	r.followOffering()
	r.outrunLosses()
	if r.syncer.target != 0 {
		return
	}
	t, role := &r.tenure, r.Role()
	if role != t.announced {
		t.announced, r.out.Role = role, role
	}
	// The wait doubles, or on a thin link the copies would pile up in front of the request
	// for the block that has committed them.
	if role != Leaving || r.height.voter != nil || !r.out.every(&t.nextHandOver, handOverEvery<<min(t.handOvers, 6)) {
		return
	}
	if members := r.peers.shuffled(r.cfg.Rand, r.roster.Has); len(members) > 0 {
		t.handOvers++
		for _, b := range r.own.Unfinished() {
			r.out.push(members[0].id, b)
		}
	}
}

// outrunLosses keeps the chain going until no header needs a digest that this node has
// lost, and its silence is over. On an idle chain, one node after another could otherwise
// lose the same.
func (r *Replica) outrunLosses() {
	h := r.height
	lost := h.number <= r.app.lostUpTo && r.mayVote(h) || h.number <= r.guard.SilentThrough && r.rules().Overlap > 1
	if lost && r.own.offering && r.syncer.target == 0 && r.own.Load().Batches == 0 {
		r.own.WantBlock()
	}
}

// adopt takes over a former member's transactions, which it sends until it sees them
// committed. They were accepted once, so the application is not asked again; but nor can
// a former member go on past what it could have held, or crowd out this node's clients.
func (r *Replica) adopt(from wire.Peer, b *chain.Batch) {
	t := &r.tenure
	if load := r.own.Load(); !slices.Contains(r.roster.former, from) || load.Bytes > load.Capacity/2 {
		return
	}
	if t.adopted == nil {
		t.adopted = map[wire.Peer]*handedOver{}
	}
	if t.adopted[from] == nil {
		t.adopted[from] = &handedOver{batches: map[chain.Hash]bool{}}
	}
	taken := t.adopted[from]
	if taken.batches[b.ID()] || len(taken.batches) >= 2*mempool.MaxOwnBatches || taken.bytes > 2*mempool.Capacity(r.limits(), 1) {
		return
	}
	var txs []chain.Tx
	for i, tx := range b.Txs() {
		if len(tx) <= r.limits().TxBytes && len(tx) > 0 {
			txs = append(txs, b.Tx(i))
		}
	}
	if _, err := r.Submit(txs); err == nil { // otherwise the sender tries again
		taken.batches[b.ID()], taken.bytes = true, taken.bytes+b.Size()
	}
}
