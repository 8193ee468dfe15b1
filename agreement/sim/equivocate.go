package sim

import "github.com/coincide-bft/coincide/chain"

// equivocate signs up to three values in every step, and scatters each, so that a
// node may see none of them, one, or a different pair than its neighbour.
type equivocate struct{ aloof }

func (equivocate) speak(n *node, v *chain.Verified) {
	w := n.w
	w.scatter(n.offer(v))
	switch {
	case v.Step == chain.CoinFirst, v.Step == chain.CoinShare: // these have one valid value
	case v.Step.HasRounds() && v.Named() == nil:
		equivocateInRound(n, v)
	default:
		for range w.between(1, 2) {
			w.scatter(rival(n, v))
		}
	}
}

// equivocateInRound also speaks in steps that the correct node would skip, such as
// the ECHO of a value that nobody proposed.
func equivocateInRound(n *node, v *chain.Verified) {
	w := n.w
	for bit := range chain.Bottom + 1 {
		if bit.Value() != v.Value {
			w.scatter(n.forge(v.Slot, bit.Value()))
		}
		for _, slot := range binarySlots(v.Height, v.Round) {
			if w.oneIn(6) {
				w.scatter(n.forge(slot, bit.Value()))
			}
		}
	}
}

// rival returns another vote for the slot of v, or nil.
func rival(n *node, v *chain.Verified) *envelope {
	w := n.w
	if v.Step == chain.First {
		return n.forgeProposal()
	}
	if named := v.Named(); named != nil {
		if firsts := w.spoken[named.Slot]; len(firsts) > 0 {
			named = lower(pick(w, firsts), pick(w, firsts))
		}
		return n.offer(n.voter.Name(v.Step, named))
	}
	values := []chain.Hash{{}, n.tip.emptyHash, pick(w, w.nodes).input, pick(w, w.spoken[v.Slot]).Value}
	if inits := w.spoken[chain.Slot{Height: v.Height, Step: chain.Init}]; len(inits) > 0 {
		values[2] = pick(w, inits).Value
	}
	return n.forge(v.Slot, pick(w, values))
}

func lower(a, b *chain.Verified) *chain.Verified {
	if rank(b).Compare(rank(a)) < 0 {
		return b
	}
	return a
}
