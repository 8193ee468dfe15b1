package gossip

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/sortition"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

// A cast is a chain's members, in the set's order, and three more identities after them.
type cast struct {
	t       testing.TB
	keys    []*keystore.Keys
	ids     []peer.ID
	cards   []chain.Card
	genesis *chain.Genesis
	vf      *chain.Verifier
}

func newCast(t testing.TB, members int, policy sortition.Policy) *cast {
	c := &cast{t: t}
	for i := range members + 3 {
		keys := must(keystore.Generate(rand.Reader))
		c.keys, c.cards = append(c.keys, keys), append(c.cards, must(chain.NewCard(fmt.Sprint("node", i), keys)))
	}
	c.genesis = must(chain.NewGenesis(c.cards[:members], chain.GenesisOptions{Policy: policy}))
	c.vf = chain.NewVerifier(c.genesis, &c.genesis.Set)
	slices.SortFunc(c.keys[:members], func(a, b *keystore.Keys) int { return c.vf.Voter(a).Index() - c.vf.Voter(b).Index() })
	for _, keys := range c.keys {
		c.ids = append(c.ids, must(p2p.PeerID(keys.IdentityPublic())))
	}
	return c
}

func (c *cast) observer() int { return len(c.genesis.Members) }
func (c *cast) guest() int    { return c.observer() + 1 }
func (c *cast) stranger() int { return c.observer() + 2 }

func (c *cast) roster() p2p.Roster {
	return p2p.Roster{Members: c.ids[:c.observer()], Guests: []peer.ID{c.ids[c.guest()]}}
}

// vote returns member i's first vote from a height on for which it has a seat.
func (c *cast) vote(i int, height uint64) *chain.Verified {
	for ; ; height++ {
		if v := c.vf.Voter(c.keys[i]).Cast(chain.Slot{Height: height, Step: chain.Converge}, chain.Hash{1}); v != nil {
			return v
		}
	}
}

func (c *cast) batch(i int, sequence uint64) *chain.Batch {
	return chain.NewBatch(c.vf.ChainID(), c.keys[i], sequence, []chain.Tx{chain.NewTx([]byte("tx"))}, nil)
}

// A testNode is a service, and the simplest node behind it: one that needs everything.
type testNode struct {
	*Service
	*memory
}

// build makes node i. It neither listens nor serves yet.
func (c *cast) build(i int, roster p2p.Roster, cfg p2p.Config) testNode {
	cfg.ChainID, cfg.Identity, cfg.Observers = c.vf.ChainID().String(), c.keys[i].IdentityKey(), []peer.ID{c.ids[c.observer()]}
	if cfg.Host == nil {
		cfg.Listen = []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")}
	}
	network, m := must(p2p.New(cfg, roster)), &memory{vf: c.vf}
	s := New(Config{ChainID: c.vf.ChainID(), Limits: c.genesis.Limits, Network: network, Handler: m, Logger: slog.New(slog.NewTextHandler(m, &slog.HandlerOptions{Level: slog.LevelWarn}))})
	c.t.Cleanup(func() {
		s.Close()
		if err := network.Close(); err != nil {
			c.t.Error(err)
		}
	})
	return testNode{s, m}
}

func (c *cast) start(i int, roster p2p.Roster, cfg p2p.Config) testNode {
	n := c.build(i, roster, cfg)
	if err := errors.Join(n.Start(), n.Network.Start()); err != nil {
		c.t.Fatal(err)
	}
	return n
}

// spoke returns the config of a node that is linked to this one and no other.
func (n testNode) spoke() p2p.Config {
	return p2p.Config{
		Peers:   []peer.AddrInfo{{ID: n.host.ID(), Addrs: n.host.Addrs()}},
		Blocked: func(id peer.ID) bool { return id != n.host.ID() },
	}
}

func (n testNode) hears(other testNode) bool {
	return slices.Contains(other.topics.byPhase[chain.PhaseConverge].ListPeers(), n.host.ID()) && other.linkTo(n.host.ID()) != nil &&
		n.linkTo(other.host.ID()) != nil
}

type memory struct {
	vf *chain.Verifier

	lock     sync.Mutex
	warnings []string
	offered  []chain.Vote // valid or not
	votes    []*chain.Verified
	batches  []*chain.Batch
	blocks   []*chain.Block
	tips     int
}

func (m *memory) Write(line []byte) (int, error) {
	m.lock.Lock()
	defer m.lock.Unlock()
	m.warnings = append(m.warnings, string(line))
	return len(line), nil
}

type holdings struct{ offered, votes, batches int }

func (m *memory) holds() holdings {
	m.lock.Lock()
	defer m.lock.Unlock()
	return holdings{len(m.offered), len(m.votes), len(m.batches)}
}

func (m *memory) has(v *chain.Verified) bool {
	m.lock.Lock()
	defer m.lock.Unlock()
	return slices.ContainsFunc(m.votes, func(held *chain.Verified) bool { return held.Signature == v.Signature })
}

func (*memory) Surplus(*chain.Vote) bool { return false }

func (m *memory) NeedsVote(v *chain.Vote) *chain.Verifier {
	m.lock.Lock()
	defer m.lock.Unlock()
	m.offered = append(m.offered, *v)
	return m.vf
}

func (m *memory) AddVote(_ peer.ID, _ wire.Route, v *chain.Verified, _ *chain.Body) bool {
	if m.has(v) {
		return false
	}
	m.lock.Lock()
	defer m.lock.Unlock()
	m.votes = append(m.votes, v)
	return true
}

func (m *memory) AddBatch(_ peer.ID, b *chain.Batch) (bool, error) {
	m.lock.Lock()
	defer m.lock.Unlock()
	if err := m.vf.Batch(b); err != nil || slices.ContainsFunc(m.batches, func(held *chain.Batch) bool { return held.ID() == b.ID() }) {
		return false, err
	}
	m.batches = append(m.batches, b)
	return true, nil
}

func (m *memory) Block(height uint64) (*chain.Block, error) {
	m.lock.Lock()
	defer m.lock.Unlock()
	if height == 0 || height > uint64(len(m.blocks)) {
		return nil, errors.New("no such block")
	}
	return m.blocks[height-1], nil
}

func (m *memory) Receive(_ peer.ID, message *Message) wire.Served {
	m.lock.Lock()
	defer m.lock.Unlock()
	if message.Tip != nil {
		m.tips++
	}
	return wire.Served{}
}

func (m *memory) tipsHeard() int {
	m.lock.Lock()
	defer m.lock.Unlock()
	return m.tips
}

func (*memory) LinkUp(peer.ID)     {}
func (*memory) LinkDown(peer.ID)   {}
func (*memory) AddBody(chain.Body) {}
func (*memory) Twin(peer.ID)       {}
func (*memory) Arriving(peer.ID)   {}
