package sim

import (
	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
)

// rush is the adaptive adversary of DP. It starts with no members. Having seen a
// committee's flips, it corrupts just enough of the majority to give half of the
// nodes each side of the coin. Its members say nothing else.
type rush struct{ honest }

func (rush) speak(*node, *chain.Verified) {}

// rushCoin is called when a round's votes are made, and none has left its node.
func (w *world) rushCoin(outputs []agreement.Output) {
	var (
		slot   chain.Slot
		owned  []*node
		honest [2][]*node // by their flips
	)
	for id, out := range outputs {
		for _, v := range out.Send {
			switch bit, _ := chain.BitOf(v.Value); {
			case v.Step != chain.DPFlip:
			case w.nodes[id].faulty:
				slot, owned = v.Slot, append(owned, w.nodes[id])
			default:
				slot, honest[bit] = v.Slot, append(honest[bit], w.nodes[id])
			}
		}
	}
	// The coin is 1 if the sum is at least 0. A member taken from the majority
	// moves the sum by one, and widens the adversary's reach by one.
	sum, majority := len(honest[1])-len(honest[0]), honest[1]
	gap := sum + 1 - len(owned)
	if sum < 0 {
		gap, majority = -sum-len(owned), honest[0]
	}
	needed := max(gap+1, 0) / 2
	if needed > min(w.genesis.Committee.F-len(w.faulty), len(majority)) {
		return
	}
	for _, n := range majority[:needed] {
		w.corrupt(n)
	}
	w.splitCoin(slot, append(owned, majority[:needed]...))
}

func (w *world) splitCoin(slot chain.Slot, flippers []*node) {
	for _, n := range flippers {
		flips := [2]*envelope{n.forge(slot, chain.Zero.Value()), n.forge(slot, chain.One.Value())}
		side := 0
		for _, to := range w.nodes {
			if !to.faulty {
				w.rush(flips[side], to)
				side = 1 - side
			}
		}
	}
}
