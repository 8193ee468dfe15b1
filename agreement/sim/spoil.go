package sim

import "github.com/coincide-bft/coincide/chain"

// spoil works towards an empty block with valid votes that never contradict each
// other. It shows its ticket and coin value late and to some nodes only, names its
// own proposal, and is the first to say that it has no QC and to raise the alert.
type spoil struct{ aloof }

func (spoil) speak(n *node, v *chain.Verified) {
	w := n.w
	switch {
	case ownValue(v.Step):
		if e := n.offer(v); w.oneIn(2) {
			w.scatter(e)
		}
	case v.Named() != nil:
		w.blare(n.offer(n.voter.Name(v.Step, ownFirst(n, v.Named()))))
	case v.Step.Phase() == chain.PhaseConverge:
		w.blare(n.forge(v.Slot, chain.Hash{}))
	case v.Step == chain.Decide && n.host != nil:
		w.blare(n.forge(v.Slot, n.tip.emptyHash))
	case v.Step.HasRounds():
		w.blare(n.forge(v.Slot, chain.One.Value()))
	default:
		w.blare(n.forge(v.Slot, chain.Hash{0: 0xff, 1: byte(n.id)}))
	}
}

// ownFirst returns the FIRST of n in the slot of another, or else that other.
func ownFirst(n *node, other *chain.Verified) *chain.Verified {
	for _, first := range n.w.spoken[other.Slot] {
		if first.Signer == n.voter.Index() {
			return first
		}
	}
	return other
}
