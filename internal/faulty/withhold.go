package faulty

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
)

// Withhold proposes a body that it never serves, and backs that proposal.
func Withhold(m *Member) gossip.Tap {
	root := chain.Body{Payload: []byte("withheld")}.Root()
	return Proposing(m, func(h *chain.Header) { h.BodyRoot = root })
}

// Proposing changes each of the member's proposals, and backs the result in SECOND
// and INIT.
func Proposing(m *Member, change func(*chain.Header)) gossip.Tap {
	return m.replacing(func(v chain.Vote, own *chain.Header) []chain.Vote {
		if !namesProposal(v.Step) || own == nil {
			return []chain.Vote{v}
		}
		header := *own
		change(&header)
		return m.backing(v, header)
	})
}
