package faulty

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
)

// Spoil works towards an empty block with valid votes that never contradict each
// other. It shows its ticket to half of its peers only, backs its own proposal, says
// that it has no QC, raises the alert and decides ⊥.
func Spoil(m *Member) gossip.Tap {
	tap := m.replacing(m.spoilt)
	publish := tap.Publish
	tap.Publish = func(b gossip.Ballot) []gossip.Ballot {
		ballots := publish(b)
		if b.Vote.Step != chain.First {
			return ballots
		}
		others := m.Peers()
		for _, id := range others[:len(others)/2] {
			m.tell(id, b)
		}
		return nil
	}
	return tap
}

func (m *Member) spoilt(v chain.Vote, own *chain.Header) []chain.Vote {
	switch {
	case namesProposal(v.Step) && own != nil:
		return m.backing(v, *own)
	case v.Step == chain.Converge:
		return m.cast(v.Slot, chain.Hash{})
	case v.Step.Phase() == chain.PhaseBinary:
		return m.cast(v.Slot, chain.One.Value())
	case v.Step == chain.Decide && own != nil:
		empty := *own
		empty.Proposer, empty.Proof, empty.BodyRoot, empty.Digest, empty.Time = chain.NoProposer, nil, chain.Body{}.Root(), chain.Hash{}, 0
		return m.cast(v.Slot, empty.Hash())
	}
	return []chain.Vote{v}
}
