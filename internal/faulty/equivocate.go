package faulty

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
)

// Equivocate signs two values in every step that has two. At odd heights everyone is
// told both; at even ones half of the peers are told one, and half the other.
func Equivocate(m *Member) gossip.Tap {
	both := m.replacing(m.withRival)
	return gossip.Tap{
		Publish: func(b gossip.Ballot) []gossip.Ballot {
			if b.Vote.Height%2 == 1 {
				return both.Publish(b)
			}
			for _, id := range m.Peers() {
				m.tell(id, b)
			}
			return nil
		},
		Send: func(to peer.ID, message gossip.Message) gossip.Message {
			var votes []chain.Vote
			for _, v := range message.Votes {
				pair := m.forge(v, m.withRival)
				if len(pair) == 2 && v.Height%2 == 0 {
					half := slices.Index(m.Peers(), to) & 1
					pair = pair[half : half+1]
				}
				votes = append(votes, pair...)
			}
			message.Votes = votes
			return message
		},
	}
}

func (m *Member) withRival(v chain.Vote, own *chain.Header) []chain.Vote {
	for _, rival := range m.rivals(v, own) {
		if rival.Value != v.Value {
			return []chain.Vote{v, rival}
		}
	}
	return []chain.Vote{v}
}

// rivals returns valid votes in v's slot.
func (m *Member) rivals(v chain.Vote, own *chain.Header) []chain.Vote {
	switch {
	case namesProposal(v.Step) && own != nil:
		twin := *own
		twin.Time++
		return slices.Concat(m.backing(v, twin), m.backing(v, *own))
	case v.Step == chain.CoinSecond:
		if flip := m.Voter.Flip(v.Height, v.Round); flip != nil {
			return []chain.Vote{m.Voter.Name(v.Step, flip).Vote()}
		}
	case v.Step.Phase() == chain.PhaseBinary:
		return slices.Concat(m.cast(v.Slot, chain.Zero.Value()), m.cast(v.Slot, chain.One.Value()))
	case v.Step == chain.Converge, v.Step == chain.Decide:
		return slices.Concat(m.cast(v.Slot, chain.Hash{}), m.cast(v.Slot, chain.Hash{1}))
	}
	return nil
}
