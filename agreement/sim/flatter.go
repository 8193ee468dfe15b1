package sim

import "github.com/coincide-bft/coincide/chain"

// flatter tells each correct node that all the faulty members agree with it. So
// every faction is as near a quorum as it can be: this finds a threshold that is
// too low. In half of the runs it is fickle, and lets some nodes down.
type flatter struct {
	aloof
	fickle bool
	said   map[flattery]*envelope
}

type flattery struct {
	by    *node
	slot  chain.Slot
	value chain.Hash
}

func (f *flatter) speak(n *node, v *chain.Verified) {
	if ownValue(v.Step) {
		n.w.scatter(n.offer(v))
	}
}

// ownValue reports whether each member has a value of its own in a step.
func ownValue(step chain.Step) bool {
	return step == chain.First || step == chain.CoinFirst || step == chain.CoinShare
}

func (f *flatter) overhear(from *node, v *chain.Verified) {
	w := from.w
	if ownValue(v.Step) || f.fickle && w.oneIn(2) {
		return
	}
	for _, n := range w.faulty {
		key := flattery{n, v.Slot, v.Value}
		e, known := f.said[key]
		if !known {
			e = second(n, from.tip, v)
			f.said[key] = e
		}
		if e != nil {
			w.rush(e, from)
		}
	}
}

// second signs the same vote as v, which was cast in the height after tip.
func second(n *node, tip *prefix, v *chain.Verified) *envelope {
	var same *chain.Verified
	switch voter := tip.verifier.Voter(n.keys); {
	case v.Named() != nil:
		same = voter.Name(v.Step, v.Named())
	default:
		same = voter.Cast(v.Slot, v.Value)
	}
	if same == nil {
		return nil
	}
	return must(n.w.publishAt(tip, n, same))
}
