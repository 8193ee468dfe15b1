package sim

import "github.com/coincide-bft/coincide/chain"

// withhold proposes a batch that it has sent to nobody, and serves the body and the
// batch to one favourite at most. Under the same number it may push another batch
// to some nodes. It votes as a correct node would, for its own proposal too.
type withhold struct {
	honest
	favourite *node // nil: it serves nobody
}

func newWithhold(w *world) *withhold {
	if w.oneIn(3) {
		return &withhold{}
	}
	return &withhold{favourite: pick(w, w.nodes)}
}

func (*withhold) draft(n *node, body *chain.Body) chain.Header {
	w := n.w
	*body = chain.Body{Payload: []byte{byte(n.id)}}
	// Its approvals of a change take the numbers of its batches.
	if w.motions == nil {
		sequence := n.tip.state.Sequence(n.keys.SigningPublic()) + 1
		secret := n.newBatch(sequence, nil)
		n.learnBatches(batches{secret})
		body.Batches = []chain.Hash{secret.ID()}
		if w.oneIn(2) {
			w.send(n, pick(w, w.nodes), batches{n.newBatch(sequence, nil)})
		}
	}
	return n.tip.header(*body)
}

func (h *withhold) serves(_, to *node) bool { return to != nil && (to == h.favourite || to.faulty) }
