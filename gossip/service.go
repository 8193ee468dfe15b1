// Package gossip is what goes between peers: votes on gossipsub, a topic for each
// phase; batches on streams of their own; repair of whatever was lost; and block sync.
//
// It keeps no votes or blocks. A [Local] does, and is asked before any work is done.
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
	"github.com/coincide-bft/coincide/p2p"
)

// Local is the node behind a [Service]. Its methods are called from many goroutines.
type Local interface {
	// Verifier returns what checks a vote, or nil if the vote is not needed.
	Verifier(v *chain.Vote) *chain.Verifier
	// Surplus reports whether a gossiped vote may be dropped, since enough like it are held.
	Surplus(v *chain.Vote) bool
	// AddVote reports whether the vote added to what is held. The body may be nil.
	AddVote(from peer.ID, v *chain.Verified, body *chain.Body) bool
	// AddBody keeps a body if a proposal names it.
	AddBody(body chain.Body)
	// AddBatch checks a batch and reports whether it was new. An error is the sender's fault.
	AddBatch(b *chain.Batch) (bool, error)
	// LacksBatch reports whether an announced batch is worth pulling.
	LacksBatch(h Have) bool
	// Adopt takes over the transactions of a member that has left.
	Adopt(from peer.ID, b *chain.Batch)

	// Summary returns what is held of the current height, and what its proposals lack.
	Summary() (Summary, Want)
	// Lacking returns what the owner of a summary lacks, with at most maxBytes of
	// batches. The node's own votes among it are on disk.
	Lacking(theirs *Summary, maxBytes int) ([]*chain.Verified, []*chain.Batch)
	// Lookup returns what is held of the wanted things.
	Lookup(w Want) ([]chain.Body, []*chain.Batch)
	// VotesOf returns the held votes that a member signed.
	VotesOf(member peer.ID) []*chain.Verified
	// Recalled takes a member's answer to [Service.Recall]. The votes are unchecked.
	Recalled(from peer.ID, tip uint64, votes []chain.Vote)
	// Twin hears that a member's identity, perhaps this node's, is in use twice.
	Twin(member peer.ID)

	// Tip returns the blocks that are on disk.
	Tip() Tip
	// Block returns one of them.
	Block(height uint64) (*chain.Block, error)
	// Import checks and commits the next block; an older one is no error. An error
	// is the sender's fault, unless ctx is done.
	Import(ctx context.Context, b *chain.Block) error
	// Imported follows a run of imports, when they are on disk.
	Imported(ctx context.Context)
}

// Tap lets a test network lose, change or add to a node's traffic. Each field may be nil.
type Tap struct {
	Publish func(Ballot) []Ballot                    // what to publish instead
	Send    func(peer.ID, Message) Message           // what to send instead
	Push    func(peer.ID, *chain.Batch) *chain.Batch // what to push instead; nil for nothing
	Serve   func(peer.ID, *chain.Block) *chain.Block // what to serve instead; nil for nothing
	Hear    func(from peer.ID, v *chain.Vote) bool   // whether a gossiped vote arrives
}

// Config is what a [Service] needs.
type Config struct {
	ChainID chain.Hash
	Limits  chain.Limits
	Network *p2p.Network // not yet started
	Local   Local
	Logger  *slog.Logger
	Tap     Tap
}

// Service is one node's side of every exchange.
type Service struct {
	Config
	host     host.Host
	instance uint64
	topics   *topics
	pacer    *pacer
	syncer   *syncer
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
	asked    map[chain.Hash]bool
}

// Counters are totals since a service began.
type Counters struct {
	VotesReceived uint64 // by gossip or repair, after gossipsub has dropped duplicates
	VotesChecked  uint64 // of those, the ones whose signature was needed
	BytesSent     uint64 // on all of the service's streams
	BytesReceived uint64
	Repairs       uint64 // summaries sent after an unusual wait
	Penalties     uint64
}

type counters struct {
	votesReceived, votesChecked, bytesSent, bytesReceived, repairs, penalties atomic.Uint64
}

// New returns a service that is not yet started. Nothing reaches cfg.Local
// before [Service.Start].
func New(cfg Config) *Service {
	s := &Service{
		Config: cfg, host: cfg.Network.Host(), instance: rand.Uint64() | 1, pacer: newPacer(),
		links: map[peer.ID]*link{}, accounts: map[peer.ID]*account{}, asked: map[chain.Hash]bool{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.syncer = newSyncer(s)
	s.notifiee = &network.NotifyBundle{
		ConnectedF:    func(_ network.Network, c network.Conn) { s.connected(c.RemotePeer()) },
		DisconnectedF: func(_ network.Network, c network.Conn) { s.disconnected(c.RemotePeer()) },
	}
	return s
}

// Start joins the topics and begins to serve. It comes before the network's Start,
// so that no peer finds a protocol missing.
func (s *Service) Start() (err error) {
	if s.topics, err = joinTopics(s); err != nil {
		return err
	}
	s.handle(controlStream, directBudget, s.readControl)
	s.handle(batchStream, directBudget, s.readBatches)
	s.handle(syncStream, syncBudget, s.serveBlocks)
	s.host.Network().Notify(s.notifiee)
	for _, id := range s.host.Network().Peers() {
		s.connected(id)
	}
	s.spawn(s.repairLoop)
	s.spawn(s.idleLoop)
	s.spawn(s.syncer.loop)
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
	for _, kind := range []streamKind{controlStream, batchStream, syncStream, meshStream} {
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
		c.votesReceived.Load(), c.votesChecked.Load(), c.bytesSent.Load(), c.bytesReceived.Load(), c.repairs.Load(), c.penalties.Load(),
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
	controlStream streamKind = "control/1"
	batchStream   streamKind = "batch/1"
	syncStream    streamKind = "sync/1"
	meshStream    streamKind = "meshsub/1.1.0"
)

func (s *Service) prefix() string { return "/coincide/" + s.ChainID.String() + "/" }

func (s *Service) protocol(kind streamKind) protocol.ID {
	return protocol.ID(s.prefix() + string(kind))
}

func (s *Service) isMember(id peer.ID) bool { return s.Network.Role(id) == p2p.Member }

// amongMembers reports whether votes and batches may pass between this node and a peer.
func (s *Service) amongMembers(id peer.ID) bool { return s.isMember(id) && s.isMember(s.host.ID()) }

// penalise bans a peer for something that no correct node sends.
func (s *Service) penalise(id peer.ID, fault error) {
	if s.Network.Role(id) == p2p.Stranger {
		return
	}
	s.counters.penalties.Add(1)
	s.Logger.Warn("banning a peer for a while", "peer", id, "for", banTime, "reason", fault)
	s.Network.Ban(id, banTime)
}
