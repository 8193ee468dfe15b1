package p2p

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
	"github.com/libp2p/zeroconf/v2"
)

const (
	// maxLookups bounds the questions in progress, and the width of a walk.
	maxLookups = 3
	// walkAfter is how many questions about a member go unanswered before the node walks the DHT.
	walkAfter = 10
	// mdnsChainDigits of the chain id fit in a service name, which has at most 15 characters.
	mdnsChainDigits = 12
)

func (n *Network) dhtProtocol() protocol.ID { return n.prefix + "/kad/1.0.0" }

// finder is the private DHT. A full Kademlia walk connects to every peer on its way, so the node first
// puts single questions to peers that it is linked to. Each answer names some twenty members.
type finder struct {
	n         *Network
	dht       *dht.IpfsDHT
	messenger *dhtpb.ProtocolMessenger
}

func newFinder(n *Network) (*finder, error) {
	table, err := dht.New(dhtHost{n.host, n},
		dht.ProtocolPrefix(n.prefix), dht.Mode(dht.ModeServer), dht.Concurrency(maxLookups),
		dht.DisableValues(), dht.DisableProviders(), dht.DisableAutoRefresh(),
		dht.RoutingTableFilter(func(_ any, p peer.ID) bool { return n.Role(p) == Member }),
		dht.QueryFilter(func(_ any, info peer.AddrInfo) bool { return n.Role(info.ID) == Member }))
	if err != nil {
		return nil, err
	}
	messenger, err := dhtpb.NewProtocolMessenger(table.MessageSender())
	if err != nil {
		return nil, errors.Join(err, table.Close())
	}
	return &finder{n, table, messenger}, nil
}

func (f *finder) close() error {
	err := f.dht.Close()
	for _, conn := range f.n.host.Network().Conns() {
		for _, s := range conn.GetStreams() {
			if s.Protocol() == f.n.dhtProtocol() {
				_ = s.Reset() // the library leaves its streams open
			}
		}
	}
	return err
}

// followRoster makes the routing table hold members only, including those that joined while connected.
func (f *finder) followRoster(v *view) {
	table := f.dht.RoutingTable()
	for _, p := range table.ListPeers() {
		if v.roles[p] != Member {
			table.RemovePeer(p)
		}
	}
	for _, p := range f.n.host.Network().Peers() {
		if v.roles[p] == Member && f.n.speaks(p, f.n.dhtProtocol()) {
			_, _ = table.TryAddPeer(p, true, false) // a full bucket is no fault
		}
	}
}

// dhtHost is the host as the DHT sees it.
type dhtHost struct {
	host.Host
	n *Network
}

// SetStreamHandler keeps members' addresses from guests and strangers.
func (h dhtHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.n.handle(id, Observer, h.n.serveLookups(handler))
}

// ConnManager keeps the DHT from protecting connections under a tag that all DHTs on a host share.
func (dhtHost) ConnManager() connmgr.ConnManager { return connmgr.NullConnMgr{} }

func (h dhtHost) Connect(ctx context.Context, info peer.AddrInfo) error {
	if !h.n.admits(info.ID) {
		return fmt.Errorf("peer %s is not admitted", info.ID)
	}
	forgetBackoff(h.Host, info.ID)
	return h.Host.Connect(ctx, info)
}

func (h dhtHost) NewStream(ctx context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s, err := h.Host.NewStream(network.WithNoDial(ctx, "look-up"), p, ids...)
	if err != nil {
		return nil, err
	}
	return lookupStream{Stream: s, maxBytes: maxAnswerBytes}, nil
}

// lookUpIfDue asks about a missing member if it is time to, or else returns that time if there is one.
func (n *Network) lookUpIfDue(v *view, p peer.ID, retry time.Duration, now time.Time) time.Time {
	state := n.stateOf(p)
	untried := state.attempts == 0 && !state.readySince.IsZero()
	if v.roles[p] != Member || untried || state.lookingUp || n.lookups == maxLookups {
		return time.Time{}
	}
	if due := state.lastLookup.Add(backoff(state.lookups, max(retry, lookupRetry))); now.Before(due) {
		return due
	}
	if len(n.informants(false)) == 0 {
		return time.Time{}
	}
	// The peers through which nodes come in have met the most members.
	preferConfigured := state.lookups%2 == 0 && state.lookups < walkAfter
	walk := v.sparse() && state.lookups >= walkAfter && state.readySince.IsZero() && n.walk.take(now)
	state.lookingUp, state.lastLookup = true, now
	state.lookups++
	n.lookups++
	n.spawn(func() {
		walked := !n.lookUp(n.ctx, p, preferConfigured) && walk && n.finder.walk(n.ctx, p) == nil
		n.mu.Lock()
		defer n.mu.Unlock()
		if walked {
			n.walk = walkSchedule{}
		}
		state.lookingUp = false
		n.lookups--
		n.poke()
	})
	return time.Time{}
}

// informants returns the connections on which the node can ask about members. The caller holds n.mu.
func (n *Network) informants(preferConfigured bool) []network.Conn {
	var all, preferred []network.Conn
	for _, conn := range n.host.Network().Conns() {
		p := conn.RemotePeer()
		_, configured := n.configured[p]
		if role := n.Role(p); (role == Member || configured && role != Stranger) && n.speaks(p, n.dhtProtocol()) {
			all = append(all, conn)
			if configured && preferConfigured {
				preferred = append(preferred, conn)
			}
		}
	}
	if len(preferred) > 0 {
		return preferred
	}
	return all
}

// lookUp asks one linked peer about target, and reports whether it named an address.
func (n *Network) lookUp(ctx context.Context, target peer.ID, preferConfigured bool) bool {
	n.mu.Lock()
	conns := n.informants(preferConfigured)
	n.mu.Unlock()
	if len(conns) == 0 {
		return false
	}
	return n.ask(ctx, conns[rand.IntN(len(conns))], target) //nolint:gosec // only spreads the questions
}

// ask puts one question to the peer on conn, and notes the addresses in its answer.
func (n *Network) ask(ctx context.Context, conn network.Conn, target peer.ID) (found bool) {
	ctx, cancel := context.WithTimeout(ctx, n.view.Load().timeout())
	defer cancel()
	answer, err := n.finder.messenger.GetClosestPeers(ctx, conn.RemotePeer(), target)
	if err != nil {
		return false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, info := range answer {
		addrs := usable(info.Addrs, conn.RemoteMultiaddr())
		if info.ID == n.self || n.Role(info.ID) != Member || len(addrs) == 0 {
			continue
		}
		// A liar can overwrite only what it was asked about, and the next answer undoes that.
		if state := n.stateOf(info.ID); info.ID == target || len(state.heard) == 0 {
			state.heard = addrs
		}
		found = found || info.ID == target
	}
	return found
}

func (n *Network) startMDNS() error {
	name := "_cc" + n.cfg.ChainID[:min(len(n.cfg.ChainID), mdnsChainDigits)] + "._udp"
	// Where browsing cannot start, the library says nothing, and its Close never returns.
	ended, cancel := context.WithCancel(n.ctx)
	cancel()
	if err := zeroconf.Browse(ended, name, "local", make(chan *zeroconf.ServiceEntry, 64)); err != nil && !errors.Is(err, context.Canceled) {
		return fmt.Errorf("start mDNS: %w; it needs multicast on both IPv4 and IPv6, or turn it off", err)
	}
	service := mdns.NewMdnsService(n.host, name, neighbourhood{n})
	n.mdns = service
	if err := service.Start(); err != nil {
		return fmt.Errorf("start mDNS: %w; it needs a listen address and a multicast interface, or turn it off", err)
	}
	return nil
}

// neighbourhood receives what mDNS finds.
type neighbourhood struct{ n *Network }

func (h neighbourhood) HandlePeerFound(info peer.AddrInfo) {
	if h.n.Role(info.ID) == Stranger {
		return
	}
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	h.n.stateOf(info.ID).nearby = info.Addrs[:min(len(info.Addrs), maxAddresses)]
	h.n.poke()
}
