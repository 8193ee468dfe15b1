package sim

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// carriedBodies is about how many of the lowest FIRSTs travel with their bodies.
const carriedBodies = 16

// A proposal is a header's body, with as many of its batches as the sender had.
type proposal struct {
	hash    chain.Hash
	height  uint64
	body    chain.Body
	batches []*chain.Batch
}

func (p *proposal) reach(n *node) bool { return n.learnProposal(p) }

func (n *node) learnProposal(p *proposal) bool {
	if p.height <= n.tip.height {
		return false
	}
	learnt := n.learnBatches(p.batches)
	if n.bodies[p.hash] == nil {
		n.bodies[p.hash], learnt = p, true
	}
	return learnt
}

// batches is a push of batches.
type batches []*chain.Batch

func (b batches) reach(n *node) bool { return n.learnBatches(b) }

func (n *node) learnBatches(offered []*chain.Batch) (learnt bool) {
	for _, b := range offered {
		if n.spent(b) || slices.Contains(n.pool, b) {
			continue
		}
		at := len(n.pool)
		for at > 0 && n.pool[at-1].Sequence() > b.Sequence() {
			at--
		}
		n.pool, learnt = slices.Insert(n.pool, at, b), true
	}
	return learnt
}

func (n *node) spent(b *chain.Batch) bool { return b.Sequence() <= n.tip.state.Sequence(b.Origin()) }

// holdings returns what the node holds of a proposal, or nil without its body.
func (n *node) holdings(hash chain.Hash) (p *proposal, whole bool) {
	known := n.bodies[hash]
	if known == nil {
		return nil, false
	}
	p = &proposal{hash: hash, height: known.height, body: known.body}
	for _, id := range p.body.Batches {
		if i := slices.IndexFunc(n.pool, func(b *chain.Batch) bool { return b.ID() == id }); i >= 0 {
			p.batches = append(p.batches, n.pool[i])
		}
	}
	return p, len(p.batches) == len(p.body.Batches)
}

func (n *node) save(hash chain.Hash) {
	if slices.ContainsFunc(n.saved, func(p *proposal) bool { return p.hash == hash }) {
		return
	}
	if p, whole := n.holdings(hash); whole {
		n.saved = append(n.saved, p)
	}
}

func (n *node) bodyToCarry(v *chain.Verified) *proposal {
	if v.Step != chain.First || n.bodies[v.Value] == nil {
		return nil
	}
	ticket := v.Ticket()
	rank := float64(binary.BigEndian.Uint64(ticket[:])) / math.MaxUint64 * float64(n.tip.committee().Lambda)
	if rank > carriedBodies || !n.conduct.serves(n, nil) {
		return nil
	}
	return &proposal{hash: v.Value, height: v.Height, body: n.bodies[v.Value].body}
}

// weigh judges the proposals that the machine wants, fetches what it lacks of them,
// and starts the height if it is time. It reports whether it told the machine anything.
func (n *node) weigh() (told bool) {
	if n.height == nil || n.down {
		return false
	}
	usable := false
	for first := range n.height.Wanted() {
		p, whole := n.holdings(first.Value)
		if !whole {
			n.fetch(first)
			continue
		}
		good := n.tip.check(first.Header, p.body, p.batches) == nil
		n.height.Judge(first.Value, good)
		told, usable = true, usable || good
	}
	if n.voter == nil || n.height.Started() {
		return told
	}
	body := n.draft()
	if !usable && len(body.Batches) == 0 && !n.tip.state.Changing() {
		return told
	}
	n.height.Start(n.propose(body))
	return true
}

// draft lists the batches that could be committed next.
func (n *node) draft() (body chain.Body) {
	var taken []*chain.Batch
	for _, b := range n.pool {
		if len(taken) < n.w.genesis.Limits.BlockBatches && n.tip.state.CheckBatches(append(taken, b)) == nil {
			taken, body.Batches = append(taken, b), append(body.Batches, b.ID())
		}
	}
	return body
}

// propose returns the header with which to start, and keeps the body under the
// hash that the header will have once it is signed.
func (n *node) propose(body chain.Body) chain.Header {
	header := n.conduct.draft(n, &body)
	if first := n.voter.Propose(header); first != nil {
		n.learnProposal(&proposal{hash: first.Value, height: header.Height, body: body})
	}
	return header
}

// fetch asks the proposer, and whoever last spoke. Repair asks the others.
func (n *node) fetch(first *chain.Verified) {
	if n.asked[first.Value] {
		return
	}
	n.asked[first.Value] = true
	proposer, ask := n.tip.members[first.Signer], n.w.seal(n, &request{n, first.Value})
	n.w.post(ask, proposer, 0)
	if n.source != nil && n.source != proposer {
		n.w.post(ask, n.source, 0)
	}
}

type request struct {
	from *node
	hash chain.Hash
}

func (r *request) reach(n *node) bool {
	n.serve(r.from, r.hash)
	return false
}

// serve hands out a proposal, if one of the votes that the node keeps names it.
func (n *node) serve(to *node, hash chain.Hash) {
	if n.height == nil || n.height.Proposal(hash) == nil {
		return
	}
	if p, _ := n.holdings(hash); p != nil && n.conduct.serves(n, to) {
		n.w.send(n, to, p)
	}
}

// decidedBlock returns the block that was decided, or nil while a part is missing.
func (n *node) decidedBlock() *chain.Block {
	d := n.decision
	if d.Value == n.tip.emptyHash {
		return &chain.Block{Header: n.tip.empty, Certificate: d.Certificate, NewSet: n.tip.newSet()}
	}
	first := n.height.Proposal(d.Value)
	p, whole := n.holdings(d.Value)
	if first == nil || !whole {
		return nil
	}
	return &chain.Block{Header: *first.Header, Payload: p.body.Payload, Batches: p.batches, Certificate: d.Certificate, NewSet: n.tip.newSet()}
}

// check reports why a proposal may not follow l.
func (l *link) check(h *chain.Header, body chain.Body, batches []*chain.Batch) error {
	if h.Proposed() && h.Digest != l.digest() {
		return errors.New("its state digest is wrong")
	}
	if body.Root() != h.BodyRoot {
		return errors.New("its body is another header's")
	}
	return errors.Join(l.state.CheckHeader(h), l.limits.CheckBody(body), l.state.CheckBatches(batches))
}
