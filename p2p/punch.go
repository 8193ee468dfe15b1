package p2p

import (
	"context"
	"encoding/json"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/sync/errgroup"
)

// The two ends of a relayed link look for a direct way. They swap addresses, each as a JSON array, and
// probe each other's at the same time. A QUIC probe leaves from the port that the node listens on, and so
// punches a hole in its NAT for the other's. The end whose probe gets through moves the link.
//
// libp2p's own hole punching would not do: it forces direct dials (see forgetBackoff), tries only when a
// circuit is new, and leaves the open streams on the relay.
const (
	// The pause between two tries doubles from minPunchPause to maxPunchPause.
	minPunchPause = 2 * time.Second
	maxPunchPause = time.Minute
	// maxProbes run at once. Each counts against maxConnsPerPeer, and so do the other end's.
	maxProbes = 3
	// maxOuterHosts bounds the reports that are believed of where this node is seen.
	maxOuterHosts = 2
	maxOfferBytes = 2 * maxAddresses * maxAddressBytes
)

func (n *Network) punchProtocol() protocol.ID { return n.prefix + "/punch/1" }
func (n *Network) moveProtocol() protocol.ID  { return n.prefix + "/move/1" }

// punching is the search for a direct way to one peer.
type punching struct {
	running bool
	next    time.Time
	pause   time.Duration
}

// preferDirect starts on the next step from a relayed link to a direct one, if one is due.
func (n *Network) preferDirect(p peer.ID, now time.Time) {
	direct, relayed := n.connsTo(p)
	settled := func(conn network.Conn) bool { return conn != nil && now.Sub(conn.Stat().Opened) >= settleTime }
	n.mu.Lock()
	defer n.mu.Unlock()
	state := n.stateOf(p)
	switch {
	case relayed == nil && settled(direct):
		state.punch.pause, state.punch.next = 0, time.Time{}
	case !settled(relayed) || !state.missedSince.IsZero() || now.Before(state.punch.next) || !n.speaks(p, n.punchProtocol()):
	case direct == nil && dialsFirst(n.self, p):
		n.startPunch(state, func() { n.offer(relayed) })
	case settled(direct) && direct.Stat().Direction == network.DirOutbound:
		n.startPunch(state, func() { n.move(relayed, direct.RemoteMultiaddr()) })
	}
}

// startPunch runs a step, unless one is running. The caller holds n.mu.
func (n *Network) startPunch(state *peerState, step func()) {
	punch := &state.punch
	if punch.running {
		return
	}
	punch.running = true
	n.spawn(func() {
		step()
		n.mu.Lock()
		defer n.mu.Unlock()
		punch.pause = min(max(2*punch.pause, minPunchPause), maxPunchPause)
		punch.running, punch.next = false, time.Now().Add(punch.pause)
	})
}

// offer begins a try. Its round trip also shows up a relay that lets just enough through for the heartbeats.
func (n *Network) offer(relayed network.Conn) {
	p := relayed.RemotePeer()
	var theirs []multiaddr.Multiaddr
	err := n.exchange(p, n.punchProtocol(), func(s network.Stream) (err error) {
		theirs, err = n.swapAddresses(s)
		return err
	})
	switch {
	case err == nil:
		n.punch(relayed, theirs)
	case isTimeout(err) && len(n.relaysTo(p)) > 1 && !relayed.IsClosed():
		n.log.Info("leaving a slow relay", "peer", p, "relay", relayOf(relayed))
		n.disconnect(p)
	}
}

// answerOffer is the other end of offer.
func (n *Network) answerOffer(s network.Stream) {
	defer s.Close()
	if !isCircuit(s.Conn().RemoteMultiaddr()) || s.SetDeadline(time.Now().Add(n.view.Load().timeout())) != nil {
		return
	}
	theirs, err := n.swapAddresses(s)
	n.mu.Lock()
	defer n.mu.Unlock()
	// However often a peer offers, it gets no more probes than a correct one does at first.
	state := n.stateOf(s.Conn().RemotePeer())
	if ended := state.punch.next.Add(-state.punch.pause); err == nil && time.Since(ended) >= minPunchPause/2 {
		n.startPunch(state, func() { n.punch(s.Conn(), theirs) })
	}
}

// exchange runs talk on a new stream, within the time for one question.
func (n *Network) exchange(p peer.ID, id protocol.ID, talk func(network.Stream) error) error {
	deadline := time.Now().Add(n.view.Load().timeout())
	ctx, cancel := context.WithDeadline(network.WithNoDial(n.ctx, "linked"), deadline)
	defer cancel()
	s, err := n.host.NewStream(ctx, p, id)
	if err != nil {
		return err
	}
	defer s.Close()
	defer context.AfterFunc(n.ctx, func() { _ = s.Reset() })()
	if err := s.SetDeadline(deadline); err != nil {
		return err
	}
	return talk(s)
}

func (n *Network) swapAddresses(s network.Stream) (theirs []multiaddr.Multiaddr, err error) {
	ours := slices.Concat(n.outerAddresses(), n.host.Addrs())
	if err := json.NewEncoder(s).Encode(ours[:min(len(ours), maxAddresses)]); err != nil {
		return nil, err
	}
	if err := json.NewDecoder(io.LimitReader(s, maxOfferBytes)).Decode(&theirs); err != nil {
		return nil, err
	}
	theirs = theirs[:min(len(theirs), maxAddresses)]
	kept := usable(theirs, s.Conn().RemoteMultiaddr())
	return slices.DeleteFunc(theirs, func(addr multiaddr.Multiaddr) bool { return !multiaddr.Contains(kept, addr) }), nil // in their order
}

// outerAddresses guesses where this node is outside its NAT: at the hosts from which members see it
// come, on the ports that it listens on. A node that announces addresses needs no guess.
func (n *Network) outerAddresses() (outer []multiaddr.Multiaddr) {
	if n.ownsHost() && len(n.cfg.Announce) > 0 {
		return nil
	}
	listening := multiaddr.FilterAddrs(n.host.Network().ListenAddresses(), hasTransport)
	hosts := make(map[string]bool)
	n.mu.Lock()
	defer n.mu.Unlock()
	for p, state := range n.peers { // in a random order, so that a liar is not always heard
		seen := state.seesUsAt
		if !hasTransport(seen) || !isIP(seen[0]) || hosts[seen[0].Value()] || len(hosts) == maxOuterHosts || !n.connected(p) {
			continue
		}
		hosts[seen[0].Value()] = true
		if isQUIC(seen) {
			outer = append(outer, seen) // with the port that the NAT chose
		}
		for _, addr := range listening {
			if addr[0].Code() == seen[0].Code() && !manet.IsIPLoopback(addr) {
				outer = append(outer, slices.Concat(seen[:1], addr[1:]))
			}
		}
	}
	return outer
}

// punch probes a peer's addresses, first those that it has just named, and moves the link if one answers.
func (n *Network) punch(relayed network.Conn, theirs []multiaddr.Multiaddr) {
	p := relayed.RemotePeer()
	n.mu.Lock()
	addrs := slices.Concat(theirs, n.addressesOf(p))
	n.mu.Unlock()
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	found := make(chan multiaddr.Multiaddr, len(addrs))
	var probes errgroup.Group
	probes.SetLimit(maxProbes)
	for i, addr := range addrs {
		if multiaddr.Contains(addrs[:i], addr) {
			continue
		}
		probes.Go(func() error {
			if ctx.Err() == nil && !relayed.IsClosed() && n.probe(ctx, p, addr) {
				found <- addr
				cancel()
			}
			return nil
		})
	}
	_ = probes.Wait() // none returns an error
	if len(found) > 0 {
		n.move(relayed, <-found)
	}
}

// probe reports whether p answers at addr. It goes past the swarm, which dials no peer that is connected.
func (n *Network) probe(ctx context.Context, p peer.ID, addr multiaddr.Multiaddr) bool {
	s, ok := n.host.Network().(*swarm.Swarm)
	if !ok {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, n.view.Load().timeout())
	defer cancel()
	resolved, _ := madns.Resolve(ctx, addr) // a name that fails has no addresses
	return slices.ContainsFunc(resolved[:min(len(resolved), maxAddresses)], func(at multiaddr.Multiaddr) bool {
		at, _ = peer.SplitAddr(at)
		transport := s.TransportForDialing(at)
		if transport == nil || transport.Proxy() || !s.CanDial(p, at) {
			return false
		}
		conn, err := transport.Dial(ctx, at, p)
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	})
}

// move replaces a relayed link with a direct one to addr. Both ends hang up before this one dials, since
// pubsub forgets the topics of a peer whose old stream ends after its new one began.
func (n *Network) move(relayed network.Conn, addr multiaddr.Multiaddr) {
	p := relayed.RemotePeer()
	n.mu.Lock()
	n.stateOf(p).probed = []multiaddr.Multiaddr{addr}
	others := slices.DeleteFunc(n.allAddressesOf(p), addr.Equal)
	n.mu.Unlock()
	old := n.host.Network().ConnsToPeer(p)
	if relayed.IsClosed() {
		return // the other end was first
	}
	n.holdDials(p)
	_ = n.exchange(p, n.moveProtocol(), func(s network.Stream) error {
		_, err := s.Read(make([]byte, 1)) // until the peer has hung up
		return err
	})
	for _, conn := range old {
		_ = conn.Close()
	}
	if !isIP(addr[0]) {
		others = nil // the name may stand for one of them
	}
	_ = n.dial(n.ctx, p, route{skip: others}) // after a failure keepLinks takes over
}

// answerMove is the other end of move.
func (n *Network) answerMove(s network.Stream) {
	defer func() { _ = s.Reset() }()
	p := s.Conn().RemotePeer()
	if _, relayed := n.connsTo(p); relayed != nil {
		n.holdDials(p)
		n.disconnect(p)
	}
}

// holdDials keeps keepLinks out of the way of a move.
func (n *Network) holdDials(p peer.ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.stateOf(p).movingUntil = time.Now().Add(n.view.Load().relayDelay())
}
