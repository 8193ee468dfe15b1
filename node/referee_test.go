package node_test

import (
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/wire"
)

// A referee sees every vote and batch that leaves a node, and can hold some back.
type referee struct {
	t *testing.T

	wire    sync.Mutex
	index   map[peer.ID]int
	votes   map[turn]chain.Hash
	batches map[number]chain.Hash
	reused  []number // by two different batches
	rules   rules

	services sync.Map // the latest of each node
}

type turn struct {
	chain.Slot
	epoch  uint64
	signer int
}

type number struct {
	origin   chain.PublicKey
	sequence uint64
}

// Rules say what is lost on the way. A nil one loses nothing.
type rules struct {
	vote  func(to int, v *chain.Vote) bool
	batch func(from int, b *chain.Batch) bool
	block func(to int, b *chain.Block) bool
	// These change what is served to a node that joins from a snapshot.
	answer func(from int, request wire.Request, answer wire.Answer) wire.Answer
	chunk  func(from, chunk int, data []byte) ([]byte, error)
}

func newReferee(t *testing.T) *referee {
	return &referee{t: t, index: map[peer.ID]int{}, votes: map[turn]chain.Hash{}, batches: map[number]chain.Hash{}}
}

func (r *referee) lose(rules rules) {
	r.wire.Lock()
	defer r.wire.Unlock()
	r.rules = rules
}

func (r *referee) route(to peer.ID) (int, rules) {
	r.wire.Lock()
	defer r.wire.Unlock()
	return r.index[to], r.rules
}

func (r *referee) tap(i int) func(*gossip.Service) gossip.Tap {
	return func(s *gossip.Service) gossip.Tap {
		self := s.Network.Host().ID()
		r.wire.Lock()
		defer r.wire.Unlock()
		r.index[self] = i
		r.services.Store(i, s)
		return gossip.Tap{
			Snapshots: tappedSnapshots{s.Snapshots, r, i},
			Publish: func(b gossip.Ballot) []gossip.Ballot {
				r.see(&b.Vote)
				return []gossip.Ballot{b}
			},
			Hear: func(_ peer.ID, v *chain.Vote) bool { return !r.lost(self, v) },
			Send: func(to peer.ID, m gossip.Message) gossip.Message {
				m.Votes = slices.DeleteFunc(slices.Clone(m.Votes), func(v chain.Vote) bool {
					r.see(&v)
					return !m.Recalled && r.lost(to, &v)
				})
				return m
			},
			Push: func(to peer.ID, b *chain.Batch) *chain.Batch {
				if _, rules := r.route(to); rules.batch != nil && rules.batch(i, b) {
					return nil
				}
				r.seeBatch(b)
				return b
			},
			Serve: func(to peer.ID, b *chain.Block) *chain.Block {
				if j, rules := r.route(to); rules.block != nil && rules.block(j, b) {
					return nil
				}
				return b
			},
		}
	}
}

func (r *referee) lost(to peer.ID, v *chain.Vote) bool {
	i, rules := r.route(to)
	return rules.vote != nil && rules.vote(i, v)
}

func (r *referee) see(v *chain.Vote) {
	if v.Names != nil {
		r.see(v.Names)
	}
	r.wire.Lock()
	defer r.wire.Unlock()
	at := turn{v.Slot, v.Epoch, v.Signer}
	if first, seen := r.votes[at]; seen && first != v.Value {
		r.t.Errorf("a second vote: member %d signed %v and %v in %v", v.Signer, first, v.Value, v.Slot)
	}
	r.votes[at] = v.Value
}

func (r *referee) seeBatch(b *chain.Batch) {
	r.wire.Lock()
	defer r.wire.Unlock()
	at := number{b.Origin(), b.Sequence()}
	if first, seen := r.batches[at]; seen && first != b.ID() {
		r.reused = append(r.reused, at)
	}
	r.batches[at] = b.ID()
}

// voted reports whether a founder has sent its vote in a step without rounds.
func (r *referee) voted(founder int, height uint64, step chain.Step) bool {
	r.wire.Lock()
	defer r.wire.Unlock()
	_, seen := r.votes[turn{chain.Slot{Height: height, Step: step}, 0, founder}]
	return seen
}

func (r *referee) reusedNumbers() []number {
	r.wire.Lock()
	defer r.wire.Unlock()
	return slices.Clone(r.reused)
}

// splitInits returns a rule that sends a height of four founders down the slow path. Of
// the proposals, a's has the lowest ticket and b's the next. Then a and b name a's in their
// INITs, and c and d, who have not heard of it yet, name b's. The height can still be fast
// if a starts so late that it names b's before it has made its own.
func (w *world) splitInits() rules {
	state, voters := chain.NewState(w.Genesis()), map[int]*chain.Voter{}
	for i := range 4 {
		voters[i] = state.Current().Voter(w.Config(i).Keys)
	}
	var mu sync.Mutex
	ranks := map[uint64][]int{}
	rank := func(height uint64) []int {
		mu.Lock()
		defer mu.Unlock()
		if ranks[height] == nil {
			header := state.Header(chain.Body{})
			header.Height = height
			ranks[height] = slices.SortedFunc(maps.Keys(voters), func(i, j int) int {
				return voters[i].Propose(header).Ticket().Compare(voters[j].Propose(header).Ticket())
			})
		}
		return ranks[height]
	}
	return rules{vote: func(to int, v *chain.Vote) bool {
		order := rank(v.Height)
		a, b, d := order[0], order[1], order[3]
		namesA := v.Step == chain.First && v.Signer == a || (v.Step == chain.Second || v.Step == chain.Init) && v.Names.Signer == a
		switch {
		case to == a:
			return false
		case to != b:
			return namesA && !w.voted(to, v.Height, chain.Init)
		case namesA:
			return !w.voted(b, v.Height, chain.Second)
		}
		return v.Step == chain.Second && v.Signer == d && !w.voted(b, v.Height, chain.Init)
	}}
}
