// Package p2p is a node's libp2p host: it decides who may connect, finds the members and keeps links to them,
// through another member where there is no direct way.
//
// Call [New], register protocols on [Network.Host], then call [Network.Start]. An embedder's host has
// no gater of ours, so every handler must check [Network.Role].
//
// This is the plumbing of package node. Its Go API may change in any release.
package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/multiformats/go-multiaddr"
)

const (
	protocolRoot = "/coincide/"
	eventBuffer  = 256
)

var errClosed = errors.New("the network is closed")

// Network is one chain's presence on a libp2p host. Its methods are safe for concurrent use.
type Network struct {
	cfg        Config
	log        *slog.Logger
	host       host.Host
	self       peer.ID
	prefix     protocol.ID
	book       *book
	finder     *finder
	relay      io.Closer // nil on an embedder's host, where its protocol is not this chain's to claim
	usesRelays bool
	linger     time.Duration

	view atomic.Pointer[view]
	bans atomic.Pointer[bans]

	refusals, mismatches, silences throttle
	lookout                        lookout

	lifecycle sync.Mutex // serialises Start and Close
	started   bool
	mdns      io.Closer

	ctx     context.Context
	cancel  context.CancelFunc
	spawnMu sync.Mutex // orders tasks.Add before Close's Wait
	tasks   sync.WaitGroup
	wake    chan struct{}

	mu         sync.Mutex
	configured map[peer.ID][]multiaddr.Multiaddr
	observers  []peer.ID
	peers      map[peer.ID]*peerState
	wanted     plan // as of the last review
	beating    map[network.Conn]bool
	known      map[network.Conn]bool // identify has completed
	dials      int                   // in progress
	lookups    int                   // in progress
	walk       walkSchedule
}

// New builds the host and the DHT. It neither listens nor dials, so that every protocol can be
// registered before the first peer asks which ones there are.
func New(cfg Config, roster Roster) (*Network, error) {
	key, err := cfg.check()
	if err != nil {
		return nil, err
	}
	self, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, fmt.Errorf("identity key: %w", err)
	}
	n := newNetwork(cfg, self)
	n.SetRoster(roster)
	if n.ownsHost() {
		if n.host, err = newHost(n, key); err != nil {
			return nil, fmt.Errorf("build the libp2p host: %w", err)
		}
	} else if slices.Contains(n.host.Mux().Protocols(), n.heartbeatProtocol()) {
		return nil, fmt.Errorf("host %s already runs chain %s: close that node first", self, cfg.ChainID)
	}
	if n.finder, err = newFinder(n); err != nil {
		return nil, errors.Join(fmt.Errorf("build the DHT: %w", err), n.closeHost())
	}
	n.usesRelays = dialsCircuits(n.host)
	if n.ownsHost() {
		if n.relay, err = newRelay(n); err != nil {
			return nil, errors.Join(fmt.Errorf("build the relay: %w", err), n.closeHost(), n.finder.close())
		}
	}
	n.handle(n.heartbeatProtocol(), Guest, n.watchHeartbeats)
	n.handle(n.punchProtocol(), Member, n.answerOffer)
	n.handle(n.moveProtocol(), Member, n.answerMove)
	n.handle(n.sightingProtocol(), Member, n.answerSighting)
	n.handle(n.rulesProtocol(), Member, answerRules)
	return n, nil
}

func newNetwork(cfg Config, self peer.ID) *Network {
	n := &Network{
		cfg:     cfg,
		log:     cfg.Logger,
		host:    cfg.Host,
		self:    self,
		prefix:  protocol.ID(protocolRoot + cfg.ChainID),
		linger:  lingerTime,
		wake:    make(chan struct{}, 1),
		peers:   make(map[peer.ID]*peerState),
		known:   make(map[network.Conn]bool),
		beating: make(map[network.Conn]bool),
	}
	if n.log == nil {
		n.log = slog.New(slog.DiscardHandler)
	}
	n.configure(cfg.Peers, cfg.Observers)
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.bans.Store(&bans{})
	n.book = openBook(cfg.AddressBook, cfg.ChainID, n.log)
	return n
}

// Start listens, and then dials in the background. After an error, call Close.
func (n *Network) Start() error {
	n.lifecycle.Lock()
	defer n.lifecycle.Unlock()
	if n.ctx.Err() != nil {
		return errClosed
	}
	if n.started {
		return errors.New("the network was already started")
	}
	n.started = true
	events, err := n.host.EventBus().Subscribe([]any{
		new(event.EvtPeerConnectednessChanged),
		new(event.EvtPeerIdentificationCompleted),
	}, eventbus.BufSize(eventBuffer))
	if err != nil {
		return fmt.Errorf("subscribe to the host's events: %w", err)
	}
	n.spawn(func() { n.followEvents(events) })
	if n.ownsHost() {
		if err := listen(n.host, n.cfg.Listen); err != nil {
			return err
		}
	}
	if n.cfg.MDNS {
		if err := n.startMDNS(); err != nil {
			return err
		}
	}
	n.spawn(n.keepLinks)
	n.spawn(n.keepTidy)
	n.spawn(func() { n.book.keepSaved(n.ctx) })
	return nil
}

// Host returns the libp2p host.
func (n *Network) Host() host.Host { return n.host }

// Addresses returns the addresses that peers are told, each ending in this node's id.
func (n *Network) Addresses() []multiaddr.Multiaddr {
	addrs := n.host.Addrs()
	if len(addrs) == 0 {
		return nil
	}
	full, _ := peer.AddrInfoToP2pAddrs(&peer.AddrInfo{ID: n.self, Addrs: addrs}) // fails only for a malformed id
	return full
}

// Close stops all that the network started, and waits for it. Further calls do nothing.
func (n *Network) Close() error {
	n.lifecycle.Lock()
	defer n.lifecycle.Unlock()
	if n.ctx.Err() != nil {
		return nil
	}
	n.spawnMu.Lock()
	n.cancel()
	n.spawnMu.Unlock()
	var err error
	if n.mdns != nil {
		err = n.mdns.Close()
	}
	if !n.ownsHost() {
		for _, id := range []protocol.ID{n.heartbeatProtocol(), n.dhtProtocol(), n.punchProtocol(), n.moveProtocol(), n.sightingProtocol(), n.rulesProtocol()} {
			n.host.RemoveStreamHandler(id)
		}
	}
	// The host goes first: resetting a stream blocks while its peer reads nothing.
	err = errors.Join(err, n.closeHost(), n.finder.close())
	if n.relay != nil {
		err = errors.Join(err, n.relay.Close())
	}
	n.tasks.Wait()
	n.book.save()
	return err
}

func (n *Network) ownsHost() bool { return n.cfg.Host == nil }

func (n *Network) closeHost() error {
	if !n.ownsHost() {
		return nil
	}
	return n.host.Close()
}

// enter counts the caller among those that Close waits for, unless it is too late for that.
func (n *Network) enter() bool {
	n.spawnMu.Lock()
	defer n.spawnMu.Unlock()
	if n.ctx.Err() != nil {
		return false
	}
	n.tasks.Add(1)
	return true
}

func (n *Network) spawn(task func()) {
	if n.enter() {
		go func() {
			defer n.tasks.Done()
			task()
		}()
	}
}

// handle serves a protocol to peers of at least the given role, until Close.
func (n *Network) handle(id protocol.ID, least Role, handler network.StreamHandler) {
	n.host.SetStreamHandler(id, func(s network.Stream) {
		if n.Role(s.Conn().RemotePeer()) < least || !n.enter() {
			_ = s.Reset()
			return
		}
		defer n.tasks.Done()
		defer context.AfterFunc(n.ctx, func() { _ = s.Reset() })()
		handler(s)
	})
}

// poke makes keepLinks look at the links again.
func (n *Network) poke() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

func (n *Network) connected(p peer.ID) bool {
	return n.host.Network().Connectedness(p) == network.Connected
}

// disconnect closes every connection to a peer, unless they are the embedder's business.
func (n *Network) disconnect(p peer.ID) {
	if n.ownsHost() || n.view.Load().roles[p] == Member {
		_ = n.host.Network().ClosePeer(p) // the connections are gone either way
	}
}

func (n *Network) speaks(p peer.ID, id protocol.ID) bool {
	found, err := n.host.Peerstore().FirstSupportedProtocol(p, id)
	return err == nil && found != ""
}
