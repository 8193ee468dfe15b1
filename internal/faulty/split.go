package faulty

import (
	"context"
	"fmt"
	"maps"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/sleep"
)

// splitAhead is how many full batches a splitter keeps waiting.
const splitAhead = 8

// Split gives each member another version of 8 full batches, and more as they are
// committed, so that no correct proposal that lists them is usable elsewhere. It backs an
// empty proposal of its own. It reports no holdings, and so passes for holding everything.
func Split(m *Member) gossip.Tap {
	return Splitting(m, func(member int) (version int, served bool) { return member, true })
}

type splitter struct {
	*Member
	follower *follower
	deal     func(member int) (version int, served bool)

	mu      sync.Mutex
	batches map[[2]uint64]*chain.Batch // the last few, by number and version
}

// Splitting is [Split], where deal says which version each member is given, if any.
func Splitting(m *Member, deal func(member int) (version int, served bool)) gossip.Tap {
	s := &splitter{Member: m, follower: m.follow(), deal: deal, batches: map[[2]uint64]*chain.Batch{}}
	m.eachLink(s.serve)
	tap := m.replacing(s.backingEmpty)
	tap.Push = m.onlyForged
	tap.Send = func(_ peer.ID, message gossip.Message) gossip.Message {
		return gossip.Message{Tip: message.Tip, Recall: message.Recall, Want: message.Want}
	}
	return tap
}

func (s *splitter) backingEmpty(v chain.Vote, own *chain.Header) []chain.Vote {
	if own == nil {
		return nil
	}
	empty := *own
	empty.BodyRoot, empty.Time = chain.Body{}.Root(), forgedTime
	switch {
	case namesProposal(v.Step):
		return s.backing(v, empty)
	case v.Step == chain.Converge:
		return s.cast(v.Slot, s.Voter.Propose(empty).Value)
	}
	return nil
}

func (s *splitter) serve(ctx context.Context, to peer.ID, member int) {
	version, served := s.deal(member)
	for given := uint64(0); served && sleep.For(ctx, restTime); {
		committed := s.follower.state().Sequence(s.Signer.SigningPublic())
		for given = max(given, committed); given < committed+splitAhead; given++ {
			s.Push(to, s.batch(given+1, version))
		}
	}
}

func (s *splitter) batch(sequence uint64, version int) *chain.Batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := [2]uint64{sequence, uint64(version)}
	if s.batches[key] == nil {
		content := make([]byte, max(s.Limits.TxBytes-len(forgedTx), 0))
		copy(content, fmt.Append(nil, s.Voter.Index(), key))
		s.batches[key] = s.forgeBatch(sequence, content)
		maps.DeleteFunc(s.batches, func(old [2]uint64, _ *chain.Batch) bool { return old[0]+splitAhead < sequence })
	}
	return s.batches[key]
}
