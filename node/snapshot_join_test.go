package node_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/testnet"
)

// tappedSnapshots is what a node serves to one that joins, as the referee's rules change it.
type tappedSnapshots struct {
	gossip.Snapshots
	referee *referee
	node    int
}

func (s tappedSnapshots) Answer(from peer.ID, request wire.Request) (wire.Answer, error) {
	answer, err := s.Snapshots.Answer(from, request)
	if _, rules := s.referee.route(from); rules.answer != nil {
		return rules.answer(s.node, request, answer), nil
	}
	return answer, err
}

func (s tappedSnapshots) Chunk(from peer.ID, height uint64, chunk int) ([]byte, error) {
	data, err := s.Snapshots.Chunk(from, height, chunk)
	if _, rules := s.referee.route(from); err == nil && rules.chunk != nil {
		return rules.chunk(s.node, chunk, data)
	}
	return data, err
}

// A register is an application in memory that lists the transactions that it was given.
type register struct {
	padding []byte // follows the state in a snapshot
	forges  bool   // its snapshots have a transaction more

	mu    sync.Mutex
	state registered
}

type registered struct {
	Height uint64
	Txs    []string
}

func (s registered) digest() chain.Hash { return sha256.Sum256(fmt.Append(nil, s)) }

func (r *register) read() registered {
	r.mu.Lock()
	defer r.mu.Unlock()
	return registered{r.state.Height, slices.Clone(r.state.Txs)}
}

func (r *register) Applied(context.Context) (uint64, chain.Hash, error) {
	s := r.read()
	return s.Height, s.digest(), nil
}

func (r *register) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, tx := range b.Txs() {
		r.state.Txs = append(r.state.Txs, tx.ID().Short())
	}
	r.state.Height = b.Height
	return r.state.digest(), nil
}

func (r *register) Snapshot(context.Context) (func(io.Writer) error, error) {
	s := r.read()
	if r.forges {
		s.Txs = append(s.Txs, "forged")
	}
	return func(w io.Writer) error {
		err := json.NewEncoder(w).Encode(s)
		if err == nil {
			_, err = w.Write(r.padding)
		}
		return err
	}, nil
}

func (r *register) Restore(_ context.Context, _ uint64, digest chain.Hash, snapshot io.Reader) error {
	var s registered
	if err := json.NewDecoder(snapshot).Decode(&s); err != nil {
		return err
	}
	if s.digest() != digest {
		return errors.New("it has another digest")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.state = s
	return nil
}

type varyingRegister struct{ *register }

func (varyingRegister) MaxSnapshotBytes() int64 { return 1 << 20 }

// A prunedWorld is one in which every node prunes.
type prunedWorld struct {
	*world
	first []byte // the transaction of block 1
	apps  sync.Map
	later atomic.Pointer[func(i int, cfg *node.Config)]
}

// newPrunedWorld gives a node a new application at each start, or none if app is nil.
func newPrunedWorld(t *testing.T, app func(i int) node.Application) *prunedWorld {
	t.Helper()
	p := &prunedWorld{}
	p.world = newWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
		if cfg.App, cfg.KeepBlocks, cfg.SnapshotBlocks = nil, 8, 4; app != nil {
			cfg.App = app(i)
		}
		if later := p.later.Load(); later != nil {
			(*later)(i, cfg)
		}
		p.apps.Store(i, cfg.App)
	}})
	p.first = p.submit(0)
	_, err := p.Node(0).Wait(p.ctx, chain.TxID(p.first))
	p.ok(err)
	return p
}

func newRegister(int) node.Application { return new(register) }

func (p *prunedWorld) fromNowOn(configure func(i int, cfg *node.Config)) { p.later.Store(&configure) }

func (p *prunedWorld) onlyPeers(of int, peers ...int) {
	var addresses []string
	for _, i := range peers {
		addresses = append(addresses, p.Node(i).Addresses()[0])
	}
	p.fromNowOn(func(i int, cfg *node.Config) {
		if i == of {
			cfg.Peers = addresses
		}
	})
}

// pruneAll goes on until the nodes have pruned every block that there is now.
func (p *prunedWorld) pruneAll(nodes ...int) {
	p.t.Helper()
	tip := p.Node(nodes[0]).Height()
	for slices.ContainsFunc(nodes, func(i int) bool { return p.Node(i).Status().Oldest <= tip+1 }) {
		p.commit(nodes[0], 1)
	}
}

func (p *prunedWorld) awaitReason(i int, words string) {
	p.t.Helper()
	p.until(fmt.Sprintf("node%d says %q", i, words), func() bool { return strings.Contains(p.Node(i).Status().Reason, words) })
}

// awaitJoin waits until node i has joined from a snapshot, and has the state of another.
func (p *prunedWorld) awaitJoin(i, other int) {
	p.t.Helper()
	p.awaitLog(i, "joined from a snapshot")
	p.until("it has the other's state", func() bool {
		ours, theirs := p.Node(i).Status(), p.Node(other).Status()
		return ours.Hash == theirs.Hash && ours.Applied == ours.Height && p.digest(i) == p.digest(other)
	})
	if _, err := p.Node(i).Block(1); !errors.Is(err, node.ErrPruned) {
		p.t.Errorf("block 1 at node%d: %v", i, err)
	}
}

func (p *prunedWorld) digest(i int) (digest chain.Hash) {
	if app, _ := p.apps.Load(i); app != nil {
		_, digest, _ = app.(node.Application).Applied(p.ctx) // a register does not fail
	}
	return digest
}

// proveRepeat has a member that has sent no batch yet send one with the chain's first
// transaction, as no correct one would. Some nodes must then mark it alike.
func (p *prunedWorld) proveRepeat(faulty int, nodes ...int) {
	p.t.Helper()
	batch := chain.NewBatch(p.Node(faulty).Genesis().ID(), p.Config(faulty).Keys, 1, []chain.Tx{chain.NewTx(p.newTx()), chain.NewTx(p.first)}, nil)
	loaded, _ := p.services.Load(faulty)
	service := loaded.(*gossip.Service)
	var found *chain.Block
	for _, j := range nodes {
		p.until("a block has the repeat", func() bool {
			for height := p.Node(j).Status().Oldest; height <= p.Node(j).Height(); height++ {
				b, err := p.Node(j).Block(height)
				if err != nil || len(b.Repeats) == 0 {
					continue
				}
				if found != nil && (found.Hash() != b.Hash() || !slices.Equal(found.Repeats, b.Repeats)) {
					p.t.Fatalf("the repeats are %v of block %d at node%d, and %v of block %d at another", b.Repeats, height, j, found.Repeats, found.Height)
				}
				found = b
				return true
			}
			for _, id := range service.Peers() {
				service.Push(id, batch)
			}
			return false
		})
	}
	for index, tx := range found.AllTxs() {
		if (tx.ID() == chain.TxID(p.first)) != slices.Contains(found.Repeats, index) {
			p.t.Errorf("block %d has the repeats %v, and %v at %d", found.Height, found.Repeats, tx.ID(), index)
		}
	}
}

func TestWipedMemberJoinsAPrunedChain(t *testing.T) {
	t.Parallel()
	for name, app := range map[string]func(int) node.Application{"with an application": newRegister, "without one": nil} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPrunedWorld(t, app)
			p.pruneAll(0, 1, 2, 3)
			p.wipe(3)
			p.Partition(3)
			p.restart(3)
			early := p.submit(3) // accepted, so the snapshot must not take it away
			p.Heal()
			p.awaitJoin(3, 0)
			_, err := p.Node(0).Wait(p.ctx, chain.TxID(early))
			p.ok(err)
			p.proveRepeat(2, 0, 1, 3)
			p.awaitJoin(3, 0)
			p.stop(2)
			p.commit(3, 2)
			p.restart(3)
			p.commit(3, 1)
		})
	}
}

func TestNewcomerJoinsAPrunedChainByOneAddress(t *testing.T) {
	t.Parallel()
	p := newPrunedWorld(t, newRegister)
	p.pruneAll(0, 1, 2, 3)
	p.onlyPeers(4, 1)
	i, card := p.newcomer()
	p.stop(i)
	p.change(chain.Edit{Remove: "node3", Add: card}, 0, 1, 3)
	p.stop(3)
	p.pruneAll(0, 1, 2)
	p.restart(i)
	p.awaitJoin(i, 0)
	p.commit(i, 1)
	p.proveRepeat(2, 0, 1, i)

	// A founder that is wiped learns of the change from the newcomer alone.
	p.onlyPeers(0, i)
	p.wipe(0)
	p.lose(rules{answer: func(from int, request wire.Request, answer wire.Answer) wire.Answer {
		if from != i && request.Kind == wire.ForEpochEnd {
			return wire.Answer{}
		}
		return answer
	}})
	p.restart(0)
	p.awaitJoin(0, 1)
	p.stop(2)
	p.commit(i, 2)
}

func TestObserverPrefersASnapshotAfterATrustedBlock(t *testing.T) {
	t.Parallel()
	p := newPrunedWorld(t, newRegister)
	i, card := p.newcomer()
	p.wipe(i)
	id := p.peerID(card)
	p.fromNowOn(func(_ int, cfg *node.Config) { cfg.Observers, cfg.KeepBlocks = []string{id}, 0 })
	p.restart(0, 1, 2, 3)
	p.commit(0, 24)
	trusted, err := p.Node(0).Block(3)
	p.ok(err)
	p.fromNowOn(func(_ int, cfg *node.Config) {
		cfg.FromSnapshot, cfg.Trust = true, &chain.Checkpoint{Height: 3, Hash: trusted.Hash()}
	})
	p.restart(i)
	p.awaitJoin(i, 0)
	p.restart(i)
	p.commit(0, 1)
	p.awaitJoin(i, 0)
}

func (p *prunedWorld) peerID(card *chain.Card) string {
	id, err := p2p.PeerID(card.IdentityKey)
	p.ok(err)
	return id.String()
}

func TestTrustedBlockThatIsPrunedIsNamed(t *testing.T) {
	t.Parallel()
	p := newPrunedWorld(t, nil)
	trusted, err := p.Node(0).Block(1)
	p.ok(err)
	p.pruneAll(0, 1, 2, 3)
	p.wipe(3)
	p.fromNowOn(func(_ int, cfg *node.Config) { cfg.Trust = &chain.Checkpoint{Height: 1, Hash: trusted.Hash()} })
	p.restart(3)
	p.awaitReason(3, "trust a more recent one")
}

func TestForgedPartOfAVaryingSnapshotIsRefused(t *testing.T) {
	t.Parallel()
	p := newPrunedWorld(t, func(i int) node.Application {
		return varyingRegister{&register{padding: bytes.Repeat([]byte{' '}, i), forges: i == 1}}
	})
	p.pruneAll(0, 1, 2, 3)
	p.wipe(3)
	p.lose(rules{answer: func(from int, request wire.Request, answer wire.Answer) wire.Answer {
		if from != 1 && request.Kind == wire.ForManifest {
			return wire.Answer{}
		}
		return answer
	}})
	p.restart(3)
	p.awaitLog(3, "it has another digest")
	p.lose(rules{})
	p.awaitJoin(3, 0)
	p.stop(1)
	p.commit(3, 1)
}

func TestJoinResumesAfterARestart(t *testing.T) {
	t.Parallel()
	p := newPrunedWorld(t, func(int) node.Application { return &register{padding: make([]byte, 3*snapshot.ChunkBytes)} })
	p.pruneAll(0, 1, 2, 3)
	p.wipe(3)
	const before = 2 // chunks: the node's part, and one of the application's
	p.lose(rules{chunk: func(_, chunk int, data []byte) ([]byte, error) {
		if chunk >= before {
			return nil, errors.New("not yet")
		}
		return data, nil
	}})
	p.restart(3)
	stop := p.keepBusy(0) // so that the members, who skip some heights, come to have one in common
	p.until("it has some chunks", func() bool {
		s := p.Node(3).Status()
		return s.Download != nil && s.Download.DoneBytes > snapshot.ChunkBytes && s.Download.TotalBytes > 3*snapshot.ChunkBytes && strings.Contains(s.Reason, "1.0 of 3.0 MiB")
	})
	p.stop(3)
	stop()
	p.lose(rules{chunk: func(_, chunk int, data []byte) ([]byte, error) {
		if chunk < before {
			t.Errorf("chunk %d is fetched again", chunk)
		}
		return data, nil
	}})
	p.restart(3)
	p.awaitJoin(3, 0)
}

func TestFaultyMemberMisleadsNoJoin(t *testing.T) {
	t.Parallel()
	p := newPrunedWorld(t, func(i int) node.Application { return &register{forges: i == 1} })
	p.pruneAll(0, 1, 2, 3)
	p.wipe(3)
	var heard atomic.Bool // of the correct members' snapshots
	p.lose(rules{
		answer: func(from int, request wire.Request, answer wire.Answer) wire.Answer {
			if answer.Offer != nil && from != 1 && !heard.Load() {
				answer.Offer = &wire.Offer{Set: answer.Offer.Set}
			}
			if from == 1 && request.Kind != wire.ForOffer {
				t.Errorf("the faulty member is asked %+v", request)
			}
			return answer
		},
	})
	p.restart(3)
	p.awaitReason(3, "2 members of epoch 0 must offer the same one, and 1 do")
	heard.Store(true)
	p.awaitJoin(3, 0)
}

func TestMemberThatLiesInChunksIsBanned(t *testing.T) {
	t.Parallel()
	p := newPrunedWorld(t, newRegister)
	p.pruneAll(0, 1, 2, 3)
	p.wipe(3)
	var liar atomic.Int64 // the first to be asked, plus one
	p.lose(rules{chunk: func(from, _ int, data []byte) ([]byte, error) {
		if liar.CompareAndSwap(0, int64(from)+1); liar.Load() == int64(from)+1 {
			data[0]++
		} else if !strings.Contains(p.machine(3).log.String(), "banning") {
			return nil, errors.New("not yet")
		}
		return data, nil
	}})
	p.restart(3)
	p.awaitJoin(3, 0)
	if penalties := p.Node(3).Stats().Penalties; penalties != 1 {
		t.Errorf("it has banned %d peers", penalties)
	}
}

// Two founders that have left say that the first epoch never ended, and vouch for a snapshot of
// one of its blocks. With the wiped founder they are three of the four that it knows of.
func TestOldKeysMisleadNoJoin(t *testing.T) {
	t.Parallel()
	p := newPrunedWorld(t, newRegister)
	certified, err := p.Node(0).Block(1)
	p.ok(err)
	members := []int{0, 1, 2, 3}
	for _, leaver := range []int{1, 2} {
		i, card := p.newcomer()
		p.change(chain.Edit{Remove: testnet.Name(leaver), Add: card}, members...)
		members[leaver] = i
		p.awaitRole(i, node.Member)
	}
	p.pruneAll(append(members, 1, 2)...)
	p.wipe(0)
	forged := wire.Listing{Block: chain.Checkpoint{Height: 1, Hash: certified.Hash()}, NodeBytes: 1}
	var heard atomic.Bool // from the members of today
	p.lose(rules{answer: func(from int, request wire.Request, answer wire.Answer) wire.Answer {
		switch old := from == 1 || from == 2; {
		case old && request.Kind != wire.ForOffer:
			t.Errorf("old keys are asked %+v", request)
		case old:
			return wire.Answer{Offer: &wire.Offer{Set: certified.NextSet, Snapshots: []wire.Listing{forged}}}
		case heard.Load():
			return answer
		}
		return wire.Answer{}
	}})
	p.restart(0)
	p.awaitReason(0, "4 of the peers in its config must confirm that epoch 0 is the latest, and 2 have")
	heard.Store(true)
	p.awaitJoin(0, 3)
	p.stop(1, 2, 3)
	p.commit(0, 1)
}
