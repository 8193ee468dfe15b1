package replica

import (
	"errors"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// proposals is those of a height that have mattered: the machine wanted them judged, or
// the node voted for them.
type proposals struct {
	byHash  map[chain.Hash]*proposal
	awaited map[chain.Hash][]*proposal // the batches that are lacking, each with those that name it
	// The last vote's sender and value. A proposal is made only after the vote that
	// brings it, if at all.
	lastFrom  wire.Peer
	lastValue chain.Hash
}

// A proposal is a FIRST, with as much of its content as is held.
type proposal struct {
	first   *chain.Verified
	body    *chain.Body
	missing int            // how many of its batches are not held
	size    int            // of those that are
	batches []*chain.Batch // once all are
	fault   error          // why it is invalid

	source     wire.Peer // whom to ask for its content
	sources    int       // how many it has had
	askedBody  bool
	askedAll   bool // for the batches
	validating bool // the application has been asked about the payload
	refused    bool // by the application
	stored     bool
}

type content uint8

const (
	lacking content = iota
	complete
	invalid
)

var errWrongDigest = errors.New("its state digest is not this node's")

func (r *Replica) proposal(first *chain.Verified) *proposal {
	h := r.height
	p := h.byHash[first.Value]
	if p == nil {
		if h.byHash == nil {
			h.byHash = map[chain.Hash]*proposal{}
		}
		p = &proposal{first: first, fault: r.state.CheckHeader(first.Header)}
		if h.byHash[first.Value] = p; h.lastValue == first.Value {
			h.namedBy(h.lastFrom, first.Value)
		}
	}
	return p
}

func (r *Replica) keepBody(height uint64, root chain.Hash, body chain.Body) {
	if r.bodies[height] == nil {
		r.bodies[height] = map[chain.Hash]chain.Body{}
	}
	r.bodies[height][root] = body
}

// AddBody keeps a body, whose root the driver has worked out, if a proposal lacks it.
func (r *Replica) AddBody(root chain.Hash, body chain.Body) {
	for _, p := range r.incomplete() {
		if p.body == nil && p.first.Header.BodyRoot == root {
			r.keepBody(r.height.number, root, body)
		}
	}
}

// gather looks for a proposal's body and batches, and checks them against the chain.
func (r *Replica) gather(p *proposal) content {
	if p.fault == nil && p.body == nil {
		body, held := r.bodies[r.height.number][p.first.Header.BodyRoot]
		if !held {
			return lacking
		}
		if p.body, p.fault = &body, r.cfg.Limits.CheckBody(body); p.fault == nil {
			r.listMissing(p)
		}
	}
	switch {
	case p.fault != nil, p.batches != nil:
	case p.size > r.cfg.Limits.BlockBytes:
		p.fault = fmt.Errorf("the block has more than the limit of %d bytes", r.cfg.Limits.BlockBytes)
	case p.missing > 0:
		return lacking
	default:
		p.batches = make([]*chain.Batch, len(p.body.Batches))
		for i, id := range p.body.Batches {
			p.batches[i] = r.pool.Get(id)
		}
		p.fault = r.state.CheckBatches(p.batches)
	}
	if p.fault != nil {
		return invalid
	}
	return complete
}

func (r *Replica) listMissing(p *proposal) {
	h := r.height
	for _, id := range p.body.Batches {
		if b := r.pool.Get(id); b != nil {
			p.size += b.Size()
			continue
		}
		if h.awaited == nil {
			h.awaited = map[chain.Hash][]*proposal{}
		}
		h.awaited[id] = append(h.awaited[id], p)
		p.missing++
	}
}

// awaits reports whether a proposal that may still be valid lacks a batch.
func (ps *proposals) awaits(id chain.Hash, blockBytes int) bool {
	return slices.ContainsFunc(ps.awaited[id], func(p *proposal) bool { return p.size <= blockBytes })
}

// arrived takes note of a batch that has come into the pool.
func (ps *proposals) arrived(b *chain.Batch) {
	for _, p := range ps.awaited[b.ID()] {
		p.missing, p.size = p.missing-1, p.size+b.Size()
	}
	delete(ps.awaited, b.ID())
}

// judge tells the machine which of the proposals that matter are usable.
func (r *Replica) judge() {
	for first := range r.height.machine.Wanted() {
		switch p := r.proposal(first); r.gather(p) {
		case lacking:
			r.fetchSoon(p)
		case invalid:
			r.verdict(p, p.fault)
		case complete:
			r.judgeState(p)
		}
	}
}

// judgeState checks what only the application knows: the digest and the payload.
func (r *Replica) judgeState(p *proposal) {
	h := r.height
	if !r.appReady() {
		h.blocked = true
		return
	}
	switch digest, _ := r.app.digestFor(h.number); {
	case digest != p.first.Header.Digest:
		r.verdict(p, errWrongDigest)
	case r.app.Kind != Builder:
		r.verdict(p, nil)
	case !p.validating:
		p.validating = true
		r.app.ask(Call{Kind: Validate, Height: h.number, Proposal: p.first.Value, Payload: p.body.Payload})
	}
}

func (r *Replica) verdict(p *proposal, fault error) {
	r.height.usable = r.height.usable || fault == nil
	r.height.machine.Judge(p.first.Value, fault == nil)
}
