// Package gossip carries what goes between peers: votes on gossipsub, a topic for each
// phase, and messages, batches, blocks and snapshots on streams of their own. It frames, parses,
// checks signatures and limits rates. What to send, and when, is up to its [Handler].
//
// This is the plumbing of package node. Its Go API may change in any release; what it
// sends does not.
package gossip

import (
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/p2p"
)

// Handler takes what a [Service] receives, and answers for the node behind it. Its methods
// are called from many goroutines.
type Handler interface {
	// LinkUp and LinkDown come in pairs. Those of a peer's old link and its new one may overlap.
	LinkUp(id peer.ID)
	LinkDown(id peer.ID)

	// NeedsVote returns the verifier to check a vote with, or nil if the vote is not needed.
	NeedsVote(v *chain.Vote) *chain.Verifier
	// Surplus reports whether a gossiped vote may be dropped, since enough like it are held.
	Surplus(v *chain.Vote) bool
	// AddVote reports whether the vote added to what is held. The body may be nil.
	AddVote(from peer.ID, route wire.Route, v *chain.Verified, body *chain.Body) bool
	// AddBody keeps a body if a proposal names it.
	AddBody(body chain.Body)
	// Arriving says that part of a large batch has come.
	Arriving(from peer.ID)
	// AddBatch checks a batch and reports whether it was new. An error is the sender's fault.
	AddBatch(from peer.ID, b *chain.Batch) (bool, error)
	// Receive takes the rest of a message, after its votes and bodies.
	Receive(from peer.ID, m *Message) wire.Served
	// Twin says that two running nodes have one member's identity, perhaps this node's.
	Twin(member peer.ID)
	// Block returns a block that is on disk.
	Block(height uint64) (*chain.Block, error)
}

// Tap lets a test network lose, change or add to a node's traffic. Each field may be nil.
type Tap struct {
	Publish   func(Ballot) []Ballot                    // what to publish instead
	Send      func(peer.ID, Message) Message           // what to send instead
	Push      func(peer.ID, *chain.Batch) *chain.Batch // what to push instead; nil for nothing
	Serve     func(peer.ID, *chain.Block) *chain.Block // what to serve instead; nil for nothing
	Hear      func(from peer.ID, v *chain.Vote) bool   // whether a gossiped vote arrives
	Snapshots Snapshots                                // what to serve instead
}

// Config is what a [Service] needs.
type Config struct {
	ChainID chain.Hash
	Limits  chain.Limits // until [Service.SetLimits]
	Network *p2p.Network // not yet started
	Handler Handler
	// Snapshots may be nil. The service then lacks that protocol, as the first release does.
	Snapshots Snapshots
	Logger    *slog.Logger
	Tap       Tap
}

// Service is one node's side of every exchange.
type Service struct {
	Config
	host     host.Host
	instance uint64
	limits   atomic.Pointer[chain.Limits]
	topics   *topics
	guests   chan struct{} // a slot for each non-member that is being served blocks
	notifiee network.Notifiee
	counters counters
	earned   earnings

	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	links    map[peer.ID]*link
	accounts map[peer.ID]*account
}

// Counters are totals since a service began.
type Counters struct {
	VotesReceived uint64 // by gossip or repair, after gossipsub has dropped duplicates
	VotesChecked  uint64 // of those, the ones whose signature was needed
	BytesSent     uint64 // on all of the service's streams
	BytesReceived uint64
	Penalties     uint64
}

type counters struct {
	votesReceived, votesChecked, bytesSent, bytesReceived, penalties atomic.Uint64
}

// New returns a service that is not yet started. Nothing reaches cfg.Handler
// before [Service.Start].
func New(cfg Config) *Service {
	s := &Service{
		Config: cfg, host: cfg.Network.Host(), instance: rand.Uint64() | 1, guests: make(chan struct{}, maxSyncServed),
		links: map[peer.ID]*link{}, accounts: map[peer.ID]*account{},
	}
	s.SetLimits(cfg.Limits)
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.notifiee = &network.NotifyBundle{
		ConnectedF:    func(_ network.Network, c network.Conn) { s.connected(c.RemotePeer()) },
		DisconnectedF: func(_ network.Network, c network.Conn) { s.disconnected(c.RemotePeer()) },
	}
	return s
}

// SetLimits gives the sizes of what is read and queued from now on. It never blocks.
func (s *Service) SetLimits(limits chain.Limits) { s.limits.Store(&limits) }

// Start joins the topics and begins to serve. It comes before the network's Start,
// so that no peer finds a protocol missing.
func (s *Service) Start() (err error) {
	if s.topics, err = joinTopics(s); err != nil {
		return err
	}
	s.handle(controlStream, directBudget, s.readControl)
	s.handle(batchStream, directBudget, s.readBatches)
	s.handle(syncStream, syncBudget, s.serveBlocks)
	if s.Snapshots != nil {
		s.handle(snapshotStream, syncBudget, s.serveSnapshots)
	}
	s.host.Network().Notify(s.notifiee)
	for _, id := range s.host.Network().Peers() {
		s.connected(id)
	}
	s.spawn(s.watchSubscriptions)
	return nil
}

// RosterChanged links up with connected peers whom the network's new roster admits.
func (s *Service) RosterChanged() {
	for _, id := range s.host.Network().Peers() {
		// On an embedder's host it was connected as a stranger, and its gossipsub, whose
		// streams were refused, has given up on this connection.
		if s.linkTo(id) == nil && s.admitted(id) {
			s.spawn(func() { s.Network.Reconnect(id) })
		}
		s.connected(id)
	}
}

// Close stops every exchange, and waits for them.
func (s *Service) Close() {
	s.host.Network().StopNotify(s.notifiee)
	for _, kind := range []streamKind{controlStream, batchStream, syncStream, snapshotStream, meshStream} {
		s.host.RemoveStreamHandler(s.protocol(kind))
	}
	s.mu.Lock()
	s.closed = true
	linked := slices.Collect(maps.Keys(s.links))
	s.mu.Unlock()
	s.cancel()
	// Resetting a stream blocks while its peer reads nothing from the connection.
	defer time.AfterFunc(closeGrace, func() {
		for _, id := range linked {
			s.Network.Reconnect(id)
		}
	}).Stop()
	s.tasks.Wait()
}

// Counters returns the totals so far.
func (s *Service) Counters() Counters {
	c := &s.counters
	return Counters{
		c.votesReceived.Load(), c.votesChecked.Load(), c.bytesSent.Load(), c.bytesReceived.Load(), c.penalties.Load(),
	}
}

// enter registers a task that Close must wait for, unless it is too late.
func (s *Service) enter() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.tasks.Add(1)
	}
	return !s.closed
}

func (s *Service) spawn(task func()) {
	if s.enter() {
		go func() {
			defer s.tasks.Done()
			task()
		}()
	}
}

type streamKind string

const (
	controlStream  streamKind = "control/1"
	batchStream    streamKind = "batch/1"
	syncStream     streamKind = "sync/1"
	snapshotStream streamKind = "snapshot/1"
	meshStream     streamKind = "meshsub/1.1.0"
)

func (s *Service) prefix() string { return "/coincide/" + s.ChainID.String() + "/" }

func (s *Service) protocol(kind streamKind) protocol.ID {
	return protocol.ID(s.prefix() + string(kind))
}

func (s *Service) isMember(id peer.ID) bool { return s.Network.Role(id) == p2p.Member }

// amongMembers reports whether votes and batches may pass between this node and a peer.
func (s *Service) amongMembers(id peer.ID) bool { return s.isMember(id) && s.isMember(s.host.ID()) }

// Penalise bans a peer for something that no correct node sends.
func (s *Service) Penalise(id peer.ID, fault error) {
	if !s.admitted(id) {
		return
	}
	s.counters.penalties.Add(1)
	s.Logger.Warn("banning a peer for a while", "peer", id, "for", banTime, "reason", fault)
	s.Network.Ban(id, banTime)
}
