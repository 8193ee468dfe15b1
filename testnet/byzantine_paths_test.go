package testnet_test

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/faulty"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/testnet"
)

// byzGate stands between a node and the votes that reach it, by gossip or repair. A vote
// that it refuses is only delayed, since repair offers it again.
type byzGate struct {
	gossip.Handler
	admits func(*chain.Vote) bool
	took   func(chain.Vote)
}

func (g byzGate) NeedsVote(v *chain.Vote) *chain.Verifier {
	if !g.admits(v) {
		return nil
	}
	return g.Handler.NeedsVote(v)
}

func (g byzGate) AddVote(from peer.ID, route wire.Route, v *chain.Verified, body *chain.Body) bool {
	defer g.took(v.Vote())
	return g.Handler.AddVote(from, route, v, body)
}

// byzSchedule orders the messages of height 1 among four correct nodes, so that
//
//   - the owner of the lowest ticket is the only one to name it in INIT, since the
//     others meet it only after theirs;
//   - the blind nodes get that INIT, and too few of the others for a QC, until they
//     have spoken in the step that ends their blindness.
type byzSchedule struct {
	blind int // how many, counting from the lowest ticket
	until chain.Step
	// qcFirst keeps CONVERGEs from a node until it has the three INITs of the QC.
	qcFirst bool

	mu    sync.Mutex
	rank  []int // the members, by ticket
	spoke map[int][]chain.Step
	inits map[byzBacking]uint8 // a bit for each signer
}

func (s *byzSchedule) trick(m *faulty.Member) gossip.Tap {
	self := m.Voter.Index()
	took := func(v chain.Vote) { s.note(self, v) }
	m.Handler = byzGate{m.Handler, func(v *chain.Vote) bool { return s.admits(self, v) }, took}
	return gossip.Tap{Publish: func(b gossip.Ballot) []gossip.Ballot {
		took(b.Vote)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.spoke[self] = append(s.spoke[self], b.Vote.Step)
		return []gossip.Ballot{b}
	}}
}

func (s *byzSchedule) admits(self int, v *chain.Vote) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v.Height != 1 || v.Step > chain.Converge {
		return true
	}
	rank, sender := slices.Index(s.rank, self), slices.Index(s.rank, v.Signer)
	switch {
	case v.Step == chain.Converge:
		return !s.qcFirst || s.holdsQC(self)
	case sender == 0:
		return slices.Contains(s.spoke[self], chain.Init)
	case v.Step == chain.Second && rank == 0:
		return slices.Contains(s.spoke[self], chain.First) // or a late start has it name another's proposal
	case v.Step == chain.Init && rank < s.blind && sender == 3:
		return slices.Contains(s.spoke[self], s.until)
	}
	return true
}

// byzBacking is a value in the INITs that a node holds.
type byzBacking struct {
	node  int
	value chain.Hash
}

func (s *byzSchedule) note(self int, v chain.Vote) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v.Height == 1 && v.Step == chain.Init {
		s.inits[byzBacking{self, v.Value}] |= 1 << v.Signer
	}
}

func (s *byzSchedule) holdsQC(self int) bool {
	for backing, signers := range s.inits {
		if backing.node == self && bits.OnesCount8(signers) >= 3 {
			return true
		}
	}
	return false
}

func (s *byzSchedule) run(t *testing.T) *chain.Block {
	s.spoke, s.inits = map[int][]chain.Step{}, map[byzBacking]uint8{}
	b := byzStart(t, testnet.Options{}, func(int) faulty.Trick { return s.trick })
	vf, tickets := chain.NewVerifier(b.Genesis(), &b.Genesis().Set), map[int]chain.Hash{}
	var rank []int
	for i := range 4 {
		voter := vf.Voter(b.Config(i).Keys)
		rank, tickets[voter.Index()] = append(rank, voter.Index()), voter.Propose(chain.Header{Height: 1}).Ticket()
	}
	slices.SortFunc(rank, func(a, b int) int { return tickets[a].Compare(tickets[b]) })
	s.mu.Lock()
	s.rank = rank
	s.mu.Unlock()
	b.commit(2, b.Nodes()...)
	b.blameless(b.Nodes()...)
	return b.agreed(b.Nodes()...)[0]
}

// Three nodes send CONVERGE(none), which rules out the fast path. Each node then gets
// the QC before it gets a CONVERGE, so none raises the alert.
func TestSlowPathEndsInABlock(t *testing.T) {
	s := &byzSchedule{blind: 3, until: chain.Converge, qcFirst: true}
	if block := s.run(t); block.Outcome() != chain.Slow || block.Certificate.Step != chain.Decide {
		t.Errorf("block 1 is %s, with a certificate of %vs", block.Outcome(), block.Certificate.Step)
	}
}

// Three nodes never get the QC, so three raise the alert. The transaction that waited
// goes into a later block.
func TestSlowPathEndsInAnEmptyBlock(t *testing.T) {
	s := &byzSchedule{blind: 3, until: chain.Decide}
	if block := s.run(t); block.Outcome() != chain.Empty || block.TxCount() != 0 {
		t.Errorf("block 1 is %s, with %d transactions", block.Outcome(), block.TxCount())
	}
}

func byzLosing(lost func(self *faulty.Member, from peer.ID) bool) func(int) faulty.Trick {
	return func(int) faulty.Trick {
		return func(m *faulty.Member) gossip.Tap {
			return gossip.Tap{Hear: func(from peer.ID, _ *chain.Vote) bool { return !lost(m, from) }}
		}
	}
}

// byzCutOneWay loses all that node 0 sends to node 1.
func byzCutOneWay(int) faulty.Trick {
	return func(m *faulty.Member) gossip.Tap {
		cut := func(from, to peer.ID) bool { return from == byzPeer(m, 0) && to == byzPeer(m, 1) }
		self := m.Network.Host().ID()
		return gossip.Tap{
			Hear: func(from peer.ID, _ *chain.Vote) bool { return !cut(from, self) },
			Send: func(to peer.ID, message gossip.Message) gossip.Message {
				// The guard of a new home needs an answer from each of the three.
				if cut(self, to) && !message.Recall && !message.Recalled {
					return gossip.Message{}
				}
				return message
			},
			Push:  func(to peer.ID, b *chain.Batch) *chain.Batch { return byzUnless(cut(self, to), b) },
			Serve: func(to peer.ID, b *chain.Block) *chain.Block { return byzUnless(cut(self, to), b) },
		}
	}
}

func TestRepairMakesUpForLostMessages(t *testing.T) {
	// With one of four stopped, every vote of the rest is needed.
	for name, tricks := range map[string]func(int) faulty.Trick{
		"all gossip": byzLosing(func(*faulty.Member, peer.ID) bool { return true }),
		"30%":        byzLosing(func(*faulty.Member, peer.ID) bool { return rand.IntN(10) < 3 }),
		"one way":    byzCutOneWay,
	} {
		t.Run(name, func(t *testing.T) {
			b := byzStart(t, testnet.Options{}, tricks)
			if err := b.Stop(3); err != nil {
				t.Fatal(err)
			}
			b.commit(3, b.Nodes()...)
			b.agreed(b.Nodes()...)
			b.blameless(b.Nodes()...)
			if byzTotal(b.Nodes()).Repairs == 0 {
				t.Error("nothing was repaired")
			}
		})
	}
}
