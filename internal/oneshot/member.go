package oneshot

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/p2p"
)

const height = 1

type machine interface {
	agreement.Machine
	Rounds() int
}

// A member is one machine behind a host of its own. It is a [gossip.Local] that has
// votes only.
type member struct {
	noBlocks
	verifier *chain.Verifier
	network  *p2p.Network
	gossip   *gossip.Service
	changed  chan<- struct{}

	mu       sync.Mutex
	machine  machine
	free     bool // it advances on each vote, not on a clock
	decision *agreement.Decision
	votes    int
}

func startMember(cfg Config, i int, roster p2p.Roster, peers []peer.AddrInfo, changed chan<- struct{}) (*member, error) {
	m := &member{verifier: chain.NewVerifier(cfg.Genesis, &cfg.Genesis.Set), changed: changed}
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
		ChainID: m.verifier.ChainID(), Limits: cfg.Genesis.Limits, Network: m.network, Local: m, Logger: cfg.Logger,
	})
	if err = m.gossip.Start(); err == nil {
		err = m.network.Start()
	}
	if err != nil {
		return nil, errors.Join(err, m.close())
	}
	return m, nil
}

func newMachine(protocol chain.Protocol, vf *chain.Verifier, signer chain.Signer, input chain.Hash) (machine, error) {
	cfg := agreement.Config{Verifier: vf, Voter: vf.Voter(signer), Height: height}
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
	committee := m.verifier.Set().Committee
	m.gossip.Progress(m.decision == nil, committee.N)
	m.mu.Unlock()
	for _, v := range out.Send {
		m.gossip.Publish(v, nil, committee.Lambda)
	}
	return out.Send
}

func (m *member) decided() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.decision != nil
}

func (m *member) holds(votes []*chain.Verified) bool {
	return !slices.ContainsFunc(votes, func(v *chain.Verified) bool { return m.Verifier(new(v.Vote())) != nil })
}

func (m *member) endRound() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if dp, ok := m.machine.(*agreement.DP); ok && m.decision == nil {
		dp.EndRound()
	}
}

func (*member) Surplus(*chain.Vote) bool { return false }

func (m *member) Verifier(v *chain.Vote) *chain.Verifier {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.machine.Needs(v) {
		return nil
	}
	return m.verifier
}

func (m *member) AddVote(_ peer.ID, v *chain.Verified, _ *chain.Body) bool {
	m.mu.Lock()
	added, free := m.machine.Add(v) == nil, m.free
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

func (m *member) Summary() (gossip.Summary, gossip.Want) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return gossip.Summary{Height: height, Votes: m.machine.Summary()}, gossip.Want{}
}

func (m *member) Lacking(theirs *gossip.Summary, _ int) ([]*chain.Verified, []*chain.Batch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.machine.Lacking(theirs.Votes), nil
}

// noBlocks is the rest of [gossip.Local], for a node that has no chain.
type noBlocks struct{}

var errNoBlocks = errors.New("a single agreement has no blocks")

func (noBlocks) AddBody(chain.Body)                                {}
func (noBlocks) AddBatch(*chain.Batch) (bool, error)               { return false, errNoBlocks }
func (noBlocks) LacksBatch(gossip.Have) bool                       { return false }
func (noBlocks) Adopt(peer.ID, *chain.Batch)                       {}
func (noBlocks) Lookup(gossip.Want) ([]chain.Body, []*chain.Batch) { return nil, nil }
func (noBlocks) VotesOf(peer.ID) []*chain.Verified                 { return nil }
func (noBlocks) Recalled(peer.ID, uint64, []chain.Vote)            {}
func (noBlocks) Twin(peer.ID)                                      {}
func (noBlocks) Tip() gossip.Tip                                   { return gossip.Tip{} }
func (noBlocks) Block(uint64) (*chain.Block, error)                { return nil, errNoBlocks }
func (noBlocks) Import(context.Context, *chain.Block) error        { return errNoBlocks }
func (noBlocks) Imported(context.Context)                          {}
