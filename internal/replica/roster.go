package replica

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Directory gives members their names as peers. Replicas that run in one goroutine may
// share it, and then share the list of a member set that they have in common.
type Directory struct {
	PeerOf func(identity chain.PublicKey) wire.Peer
	// MaxFullMesh is the largest set in which every member links to every other.
	MaxFullMesh int

	latest members
}

type members struct {
	Set     *chain.Set
	Members []wire.Peer // in the set's order
	index   map[wire.Peer]int
}

// Roster is the member sets in terms of peers. It never changes.
type Roster struct {
	members
	Guests   []wire.Peer // past and pending members
	FullMesh bool        // every member links to every other
	former   []wire.Peer
}

// rosterOf has no guests.
func (d *Directory) rosterOf(set *chain.Set) *Roster {
	if d.latest.Set != set {
		d.latest = members{Set: set, index: make(map[wire.Peer]int, len(set.Members))}
		for i, m := range set.Members {
			d.latest.Members = append(d.latest.Members, d.PeerOf(m.IdentityKey))
			d.latest.index[d.latest.Members[i]] = i
		}
	}
	return &Roster{members: d.latest, FullMesh: len(d.latest.Members) <= d.MaxFullMesh}
}

func (d *Directory) roster(state *chain.State) *Roster {
	r := d.rosterOf(state.Current().Set())
	for _, key := range state.Former() {
		r.former = append(r.former, d.PeerOf(key))
	}
	r.Guests = slices.Clone(r.former)
	if pending := state.Pending(); pending != nil {
		for _, m := range pending.Members {
			r.Guests = append(r.Guests, d.PeerOf(m.IdentityKey))
		}
	}
	r.Guests = slices.DeleteFunc(r.Guests, r.Has)
	return r
}

// Index returns a member's place in the set.
func (r *Roster) Index(p wire.Peer) (int, bool) {
	i, ok := r.index[p]
	return i, ok
}

// Has reports whether a peer is a member.
func (r *Roster) Has(p wire.Peer) bool {
	_, ok := r.index[p]
	return ok
}

// Roster returns who the members and guests are now.
func (r *Replica) Roster() *Roster { return r.roster }

// amongMembers reports whether votes and batches may pass between this node and a peer.
func (r *Replica) amongMembers(p wire.Peer) bool { return r.height.voter != nil && r.roster.Has(p) }
