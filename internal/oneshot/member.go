package oneshot

import (
	cryptorand "crypto/rand"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/p2p"
)

const (
	height = 1
	// repairEvery is how often an undecided member swaps summaries with another.
	repairEvery = 250 * time.Millisecond
)

type machine interface {
	agreement.Machine
	Rounds() int
	AddFrom(source int, v *chain.Verified) error
}

// A member is one machine behind a host of its own. It is a [gossip.Handler] that has
// votes only.
type member struct {
	noBlocks
	verifier *chain.Verifier
	members  []peer.ID
	network  *p2p.Network
	gossip   *gossip.Service
	changed  chan<- struct{}
	closing  chan struct{}
	repairs  sync.WaitGroup

	mu       sync.Mutex
	machine  machine
	free     bool // it advances on each vote, not on a clock
	decision *agreement.Decision
	votes    int
}

func startMember(cfg Config, i int, roster p2p.Roster, peers []peer.AddrInfo, changed chan<- struct{}) (*member, error) {
	m := &member{verifier: chain.NewVerifier(cfg.Genesis, &cfg.Genesis.Set), members: roster.Members, changed: changed, closing: make(chan struct{})}
	var err error
	if m.machine, err = newMachine(cfg.Protocol, m.verifier, cfg.Keys[i], cfg.Inputs[i]); err != nil {
		return nil, err
	}
	m.network, err = p2p.New(p2p.Config{
		ChainID: m.verifier.ChainID().String(), Identity: cfg.Keys[i].IdentityKey(), Peers: peers, Logger: cfg.Logger,
		Listen: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")},
	}, roster)
	if err != nil {
		return nil, err
	}
	m.gossip = gossip.New(gossip.Config{
		ChainID: m.verifier.ChainID(), Limits: cfg.Genesis.Limits, Network: m.network, Handler: m, Logger: cfg.Logger,
	})
	if err = m.gossip.Start(); err == nil {
		err = m.network.Start()
	}
	if err != nil {
		return nil, errors.Join(err, m.close())
	}
	m.repairs.Go(m.repairLoop)
	return m, nil
}

func newMachine(protocol chain.Protocol, vf *chain.Verifier, signer chain.Signer, input chain.Hash) (machine, error) {
	cfg := agreement.Config{Verifier: vf, Voter: vf.Voter(signer), Height: height, StoresChoices: true} // it never restarts
	if protocol == chain.Multivalued {
		return agreement.NewMultivalued(cfg, input, nil), nil
	}
	bit, ok := chain.BitOf(input)
	if !ok || bit == chain.Bottom {
		return nil, errors.New("a binary agreement takes 0 or 1")
	}
	if protocol != chain.DP {
		return agreement.NewBinary(cfg, bit, nil), nil
	}
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // it never fails
	return agreement.NewDP(cfg, bit, agreement.DPOptions{Random: rand.NewChaCha8(seed)})
}

func (m *member) close() error {
	close(m.closing)
	m.repairs.Wait()
	m.gossip.Close()
	return m.network.Close()
}

func (m *member) begin() {
	m.mu.Lock()
	m.free = true
	m.mu.Unlock()
	m.advance()
}

// advance publishes what the machine has to say, and returns it.
func (m *member) advance() []*chain.Verified {
	m.mu.Lock()
	out := m.machine.Advance(false)
	m.votes += len(out.Send)
	if out.Decision != nil {
		m.decision = out.Decision
	}
	m.mu.Unlock()
	for _, v := range out.Send {
		m.gossip.Publish(v, nil)
	}
	return out.Send
}

func (m *member) decided() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.decision != nil
}

func (m *member) holds(votes []*chain.Verified) bool {
	return !slices.ContainsFunc(votes, func(v *chain.Verified) bool { return m.NeedsVote(new(v.Vote())) != nil })
}

func (m *member) endRound() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if dp, ok := m.machine.(*agreement.DP); ok && m.decision == nil {
		dp.EndRound()
	}
}

func (*member) Surplus(*chain.Vote) bool { return false }

func (m *member) NeedsVote(v *chain.Vote) *chain.Verifier {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.machine.Needs(v) {
		return nil
	}
	return m.verifier
}

func (m *member) AddVote(from peer.ID, route wire.Route, v *chain.Verified, _ *chain.Body) bool {
	source := agreement.AnySource
	if index := slices.Index(m.members, from); index >= 0 && route == wire.Direct {
		source = index
	}
	m.mu.Lock()
	added, free := m.machine.AddFrom(source, v) == nil, m.free
	m.mu.Unlock()
	if added && free {
		m.advance()
	}
	select {
	case m.changed <- struct{}{}:
	default:
	}
	return added
}

func (m *member) repairLoop() {
	ticker := time.NewTicker(repairEvery)
	defer ticker.Stop()
	for turn := 0; ; turn++ {
		select {
		case <-m.closing:
			return
		case <-ticker.C:
		}
		if peers := m.gossip.Peers(); len(peers) > 0 && !m.decided() {
			m.sendSummary(peers[turn%len(peers)], false)
		}
	}
}

func (m *member) sendSummary(to peer.ID, reply bool) {
	m.mu.Lock()
	summary := &wire.Summary{Height: height, Votes: m.machine.Summary(), Reply: reply}
	m.mu.Unlock()
	m.gossip.Send(to, wire.Message{Summary: summary})
}

func (m *member) Receive(from peer.ID, message *wire.Message) wire.Served {
	if message.Summary == nil {
		return wire.Served{}
	}
	m.mu.Lock()
	votes := wire.Plain(m.machine.Lacking(message.Summary.Votes))
	m.mu.Unlock()
	for chunk := range slices.Chunk(votes, wire.MaxVotes) {
		m.gossip.Send(from, wire.Message{Votes: chunk})
	}
	if !message.Summary.Reply {
		m.sendSummary(from, true)
	}
	return wire.Served{Items: len(votes)}
}

// noBlocks is the rest of [gossip.Handler], for a node that has no chain.
type noBlocks struct{}

var errNoBlocks = errors.New("a single agreement has no blocks")

func (noBlocks) LinkUp(peer.ID)                               {}
func (noBlocks) LinkDown(peer.ID)                             {}
func (noBlocks) AddBody(chain.Body)                           {}
func (noBlocks) AddBatch(peer.ID, *chain.Batch) (bool, error) { return false, errNoBlocks }
func (noBlocks) Twin(peer.ID)                                 {}
func (noBlocks) Block(uint64) (*chain.Block, error)           { return nil, errNoBlocks }
func (noBlocks) Arriving(peer.ID)                             {}
