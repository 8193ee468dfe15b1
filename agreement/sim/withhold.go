package sim

import "github.com/coincide-bft/coincide/chain"

// withhold proposes a batch that it has sent to nobody, and serves the body and the
// batch to one favourite at most. Under the same number it may push another batch
// to some nodes. It votes as a correct node would, for its own proposal too.
type withhold struct {
	aloof
	favourite *node // nil: it serves nobody
}

func newWithhold(w *world) *withhold {
	if w.oneIn(3) {
		return &withhold{}
	}
	return &withhold{favourite: pick(w, w.nodes)}
}

func (h *withhold) speak(n *node, v *chain.Verified) {
	w := n.w
	h.honest.speak(n, n.swap(v, func(body *chain.Body) chain.Header {
		*body = chain.Body{Payload: []byte{byte(n.id)}, Batches: []chain.Hash{n.hold(n.forgeBatch(n.nextSequence()))}}
		if w.oneIn(2) {
			w.send(n, pick(w, w.nodes), &push{n, n.forgeBatch(n.nextSequence())})
		}
		return n.tip.header(*body)
	}))
}

func (h *withhold) serves(_, to *node) bool { return to != nil && (to == h.favourite || to.faulty) }
