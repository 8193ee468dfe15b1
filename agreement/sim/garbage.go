package sim

import (
	"math"

	"github.com/coincide-bft/coincide/chain"
)

// garbage proposes blocks that must not be committed and votes for them, votes in
// rounds and heights that lie far ahead, and sends votes that it did not sign.
type garbage struct{ aloof }

func flawedProposal(n *node, body *chain.Body) chain.Header {
	flaw := n.w.rand.IntN(6)
	switch flaw {
	case 0:
		body.Payload = make([]byte, n.tip.rules.Limits.PayloadBytes+1)
	case 1:
		body.Batches = append(body.Batches, n.hold(n.forgeBatch(math.MaxUint32)))
	case 5:
		body.Payload = refusedPayload
	}
	header := n.tip.header(*body)
	switch flaw {
	case 2:
		header.Digest[0]++
	case 3:
		header.Parent[0]++
	case 4:
		header.NextSet[0]++
	}
	return header
}

func (g garbage) speak(n *node, v *chain.Verified) {
	w := n.w
	v = n.swap(v, func(body *chain.Body) chain.Header { return flawedProposal(n, body) })
	g.honest.speak(n, v)
	ahead := v.Slot
	if jump := pick(w, []uint32{1, 2, 7, 50, 1 << 31}); v.Step.HasRounds() && w.oneIn(2) {
		ahead.Round += jump
	} else {
		ahead.Height += uint64(jump)
	}
	if !ownValue(v.Step) && v.Named() == nil {
		w.scatter(n.forge(ahead, v.Value))
	}
	forged := v.Vote()
	forged.Signer = (forged.Signer + 1) % len(n.tip.members)
	if _, err := n.tip.verifier.Vote(forged); err == nil {
		w.fail(Invalid, "the verifier took a vote of %v for its neighbour's", n)
	}
}
