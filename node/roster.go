package node

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/store"
	"github.com/coincide-bft/coincide/p2p"
)

// Role is what a node is to its chain.
type Role string

// The roles.
const (
	// Observer follows blocks. A newcomer is one until the members approve it.
	Observer Role = "observer"
	// Joining has been approved, and votes once the change takes effect.
	Joining Role = "joining"
	// Member votes, and accepts transactions.
	Member Role = "member"
	// Leaving has been removed, but is still needed: to vote until the change takes
	// effect, and to hand over what it accepted.
	Leaving Role = "leaving"
	// Removed may be stopped.
	Removed Role = "removed"
)

// A roster is the member sets in terms of libp2p's ids.
type roster struct {
	p2p.Roster
	former []peer.ID
	set    *chain.Set
}

func newRoster(state *chain.State) roster {
	r := roster{set: state.Current().Set()}
	r.Members = peerIDs(r.set.Members)
	for _, key := range state.Former() {
		r.former = append(r.former, peerID(key))
	}
	r.Guests = slices.Clone(r.former)
	if pending := state.Pending(); pending != nil {
		r.Guests = append(r.Guests, peerIDs(pending.Members)...)
	}
	r.Guests = slices.DeleteFunc(r.Guests, func(id peer.ID) bool { return slices.Contains(r.Members, id) })
	return r
}

// peerID cannot fail, since any 32 bytes are the key of some id.
func peerID(identity chain.PublicKey) peer.ID {
	id, _ := p2p.PeerID(identity)
	return id
}

func peerIDs(members []chain.Member) []peer.ID {
	ids := make([]peer.ID, len(members))
	for i, m := range members {
		ids[i] = peerID(m.IdentityKey)
	}
	return ids
}

func (r *roster) name(id peer.ID) string {
	if i := slices.Index(r.Members, id); i >= 0 {
		return r.set.Members[i].Name
	}
	return id.String()
}

// followMembers brings the network up to a change that was approved or took effect.
func (e *engine) followMembers() {
	e.roster = newRoster(e.state)
	clear(e.adopted) // one that leaves a second time has more to hand over
	e.network.SetRoster(e.roster.Roster)
	e.gossip.RosterChanged()
	e.noteStanding()
	signal(e.chores)
	if pending := e.state.Pending(); pending != nil {
		e.log.Info("a change of members is approved", "epoch", pending.Epoch, "members", len(pending.Members))
	} else {
		e.log.Info("the members have changed", "epoch", e.roster.set.Epoch, "members", e.members(), "from_height", e.height.number)
	}
}

// noteStanding tells the paths of a transaction, which take no lock, what the node may do.
func (e *engine) noteStanding() {
	e.outbox.Resize(e.members())
	e.staying.Store(e.role() == Member)
	e.size.Store(int64(e.members()))
	offer := e.height.voter != nil && e.guard.ready && !e.reclaiming()
	if offer == e.offering {
		return
	}
	// The outbox hears of a block when that is on disk, so this waits its turn.
	if e.offering = offer; !offer {
		e.journal.add(store.Write{}, e.outbox.Hold)
		return
	}
	shown := e.pool.Lane(e.self)
	e.journal.add(store.Write{Batches: shown}, func() {
		e.outbox.Release(shown)
		signal(e.sealWake)
	})
}

func (e *engine) role() Role {
	member, pending := e.height.voter != nil, e.state.Pending()
	next := member
	if pending != nil {
		next = slices.ContainsFunc(pending.Members, func(m chain.Member) bool { return m.SigningKey == e.self })
	}
	switch {
	case member && next:
		return Member
	case next:
		return Joining
	case member:
		return Leaving
	case !slices.Contains(e.roster.former, e.network.Host().ID()):
		return Observer
	case e.outbox.Load().Txs > 0 || pending == nil && e.state.Changing() && e.state.Tip().Height == e.servedThrough:
		return Leaving
	}
	return Removed
}

// announceRole logs the node's role when it has changed, and returns it.
func (e *engine) announceRole() Role {
	role := e.role()
	if role != e.announced && e.gossip.SyncStatus().Target == 0 {
		e.announced = role
		e.log.Info(role.explain(), "role", role)
	}
	return role
}

func (r Role) explain() string {
	switch r {
	case Observer:
		return "this node is not a member; it follows blocks if a member names it as an observer, and votes once the members have approved its card"
	case Joining:
		return "this node's admission is approved; it votes once the change takes effect"
	case Leaving:
		return "this node has been removed; keep it running until it has handed over what it accepted"
	case Removed:
		return "this node has been removed and has handed everything over; it may be stopped"
	default:
		return "this node is a member"
	}
}
