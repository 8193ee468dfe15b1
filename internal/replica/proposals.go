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
	named   namedBatches
	awaited map[chain.Hash][]*proposal // the batches that are lacking, each with those that name it
	// The last vote's sender and value. A proposal is made only after the vote that
	// brings it, if at all.
	lastFrom  wire.Peer
	lastValue chain.Hash
}

// A proposal is a FIRST, with as much of its content as is held.
type proposal struct {
	height  *height
	first   *chain.Verified
	body    *chain.Body
	missing int            // how many of its batches are not held
	size    int            // of those that are
	batches []*chain.Batch // once all are
	block   *chain.Block   // that it stands for, once that is derived
	fault   error          // why it is invalid

	source     wire.Peer // whom to ask for its content
	sources    int       // how many sources it has had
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

func (r *Replica) proposal(h *height, first *chain.Verified) *proposal {
	p := h.byHash[first.Value]
	if p == nil {
		if h.byHash == nil {
			h.byHash = map[chain.Hash]*proposal{}
		}
		if p = (&proposal{height: h, first: first}); r.rules().Overlap == 1 {
			p.fault = r.state.CheckHeader(first.Header)
		}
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
	for _, p := range r.incomplete(r.heights...) {
		if p.body == nil && p.first.Header.BodyRoot == root {
			r.keepBody(p.height.number, root, body)
		}
	}
}

// gather looks for a proposal's body and batches, and checks them against the chain.
func (r *Replica) gather(p *proposal) content {
	if p.fault == nil && p.body == nil {
		body, held := r.bodies[p.height.number][p.first.Header.BodyRoot]
		if !held {
			return lacking
		}
		if p.body, p.fault = &body, r.limits().CheckBody(body); p.fault == nil {
			r.listMissing(p)
		}
	}
	switch {
	case p.fault != nil, p.batches != nil:
	case p.size > r.limits().BlockBytes:
		p.fault = fmt.Errorf("the block has more than the limit of %d bytes", r.limits().BlockBytes)
	case p.missing > 0:
		return lacking
	default:
		p.batches = make([]*chain.Batch, len(p.body.Batches))
		for i, id := range p.body.Batches {
			p.batches[i] = p.height.named.byID[id]
		}
		p.fault = r.checkBatches(p.batches)
	}
	if p.fault != nil {
		return invalid
	}
	return complete
}

// checkBatches passes over their numbers where heights overlap: those are derived.
func (r *Replica) checkBatches(batches []*chain.Batch) error {
	if r.rules().Overlap == 1 {
		return r.state.CheckBatches(batches)
	}
	for _, b := range batches {
		if _, member := r.state.Current().Index(b.Origin()); !member {
			return fmt.Errorf("batch %v: %w", b.ID(), chain.ErrUnknownOrigin)
		}
	}
	return nil
}

func (r *Replica) listMissing(p *proposal) {
	h := p.height
	for _, id := range p.body.Batches {
		if b := r.findBatch(id); b != nil {
			h.named.add(b)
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

// awaited reports whether any proposal lacks a batch, and whether one that may still be valid does.
func (r *Replica) awaited(id chain.Hash) (named, needed bool) {
	for _, h := range r.heights {
		named = named || h.awaited[id] != nil
		needed = needed || slices.ContainsFunc(h.awaited[id], func(p *proposal) bool { return p.size <= r.limits().BlockBytes })
	}
	return named, needed
}

// arrived gives a batch to the proposals that lack it.
func (r *Replica) arrived(b *chain.Batch) {
	for _, h := range r.heights {
		for _, p := range h.awaited[b.ID()] {
			p.missing, p.size = p.missing-1, p.size+b.Size()
			h.named.add(b)
		}
		delete(h.awaited, b.ID())
	}
}

// judge tells a height's machine which of the proposals that matter are usable.
func (r *Replica) judge(h *height) {
	for first := range h.machine.Wanted() {
		switch p := r.proposal(h, first); r.gather(p) {
		case lacking:
			p.fetchSoon()
		case invalid:
			p.verdict(p.fault)
		case complete:
			if !r.awaitClock(p) {
				r.judgeState(p)
			}
		}
	}
}

// judgeState checks what only the application knows: the digest and the payload.
func (r *Replica) judgeState(p *proposal) {
	h := p.height
	if !r.appReady(h) {
		h.blocked = true
		return
	}
	switch digest, _ := r.app.digestFor(h.number); {
	case digest != p.first.Header.Digest:
		p.verdict(errWrongDigest)
	case r.app.Kind != Builder:
		p.verdict(nil)
	case !p.validating:
		p.validating = true
		r.app.ask(Call{Kind: Validate, Height: h.number, Proposal: p.first.Value, Block: new(*r.blockOf(p))})
	}
}

func (p *proposal) verdict(fault error) {
	p.height.usable = p.height.usable || fault == nil
	p.height.machine.Judge(p.first.Value, fault == nil)
}
