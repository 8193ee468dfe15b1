package p2p

import (
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

const (
	// A throttle lets each peer be logged once in logPeriod, and at most maxLoggedPeers of them.
	logPeriod      = 10 * time.Minute
	maxLoggedPeers = 16
)

// gater keeps strangers off the node's own host.
type gater struct{ n *Network }

func (g gater) InterceptPeerDial(p peer.ID) bool { return g.n.admits(p) }

func (gater) InterceptAddrDial(peer.ID, multiaddr.Multiaddr) bool { return true }

func (gater) InterceptAccept(network.ConnMultiaddrs) bool { return true }

// InterceptSecured is the first point at which an inbound peer's id is proven.
func (g gater) InterceptSecured(_ network.Direction, p peer.ID, addrs network.ConnMultiaddrs) bool {
	if g.n.view.Load().roles[p] == Stranger && g.n.refusals.allow(p, time.Now()) {
		g.n.log.Info("refused a peer that is neither a member nor an observer",
			"peer", p, "address", addrs.RemoteMultiaddr().String())
	}
	if g.n.view.Load().roles[p] == Stranger && !g.n.blocked(p) {
		g.n.lookout.note(p)
	}
	return g.n.admits(p)
}

// InterceptUpgraded holds a faulty relay to the rules: circuits are for members, and have no limits.
func (g gater) InterceptUpgraded(conn network.Conn) (bool, control.DisconnectReason) {
	return !isCircuit(conn.RemoteMultiaddr()) || g.n.amongMembers(conn.RemotePeer()) && !conn.Stat().Limited, 0
}

// throttle keeps peers from filling the log, however many ids they make up.
type throttle struct {
	mu     sync.Mutex
	since  time.Time
	logged map[peer.ID]bool
}

func (t *throttle) allow(p peer.ID, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now.Sub(t.since) >= logPeriod {
		t.since, t.logged = now, make(map[peer.ID]bool)
	}
	if t.logged[p] || len(t.logged) == maxLoggedPeers {
		return false
	}
	t.logged[p] = true
	return true
}
