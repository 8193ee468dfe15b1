package sim

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// forgeries is what the adversary keeps beside a node, for the height that it is at.
type forgeries struct {
	bodies  map[chain.Hash]*chain.Body // of its proposals, by root
	batches map[chain.Hash]*chain.Batch
	drafted chain.Body                 // of the proposal that its replica made
	swapped map[uint64]*chain.Verified // the FIRST that it sent in place of that, by height
	heard   []*chain.Verified
}

func (f *forgeries) keepBody(root chain.Hash, body *chain.Body) {
	if f.bodies == nil {
		f.bodies = map[chain.Hash]*chain.Body{}
	}
	f.bodies[root], f.drafted = body, *body
}

// voteForm is what makes a binary vote well formed or not.
type voteForm struct {
	protocol chain.Protocol
	step     chain.Step
	value    chain.Hash
}

// forge signs any value with a faulty node's key. It returns nil if the node has no
// seat, or if the verifier refuses the vote.
func (n *node) forge(slot chain.Slot, value chain.Hash) *envelope {
	form := voteForm{n.w.genesis.Protocol, slot.Step, value}
	if n.w.refused[form] {
		return nil
	}
	v := n.voter.Cast(slot, value)
	e := n.offer(v)
	if _, isBit := chain.BitOf(value); v != nil && e == nil && isBit {
		n.w.refused[form] = true
	}
	return e
}

// offer publishes a faulty node's vote, which may be nil or invalid.
func (n *node) offer(v *chain.Verified) *envelope {
	if v == nil {
		return nil
	}
	e, _ := n.w.publish(n, v) // a refused vote reaches nobody
	return e
}

// forgeBatch signs a batch that the node's replica knows nothing of.
func (n *node) forgeBatch(sequence uint64) *chain.Batch {
	tx := chain.NewTx([]byte{byte(n.w.rand.Uint32()), byte(n.w.rand.Uint32()), byte(n.w.rand.Uint32())})
	return chain.NewBatch(n.tip.empty.ChainID, n.keys, sequence, []chain.Tx{tx}, nil)
}

// nextSequence returns the number that the node's next batch needs.
func (n *node) nextSequence() uint64 { return n.tip.state.Sequence(n.keys.SigningPublic()) + 1 }

// hold keeps a forged batch, to serve on request, and returns its id.
func (n *node) hold(b *chain.Batch) chain.Hash {
	if n.batches == nil {
		n.batches = map[chain.Hash]*chain.Batch{}
	}
	n.batches[b.ID()] = b
	return b.ID()
}

// propose signs a header and keeps its body. It returns nil if the node has no seat.
func (n *node) propose(header chain.Header, body chain.Body) *chain.Verified {
	n.keepBody(header.BodyRoot, &body)
	return n.voter.Propose(header)
}

// proposeInstead is propose for the proposal that the node will back in its height.
func (n *node) proposeInstead(header chain.Header, body chain.Body) *chain.Verified {
	if n.swapped == nil {
		n.swapped = map[uint64]*chain.Verified{}
	}
	n.swapped[header.Height] = n.propose(header, body)
	return n.swapped[header.Height]
}

// forgeProposal signs one more proposal, valid and unlike any other.
func (n *node) forgeProposal() *envelope {
	body := n.drafted
	body.Payload = []byte{byte(n.w.rand.Uint32()), byte(n.w.rand.Uint32())}
	return n.offer(n.propose(n.tip.header(body), body))
}

// swap returns the vote that the node would have cast, had it made draft's proposal and
// taken that to be usable.
func (n *node) swap(v *chain.Verified, draft func(body *chain.Body) chain.Header) *chain.Verified {
	switch own := n.swapped[v.Height]; {
	case v.Step == chain.First:
		body := chain.Body{Batches: slices.Clone(n.drafted.Batches)}
		header := draft(&body)
		return n.proposeInstead(header, body)
	case (v.Step == chain.Second || v.Step == chain.Init) && own != nil && own.Ticket().Compare(v.Ticket()) <= 0:
		if named := n.voter.Name(v.Step, own); named != nil { // a bound seat may not hold for that
			return named
		}
	}
	return v
}

// serveForged answers a request for what the node's replica does not have.
func (n *node) serveForged(to *node, want wire.Want) {
	if want.Empty() || to != n && !n.conduct.serves(n, to) {
		return
	}
	send := func(e event) { n.w.queue.push(1, delivery{n.w.seal(n, e), int32(to.id), 0}) }
	for _, root := range want.Bodies {
		if body := n.bodies[root]; body != nil {
			send(&message{n, &wire.Message{Bodies: []chain.Body{*body}}})
		}
	}
	for _, id := range want.Batches {
		if b := n.batches[id]; b != nil {
			send(&push{n, b})
		}
	}
}

// overheard notes a vote that a faulty node's replica has taken.
func (h *host) overheard(v *chain.Verified, body *chain.Body) {
	if v.Named() != nil {
		h.heard = append(h.heard, v.Named())
	}
	if h.heard = append(h.heard, v); body != nil && v.Height <= h.disk.tip.reach() {
		h.disk.bodies = append(h.disk.bodies, storedBody{v.Height, *body})
	}
}

// ownUp keeps a faulty node's replica from falling silent when it meets a forgery. It
// starts the replica again, from a disk that has all the votes that it has heard.
func (h *host) ownUp() {
	var later []*chain.Verified
	reach := h.disk.tip.reach()
	for _, v := range h.disk.votes {
		reach = max(reach, v.Height)
	}
	for _, v := range h.heard {
		switch tip := h.disk.tip; {
		case v.Height > tip.height && v.Height <= reach && v.Epoch == tip.empty.Epoch:
			h.disk.votes = append(h.disk.votes, v)
		case v.Height > reach && v.Signer != h.voter.Index():
			later = append(later, v)
		}
	}
	h.heard, h.disk.guard.SilentThrough = nil, 0
	h.boot()
	for _, v := range later {
		h.addVote(h.node, wire.Gossiped, v, nil)
	}
}

// skipGuard feeds a faulty node's replica the answers that it would wait for.
func (h *host) skipGuard() {
	for _, n := range h.tip.members[:min(len(h.tip.members), h.replica.Status().Need+1)] {
		if n != h.node {
			h.replica.Receive(n.peer, &wire.Message{Recalled: true, Tip: new(wire.Tip)})
		}
	}
}
