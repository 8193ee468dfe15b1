package p2p

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/multiformats/go-multiaddr"
)

// A member holds a reservation with each relay that it has a direct link to. So no circuit address is
// ever announced: whoever misses the member asks its own direct links.
const (
	// freshRelays are asked in one dial, before the one that carried the last link.
	freshRelays = 2
	renewAfter  = reservationTTL / 6
)

func isCircuit(addr multiaddr.Multiaddr) bool {
	return slices.ContainsFunc(addr, func(c multiaddr.Component) bool { return c.Code() == multiaddr.P_CIRCUIT })
}

func circuitThrough(relay peer.ID) multiaddr.Multiaddr {
	return multiaddr.StringCast("/p2p/" + relay.String() + "/p2p-circuit")
}

// relayOf returns the relay of a relayed connection.
func relayOf(conn network.Conn) peer.ID {
	before, _ := multiaddr.SplitFunc(conn.RemoteMultiaddr(), func(c multiaddr.Component) bool { return c.Code() == multiaddr.P_CIRCUIT })
	_, relay := peer.SplitAddr(before)
	return relay
}

// connsTo returns the oldest usable connection of each kind to a peer, or nil.
func (n *Network) connsTo(p peer.ID) (direct, relayed network.Conn) {
	for _, conn := range slices.Backward(n.host.Network().ConnsToPeer(p)) {
		switch {
		case conn.IsClosed() || conn.Stat().Limited:
		case isCircuit(conn.RemoteMultiaddr()):
			relayed = conn
		default:
			direct = conn
		}
	}
	return direct, relayed
}

// Relay returns the member through which a peer is linked, and false if the link is direct or missing.
func (n *Network) Relay(p peer.ID) (peer.ID, bool) {
	if _, relayed := n.connsTo(p); relayed != nil {
		return relayOf(relayed), true
	}
	return "", false
}

// dialsCircuits reports whether a host has the relay transport, which an embedder may have left out.
func dialsCircuits(h host.Host) bool {
	s, ok := h.Network().(*swarm.Swarm)
	return ok && s.TransportForDialing(circuitThrough(h.ID())) != nil
}

// relayConn returns the connection on which p can be asked to relay, or nil.
func (n *Network) relayConn(p peer.ID) network.Conn {
	if !n.usesRelays || !n.amongMembers(p) || !n.speaks(p, proto.ProtoIDv2Hop) {
		return nil
	}
	direct, _ := n.connsTo(p)
	return direct
}

// relaysTo returns the members that may be able to carry a link to p.
func (n *Network) relaysTo(p peer.ID) []peer.ID {
	if !n.amongMembers(p) {
		return nil
	}
	return slices.DeleteFunc(n.host.Network().Peers(), func(relay peer.ID) bool { return relay == p || n.relayConn(relay) == nil })
}

// nextRelay picks whom to ask after those already tried in a dial. The choice is random, which spreads the
// load and gets past faulty relays. The last link's relay comes last, since it may be why that link ended.
func (n *Network) nextRelay(p peer.ID, tried []peer.ID) (peer.ID, bool) {
	n.mu.Lock()
	last := n.stateOf(p).lastRelay
	n.mu.Unlock()
	relays := slices.DeleteFunc(n.relaysTo(p), func(relay peer.ID) bool { return slices.Contains(tried, relay) })
	lastIsLeft := slices.Contains(relays, last)
	relays = slices.DeleteFunc(relays, func(relay peer.ID) bool { return relay == last })
	if len(relays) > 0 && len(tried) < freshRelays {
		return relays[rand.IntN(len(relays))], true
	}
	return last, lastIsLeft
}

// reservation is this node's standing with one relay.
type reservation struct {
	conn     network.Conn // a relay forgets a peer that disconnects
	due      time.Time
	failures int
	asking   bool
}

// ensureReservation makes or renews the reservation with p, if p is a relay and it is time to.
func (n *Network) ensureReservation(p peer.ID, now time.Time) {
	conn := n.relayConn(p)
	if conn == nil {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	r := &n.stateOf(p).reservation
	if r.asking || r.conn == conn && now.Before(r.due) {
		return
	}
	r.conn, r.asking = conn, true
	n.spawn(func() {
		_, err := client.Reserve(n.ctx, circuitHost{n.host, n}, peer.AddrInfo{ID: p})
		n.mu.Lock()
		defer n.mu.Unlock()
		r.asking = false
		if err == nil {
			r.failures, r.due = 0, time.Now().Add(renewAfter)
		} else { // the relay may not know yet that this node is a member
			r.failures++
			r.due = time.Now().Add(backoff(r.failures, lazyRetry))
		}
	})
}

// circuitHost is the host as libp2p's relay code sees it.
type circuitHost struct {
	host.Host
	n *Network
}

// SetStreamHandler takes circuits from members only.
func (h circuitHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(id, func(s network.Stream) {
		if h.n.amongMembers(s.Conn().RemotePeer()) {
			handler(s)
		} else {
			_ = s.Reset()
		}
	})
}

// NewStream never dials, and bounds the wait for an answer. The library would wait a minute, whatever the
// context says, and ask no other relay about the same peer meanwhile.
func (h circuitHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	deadline := time.Now().Add(h.n.view.Load().timeout() / 2)
	ctx, cancel := context.WithDeadline(network.WithNoDial(ctx, "relay"), deadline)
	defer cancel()
	s, err := h.Host.NewStream(ctx, p, ids...)
	if err != nil {
		return nil, err
	}
	return &requestStream{Stream: s, deadline: deadline}, nil
}

// requestStream replaces the first deadline that is set on it, which is that of the request.
type requestStream struct {
	network.Stream
	deadline time.Time
	replaced atomic.Bool
}

func (s *requestStream) SetDeadline(t time.Time) error {
	if !s.replaced.Swap(true) {
		t = s.deadline
	}
	return s.Stream.SetDeadline(t)
}
