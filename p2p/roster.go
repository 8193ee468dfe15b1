package p2p

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

// Role is what a peer may do. Each role may do all that the ones before it may.
type Role uint8

const (
	// Stranger is refused.
	Stranger Role = iota
	// Guest is a past or pending member, or a peer whose address was configured or remembered. It is
	// served tips and blocks, and nothing else.
	Guest
	// Observer is named in the configuration. It follows blocks and never votes.
	Observer
	// Member belongs to the current member set.
	Member
)

// String returns the role's name in lower case.
func (r Role) String() string {
	switch r {
	case Guest:
		return "guest"
	case Observer:
		return "observer"
	case Member:
		return "member"
	default:
		return "stranger"
	}
}

// Roster is the chain's part in deciding who may connect.
type Roster struct {
	// Members is the member set, in its order. It need not include this node.
	Members []peer.ID
	// Guests are past and pending members.
	Guests []peer.ID
}

// view is the roster joined with the configuration. It never changes once published.
type view struct {
	members []peer.ID
	guests  []peer.ID // of the roster
	self    int       // this node's index in members, or -1
	roles   map[peer.ID]Role
	listed  map[peer.ID]bool // named by the roster
}

func (v *view) isMember() bool { return v.self >= 0 }

// sparse reports whether this node links to only some of the members.
func (v *view) sparse() bool { return !v.isMember() || len(v.members) > MaxFullMesh }

// bans holds when each ban ends. It never changes once published.
type bans map[peer.ID]time.Time

// SetRoster replaces the roster. Roles change at once; links follow in the background.
func (n *Network) SetRoster(roster Roster) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.publish(roster)
}

// SetPeers replaces [Config.Peers] and [Config.Observers], in the way of [Network.SetRoster].
func (n *Network) SetPeers(peers []peer.AddrInfo, observers []peer.ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	old := n.configured
	n.configure(peers, observers)
	for p, addrs := range n.configured {
		if state := n.peers[p]; state != nil && !sameAddresses(old[p], addrs) {
			state.attempts, state.lastDial = 0, time.Time{} // a new address has not failed yet
		}
	}
	v := n.view.Load()
	n.publish(Roster{v.members, v.guests})
}

// configure needs n.mu, once the network is shared.
func (n *Network) configure(peers []peer.AddrInfo, observers []peer.ID) {
	n.configured, n.observers = make(map[peer.ID][]multiaddr.Multiaddr), slices.Clone(observers)
	for _, info := range peers {
		if info.ID != n.self { // operators share one list
			n.configured[info.ID] = append(n.configured[info.ID], info.Addrs...)
		}
	}
}

// publish needs n.mu.
func (n *Network) publish(roster Roster) {
	v := &view{
		guests:  slices.Clone(roster.Guests),
		members: slices.Clone(roster.Members),
		self:    slices.Index(roster.Members, n.self),
		roles:   make(map[peer.ID]Role),
		listed:  make(map[peer.ID]bool),
	}
	for _, p := range slices.Concat(roster.Members, roster.Guests) {
		v.listed[p] = true
	}
	if old := n.view.Load(); old != nil {
		n.book.forget(func(p peer.ID) bool { return old.listed[p] && !v.listed[p] })
	}
	grant := func(role Role, peers []peer.ID) {
		for _, p := range peers {
			v.roles[p] = role
		}
	}
	grant(Guest, slices.Concat(n.book.recent(maxBookPeers), slices.Collect(maps.Keys(n.configured)), roster.Guests))
	grant(Observer, n.observers)
	grant(Member, roster.Members)
	n.view.Store(v)
	n.poke()
}

// Role returns what a peer may do now. It takes no lock.
func (n *Network) Role(p peer.ID) Role {
	if until, banned := (*n.bans.Load())[p]; banned && time.Now().Before(until) {
		return Stranger
	}
	return n.view.Load().roles[p]
}

// FullMesh reports whether the set is small enough for every member to link to every other.
func (n *Network) FullMesh() bool { return len(n.view.Load().members) <= MaxFullMesh }

// Ban disconnects a peer and makes it a Stranger for a while. It never shortens an earlier ban.
func (n *Network) Ban(p peer.ID, duration time.Duration) {
	if duration <= 0 || p == n.self {
		return
	}
	now := time.Now()
	n.mu.Lock()
	next := maps.Clone(*n.bans.Load())
	maps.DeleteFunc(next, func(_ peer.ID, until time.Time) bool { return until.Before(now) })
	if until := now.Add(duration); until.After(next[p]) {
		next[p] = until
	}
	n.bans.Store(&next)
	n.mu.Unlock()
	n.disconnect(p)
}

func (n *Network) blocked(p peer.ID) bool { return n.cfg.Blocked != nil && n.cfg.Blocked(p) }

// amongMembers reports whether both this node and an admitted peer are members.
func (n *Network) amongMembers(p peer.ID) bool {
	return n.view.Load().isMember() && n.Role(p) == Member && !n.blocked(p)
}

func (n *Network) admits(p peer.ID) bool { return n.Role(p) != Stranger && !n.blocked(p) }
