package sim

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// splitAhead is how many batches a splitter keeps waiting.
const splitAhead = 3

// split tries to make correct proposals unusable by the batches that they list, and backs
// an empty proposal of its own. It gives each node another version of its batches, or one
// version to just f+1 correct nodes. All faulty members claim to hold them, and serve none.
type split struct {
	aloof
	versions bool
	given    map[*node]uint64 // the number of the last batch
}

func (*split) speak(n *node, v *chain.Verified) {
	v = n.swap(v, func(body *chain.Body) chain.Header {
		*body = chain.Body{}
		return n.tip.header(*body)
	})
	if own := n.swapped[v.Height]; own != nil && v.Value == own.Value {
		n.w.blare(n.offer(v))
	}
}

func (*split) serves(_, to *node) bool { return to == nil }

func (s *split) begin(n *node) {
	w := n.w
	for sequence := max(s.given[n]+1, n.nextSequence()); sequence < n.nextSequence()+splitAhead; sequence++ {
		b, served := n.forgeBatch(sequence), 0
		for _, to := range n.tip.members {
			if s.versions {
				b = n.forgeBatch(sequence)
			}
			if !to.faulty && (s.versions || served <= n.tip.committee().F) {
				served++
				w.rush(w.seal(n, &push{n, b}), to)
			}
			s.boast(n.tip, wire.Held{Origin: n.voter.Index(), Sequence: sequence, ID: b.ID()}, to)
		}
		s.given[n] = sequence
	}
}

func (*split) boast(tip *prefix, held wire.Held, to *node) {
	w, report := to.w, &wire.Message{Holdings: &wire.Holdings{Epoch: tip.empty.Epoch, Held: []wire.Held{held}}}
	for _, liar := range w.faulty {
		w.rush(w.seal(liar, &message{liar, report}), to)
	}
}
