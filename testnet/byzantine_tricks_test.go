package testnet_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/faulty"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// byzWithTrick starts four nodes, of which the last has a trick, and returns the rest.
func byzWithTrick(t testing.TB, options testnet.Options, trick faulty.Trick) (*byzNet, []*node.Node) {
	b := byzStart(t, options, byzOnly(3, trick))
	return b, b.Nodes()[:3]
}

// lowestAt reports whether node i has the lowest ticket of a height.
func (b *byzNet) lowestAt(height uint64, i int) bool {
	vf := chain.NewVerifier(b.Genesis(), &b.Genesis().Set)
	ticket := func(i int) chain.Hash {
		return vf.Voter(b.Config(i).Keys).Propose(chain.Header{Height: height}).Ticket()
	}
	for other := range b.Len() {
		if ticket(other).Compare(ticket(i)) < 0 {
			return false
		}
	}
	return true
}

// pastLowest commits until node 3 has had the lowest ticket so many times.
func (b *byzNet) pastLowest(times int, correct []*node.Node) []*chain.Block {
	b.t.Helper()
	for height := uint64(1); times > 0; height++ {
		for correct[0].Height() < height {
			b.commit(1, correct[0])
		}
		if b.lowestAt(height, 3) {
			times--
		}
	}
	return b.agreed(correct...)
}

func TestLowestTicketSendsEachNodeAnotherProposalAndFallsSilent(t *testing.T) {
	var told atomic.Int32
	b, correct := byzWithTrick(t, testnet.Options{}, func(m *faulty.Member) gossip.Tap {
		return gossip.Tap{
			Publish: func(ballot gossip.Ballot) []gossip.Ballot {
				for i, id := range m.Peers() {
					if ballot.Vote.Step == chain.First {
						header := *ballot.Vote.Header
						header.BodyRoot, header.Time = chain.Body{}.Root(), -int64(i+1)
						m.Send(id, gossip.Message{Votes: []chain.Vote{m.Voter.Propose(header).Vote()}})
						told.Add(1)
					}
				}
				return nil
			},
			Send: func(_ peer.ID, message gossip.Message) gossip.Message {
				message.Votes = slices.DeleteFunc(message.Votes, func(v chain.Vote) bool { return v.Header == nil || v.Header.Time >= 0 })
				return message
			},
		}
	})
	b.linked()
	b.pastLowest(2, correct)
	for len(b.accused(correct...)) == 0 {
		b.commit(1, correct...)
	}
	if names := slices.Collect(maps.Keys(b.accused(correct...))); !slices.Equal(names, []string{"node3"}) {
		t.Errorf("after %d proposals the evidence names %v", told.Load(), names)
	}
}

// byzServer answers for a body and batches that its node knows nothing of.
type byzServer struct {
	gossip.Handler
	member  *faulty.Member
	bodies  *sync.Map     // by root
	batches *sync.Map     // by id
	asked   *atomic.Int32 // for a body
}

func (s byzServer) Receive(from peer.ID, m *gossip.Message) wire.Served {
	for _, root := range m.Want.Bodies {
		if body, held := s.bodies.Load(root); held {
			s.asked.Add(1)
			s.member.Send(from, gossip.Message{Bodies: []chain.Body{body.(chain.Body)}})
		}
	}
	for _, id := range m.Want.Batches {
		if b, held := s.batches.Load(id); held {
			s.member.Push(from, b.(*chain.Batch))
		}
	}
	return s.Handler.Receive(from, m)
}

// draft returns the root of a body whose batches are this height's alone. Otherwise the
// next height's proposal would take up the rest of those that are on their way.
func (s byzServer) draft(height uint64, batches int) chain.Hash {
	var body chain.Body
	for number := range uint64(batches) {
		b := chain.NewBatch(s.member.ChainID, s.member.Signer, height<<21+number, []chain.Tx{chain.NewTx(make([]byte, 1<<10))}, nil)
		s.batches.Store(b.ID(), b)
		body.Batches = append(body.Batches, b.ID())
	}
	s.bodies.Store(body.Root(), body)
	return body.Root()
}

// byzKeeper notes the batches of one origin that its node takes.
type byzKeeper struct {
	gossip.Handler
	taken *sync.Map
}

func (k byzKeeper) AddBatch(from peer.ID, b *chain.Batch) (bool, error) {
	added, err := k.Handler.AddBatch(from, b)
	if added && b.Sequence() > 1<<20 {
		k.taken.Store(b.Sequence(), true)
	}
	return added, err
}

func TestBlockPastTheLimitsIsInvalidAndNotFetchedWhole(t *testing.T) {
	limits := chain.Limits{TxBytes: 1 << 10, BatchBytes: 4 << 10, BlockBytes: 8 << 10, BlockBatches: 64}
	for name, c := range map[string]struct{ batches, least, most int }{
		"bytes":   {64, 1, 8}, // the eighth batch takes it past the limit
		"batches": {65, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			var asked atomic.Int32
			var taken [3]sync.Map // apart, since each node may ask other peers, and get other batches first
			b := byzStart(t, testnet.Options{Genesis: chain.GenesisOptions{Limits: limits}}, func(i int) faulty.Trick {
				return func(m *faulty.Member) gossip.Tap {
					if i != 3 {
						m.Handler = byzKeeper{m.Handler, &taken[i]}
						return gossip.Tap{}
					}
					s := byzServer{Handler: m.Handler, member: m, bodies: new(sync.Map), batches: new(sync.Map), asked: &asked}
					m.Handler = s
					return faulty.Proposing(m, func(h *chain.Header) { h.BodyRoot = s.draft(h.Height, c.batches) })
				}
			})
			correct := b.Nodes()[:3]
			fetched := func() (most int) { // of one proposal, by one node
				for i := range taken {
					counts := map[uint64]int{}
					for sequence := range taken[i].Range {
						height := sequence.(uint64) >> 21
						counts[height]++
						most = max(most, counts[height])
					}
				}
				return most
			}
			for asked.Load() < 3 || fetched() < c.least {
				b.commit(1, correct...)
			}
			b.commit(2, correct...)
			b.noneProposedBy(3, b.agreed(correct...))
			if fetched() > c.most {
				t.Errorf("%d of its %d batches were fetched", fetched(), c.batches)
			}
		})
	}
}

func (b *byzNet) noneProposedBy(i int, blocks []*chain.Block) {
	b.t.Helper()
	for _, block := range blocks {
		if block.Proposed() && b.Genesis().Members[block.Proposer].Name == testnet.Name(i) {
			b.t.Errorf("block %d is node %d's", block.Height, i)
		}
	}
}

// byzHasher is an application whose digest is the last block's hash.
type byzHasher struct{}

func (byzHasher) Applied(context.Context) (uint64, chain.Hash, error) { return 0, chain.Hash{}, nil }

func (byzHasher) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) { return b.Hash(), nil }

func TestWrongStateDigestStopsNoNode(t *testing.T) {
	options := testnet.Options{Configure: func(_ int, cfg *node.Config) { cfg.App = byzHasher{} }}
	b, correct := byzWithTrick(t, options, func(m *faulty.Member) gossip.Tap {
		return faulty.Proposing(m, func(h *chain.Header) { h.Digest[0]++ })
	})
	b.linked()
	b.noneProposedBy(3, b.pastLowest(2, correct))
	b.blameless(correct...)
}

// byzRelay passes on each vote that its node takes.
type byzRelay struct {
	gossip.Handler
	relay func(chain.Vote)
}

func (r byzRelay) AddVote(from peer.ID, route wire.Route, v *chain.Verified, body *chain.Body) bool {
	r.relay(v.Vote())
	return r.Handler.AddVote(from, route, v, body)
}

func TestRelayThatTampersGetsNoCorrectMemberAccused(t *testing.T) {
	swapped := chain.Body{Payload: []byte("swapped")}
	for name, c := range map[string]struct {
		ballot func(chain.Vote) []byte
		banned bool
	}{
		// Protobuf keeps the last of a repeated field.
		"encodes anew": {func(v chain.Vote) []byte { return slices.Concat(byzField(1, []byte("x")), byzField(1, v.Encode())) }, false},
		"swaps a body": {func(v chain.Vote) []byte {
			return slices.Concat(byzField(1, v.Encode()), byzField(2, swapped.Encode()))
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			f, heard := &byzFlooder{}, make(chan chain.Vote, 64)
			f.byzNet, f.correct = byzWithTrick(t, testnet.Options{}, func(m *faulty.Member) gossip.Tap {
				f.member, m.Handler = m, byzRelay{m.Handler, func(v chain.Vote) {
					for _, id := range m.Peers() {
						m.Send(id, gossip.Message{Bodies: []chain.Body{swapped}})
					}
					if v.Step == chain.First || !c.banned {
						select {
						case heard <- v:
						default:
						}
					}
				}}
				return gossip.Tap{}
			})
			f.linked()
			defer f.unleash(f.pour(byzMesh, func(ctx context.Context, _ int) []byte {
				select {
				case v := <-heard:
					return f.published(v.Step, c.ballot(v))
				case <-ctx.Done():
					return nil
				}
			}))()
			for c.banned && byzTotal(f.correct).Penalties == 0 || !c.banned && f.sent.Load() < 20 {
				f.commit(1, f.correct...)
			}
			f.commit(3, f.correct...)
			for _, block := range f.agreed(f.correct...) {
				if len(block.Payload) > 0 {
					t.Errorf("block %d has the swapped body", block.Height)
				}
			}
			if names := f.accused(f.correct...); len(names) > 0 || !c.banned && byzTotal(f.correct).Penalties > 0 {
				t.Errorf("accused: %v; %d bans", names, byzTotal(f.correct).Penalties)
			}
		})
	}
}

func TestBatchesSentUnevenlyKeepOutNoOtherTransactions(t *testing.T) {
	for name, instead := range map[string]func(m *faulty.Member, to peer.ID, b *chain.Batch) *chain.Batch{
		"to one node only": func(m *faulty.Member, to peer.ID, b *chain.Batch) *chain.Batch {
			return byzUnless(to != byzPeer(m, int(b.Sequence()%3)), b)
		},
		"several under one number": func(m *faulty.Member, to peer.ID, b *chain.Batch) *chain.Batch {
			return chain.NewBatch(m.ChainID, m.Signer, b.Sequence(), []chain.Tx{chain.NewTx(fmt.Append(nil, to, b.Sequence()))}, nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			b, correct := byzWithTrick(t, testnet.Options{}, func(m *faulty.Member) gossip.Tap {
				return gossip.Tap{Push: func(to peer.ID, b *chain.Batch) *chain.Batch {
					if b.Origin() != m.Signer.SigningPublic() {
						return b
					}
					return instead(m, to, b)
				}}
			})
			b.linked()
			// A transaction is committed at the first or the second height after it is submitted.
			prompt, rounds := 0, 0
			for ; rounds < 8 || 2*prompt <= rounds; rounds++ {
				if rounds == 100 {
					t.Fatalf("only %d of %d transactions were committed within three heights", prompt, rounds)
				}
				if _, err := b.Node(3).Submit(b.ctx, fmt.Append(nil, "uneven ", rounds)); err != nil {
					t.Fatal(err)
				}
				n := correct[rounds%3]
				before := n.Height()
				if r, err := n.SubmitAndWait(b.ctx, fmt.Append(nil, "even ", rounds)); err != nil {
					t.Fatal(err)
				} else if r.Height <= before+3 {
					prompt++
				}
			}
			b.agreed(correct...)
			b.blameless(correct...)
		})
	}
}

func TestSyncPeerThatLiesOrStopsIsReplaced(t *testing.T) {
	for name, serve := range map[string]func(ctx context.Context, b *chain.Block) *chain.Block{
		"lies": func(_ context.Context, b *chain.Block) *chain.Block {
			forged := *b
			forged.Payload = []byte("forged")
			return &forged
		},
		"stops": func(_ context.Context, b *chain.Block) *chain.Block { return byzUnless(b.Height > 2, b) },
		"hangs": func(ctx context.Context, _ *chain.Block) *chain.Block { <-ctx.Done(); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel() // one of them mostly waits
			var away, tried atomic.Bool
			b := byzStart(t, testnet.Options{}, func(i int) faulty.Trick {
				return func(m *faulty.Member) gossip.Tap {
					victim := byzPeer(m, 2)
					if i == 3 {
						return gossip.Tap{Serve: func(to peer.ID, block *chain.Block) *chain.Block {
							if to != victim || !away.Load() {
								return block
							}
							tried.Store(true)
							return serve(t.Context(), block)
						}}
					}
					// The correct members keep their tips from it until it has tried the faulty one.
					return gossip.Tap{Send: func(to peer.ID, message gossip.Message) gossip.Message {
						message.Tip = byzUnless(to == victim && away.Load() && !tried.Load(), message.Tip)
						return message
					}}
				}
			})
			b.linked()
			if err := b.Stop(2); err != nil {
				t.Fatal(err)
			}
			b.commit(5, b.Nodes()...)
			away.Store(true)
			if err := b.Restart(b.ctx, 2); err != nil {
				t.Fatal(err)
			}
			b.agreed(b.Node(2), b.Node(0), b.Node(1))
			if bans := b.Node(2).Stats().Penalties; !tried.Load() || (bans > 0) != (name == "lies") {
				t.Errorf("the faulty peer was tried: %v; %d bans", tried.Load(), bans)
			}
		})
	}
}
