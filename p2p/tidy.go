package p2p

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// keepTidy inspects the open connections, until Close. It is apart from keepLinks because closing a
// connection can block.
func (n *Network) keepTidy() {
	ticker := time.NewTicker(tidyInterval)
	defer ticker.Stop()
	var followed *view
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-ticker.C:
		}
		if v := n.view.Load(); v != followed {
			n.finder.followRoster(v)
			followed = v
			n.rememberConnected(v)
		}
		n.mu.Lock()
		maps.DeleteFunc(n.known, func(conn network.Conn, _ bool) bool { return conn.IsClosed() })
		n.mu.Unlock()
		for _, p := range n.host.Network().Peers() {
			n.tidy(p, time.Now())
		}
	}
}

// rememberConnected covers peers that were identified before they became members, or before Start.
func (n *Network) rememberConnected(v *view) {
	for _, conn := range n.host.Network().Conns() {
		p := conn.RemotePeer()
		if v.roles[p] == Member && len(n.book.addresses(p)) == 0 && n.speaks(p, n.heartbeatProtocol()) {
			n.book.remember(p, usable(n.host.Peerstore().Addrs(p), conn.RemoteMultiaddr()), time.Now())
		}
	}
}

func (n *Network) tidy(p peer.ID, now time.Time) {
	if !n.admits(p) {
		// On a shared host another chain may want a banned peer, and would only dial it again.
		if n.ownsHost() || n.blocked(p) {
			n.disconnect(p)
		}
		return
	}
	conns := n.host.Network().ConnsToPeer(p)
	if len(conns) == 0 {
		return
	}
	if n.ownsHost() && (n.unidentified(conns, now) || n.unwanted(p, conns, now)) {
		n.disconnect(p)
		return
	}
	if n.ownsHost() && len(conns) > 1 && dialsFirst(n.self, p) {
		n.closeDuplicate(conns, now)
	}
	if n.amongMembers(p) {
		n.ensureReservation(p, now)
		n.preferDirect(p, now)
	} else if n.ownsHost() {
		for _, s := range circuitsOn(conns) { // from when both were members
			_ = s.Reset()
		}
	}
	for _, conn := range conns {
		n.ensureHeartbeats(conn)
	}
}

// unidentified reports whether identify has failed on all of a peer's connections. It is not tried
// twice on one, and without it pubsub never notices the peer.
func (n *Network) unidentified(conns []network.Conn, now time.Time) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return !slices.ContainsFunc(conns, func(conn network.Conn) bool {
		return n.known[conn] || now.Sub(conn.Stat().Opened) < 2*n.view.Load().timeout()<<n.stateOf(conn.RemotePeer()).stretch
	})
}

// unwanted reports whether a peer is on another chain, or is a member that this node dialled for a
// purpose that has passed. A connection that the peer opened is the peer's to close.
func (n *Network) unwanted(p peer.ID, conns []network.Conn, now time.Time) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	v, state := n.view.Load(), n.stateOf(p)
	if !state.foreignSince.IsZero() {
		// The wait lets the peer identify this node too, so that both logs tell of the mismatch.
		return now.Sub(state.foreignSince) > settleTime && now.Sub(conns[0].Stat().Opened) > settleTime
	}
	if !v.sparse() || v.roles[p] != Member || now.Before(state.heldUntil) || len(circuitsOn(conns)) > 0 {
		return false
	}
	var dialled bool
	for _, conn := range conns {
		stat := conn.Stat()
		if now.Sub(stat.Opened) < n.linger {
			return false
		}
		dialled = dialled || stat.Direction == network.DirOutbound
	}
	_, wanted := n.wanted[p]
	return dialled && !wanted
}

// closeDuplicate closes one connection that carries only this package's streams. Any other is left
// alone: pubsub forgets for good the topics of a peer whose stream ends while it stays connected.
func (n *Network) closeDuplicate(conns []network.Conn, now time.Time) {
	busy := func(s network.Stream) bool {
		return s.Protocol() != n.heartbeatProtocol() && s.Protocol() != n.dhtProtocol()
	}
	if slices.ContainsFunc(conns, func(c network.Conn) bool { return now.Sub(c.Stat().Opened) < settleTime }) {
		return
	}
	_, relayed := n.connsTo(conns[0].RemotePeer())
	for _, conn := range conns { // oldest first: a peer that dials again may have lost that one
		preferred := relayed != nil && !isCircuit(conn.RemoteMultiaddr())
		if !preferred && !slices.ContainsFunc(conn.GetStreams(), busy) {
			_ = conn.Close()
			return
		}
	}
}
