package p2p

import (
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
)

// followEvents takes in what the host learns about its peers, until Close.
func (n *Network) followEvents(events event.Subscription) {
	defer func() { _ = events.Close() }()
	for {
		select {
		case <-n.ctx.Done():
			return
		case e := <-events.Out():
			switch e := e.(type) {
			case event.EvtPeerConnectednessChanged:
				n.connectednessChanged(e.Peer)
			case event.EvtPeerIdentificationCompleted:
				n.identified(e)
			}
		}
	}
}

func (n *Network) connectednessChanged(p peer.ID) {
	if n.view.Load().roles[p] == Stranger {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.stateOf(p).upSince = time.Time{} // keepLinks may never see the gap between two connections
	n.poke()
}

func (n *Network) identified(e event.EvtPeerIdentificationCompleted) {
	role := n.view.Load().roles[e.Peer]
	if role == Stranger || role != Member && !n.ownsHost() {
		return
	}
	now := time.Now()
	theirs, foreign := otherChain(e.Protocols, n.cfg.ChainID)
	if foreign && n.mismatches.allow(e.Peer, now) {
		n.log.Warn("a peer is on another chain; both nodes need the same genesis",
			"peer", e.Peer, "our_chain", n.cfg.ChainID, "their_chain", theirs)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.known[e.Conn] = true
	state := n.stateOf(e.Peer)
	if remote := e.Conn.RemoteMultiaddr(); !isCircuit(remote) {
		state.metAt = remote
		if role == Member {
			state.seesUsAt = e.ObservedAddr
		}
	}
	state.foreignSince = time.Time{}
	if foreign {
		state.foreignSince = now
	} else if role == Member {
		n.book.remember(e.Peer, advertised(e), now)
	}
	n.poke()
}

// advertised returns where a peer says it is, and where this node found it.
func advertised(e event.EvtPeerIdentificationCompleted) []multiaddr.Multiaddr {
	addrs, remote := e.ListenAddrs, e.Conn.RemoteMultiaddr()
	if e.Conn.Stat().Direction == network.DirOutbound {
		addrs = slices.Concat([]multiaddr.Multiaddr{remote}, addrs)
	}
	return usable(addrs, remote)
}

// otherChain returns a chain that the protocols belong to, if none belongs to ours.
func otherChain(protocols []protocol.ID, ours string) (theirs string, foreign bool) {
	for _, id := range protocols {
		rest, ok := strings.CutPrefix(string(id), protocolRoot)
		chain, _, _ := strings.Cut(rest, "/")
		if ok && chain == ours {
			return "", false
		}
		if ok && isChainID(chain) {
			theirs = chain
		}
	}
	return theirs, theirs != ""
}
