package node

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/p2p"
)

// peerOf cannot fail, since any 32 bytes are the key of some id.
func peerOf(identity chain.PublicKey) wire.Peer {
	id, _ := p2p.PeerID(identity)
	return wire.Peer(id)
}

func nameOf(r *replica.Roster, id peer.ID) string {
	if i, member := r.Index(wire.Peer(id)); member {
		return r.Set.Members[i].Name
	}
	return id.String()
}

// networkRoster also admits the members that the node knew before it lost its data.
func (n *Node) networkRoster(r *replica.Roster) (roster p2p.Roster) {
	for _, id := range r.Members {
		roster.Members = append(roster.Members, peer.ID(id))
	}
	for _, id := range r.Guests {
		roster.Guests = append(roster.Guests, peer.ID(id))
	}
	if r.Set.Epoch < n.known.Epoch {
		for _, key := range n.known.Members {
			roster.Guests = append(roster.Guests, peer.ID(peerOf(key)))
		}
	}
	return roster
}

// followRoster tells the network who may connect.
func (n *Node) followRoster() {
	var roster *replica.Roster
	n.roster.Lock()
	n.read(func(r *replica.Replica) { roster = r.Reach() })
	n.network.SetRoster(n.networkRoster(roster))
	n.roster.Unlock()
	n.gossip.RosterChanged()
}

// followMembers brings the network up to a change that was approved or took effect.
func (n *Node) followMembers() {
	var roster *replica.Roster
	var pending *Change
	n.read(func(r *replica.Replica) { roster, pending = r.Roster(), n.pendingChange(r.State()) })
	n.followRoster()
	switch {
	case pending == nil:
		n.log.Info("a new epoch has begun", "epoch", roster.Set.Epoch, "members", len(roster.Members), "overlap", n.Rules().Overlap)
	case len(pending.Rules) > 0:
		n.log.Info("a change of rules is approved", "epoch", pending.Epoch, "members", pending.Committee.N, "rules", pending.Rules)
	default:
		n.log.Info("a change of members is approved", "epoch", pending.Epoch, "members", pending.Committee.N)
	}
}

func explainRole(r Role) string {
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
