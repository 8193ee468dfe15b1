package node

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
)

// A proposal is a FIRST that a kept vote names, with as much of its content as is held.
type proposal struct {
	first      *chain.Verified
	source     peer.ID // whom to ask for its content
	sources    int     // how many it has had
	body       *chain.Body
	batches    []*chain.Batch // once all are held
	lacks      []chain.Hash   // the batches that are not
	fault      error          // why it is invalid
	askedBody  bool
	validating bool // the application has been asked about the payload
	stored     bool
}

type content uint8

const (
	lacking content = iota
	complete
	invalid
)

func (e *engine) proposal(first *chain.Verified) *proposal {
	p := e.height.proposals[first.Value]
	if p == nil {
		p = &proposal{first: first, fault: e.state.CheckHeader(first.Header)}
		e.height.proposals[first.Value] = p
	}
	return p
}

func (e *engine) keepBody(height uint64, root chain.Hash, body chain.Body) {
	if e.bodies[height] == nil {
		e.bodies[height] = map[chain.Hash]chain.Body{}
	}
	e.bodies[height][root] = body
}

// gather looks for a proposal's body and batches, and checks them against the chain.
func (e *engine) gather(p *proposal) content {
	if p.fault == nil && p.body == nil {
		body, held := e.bodies[e.height.number][p.first.Header.BodyRoot]
		if !held {
			return lacking
		}
		p.body, p.fault = &body, e.limits.CheckBody(body)
	}
	if p.fault == nil && p.batches == nil {
		if e.gatherBatches(p); p.fault == nil && p.batches == nil {
			return lacking
		}
	}
	if p.fault != nil {
		return invalid
	}
	return complete
}

func (e *engine) gatherBatches(p *proposal) {
	batches, size := make([]*chain.Batch, 0, len(p.body.Batches)), 0
	p.lacks = p.lacks[:0]
	for _, id := range p.body.Batches {
		if b := e.pool.Get(id); b != nil {
			batches, size = append(batches, b), size+b.Size()
		} else {
			p.lacks = append(p.lacks, id)
		}
	}
	switch {
	case size > e.limits.BlockBytes:
		p.fault = fmt.Errorf("the block has more than the limit of %d bytes", e.limits.BlockBytes)
	case len(p.lacks) == 0:
		p.batches, p.fault = batches, e.state.CheckBatches(batches)
	}
}

// judge tells the machine which of the proposals that matter are usable.
func (e *engine) judge() {
	for first := range e.height.machine.Wanted() {
		p := e.proposal(first)
		switch e.gather(p) {
		case lacking:
			e.fetchSoon(p)
		case invalid:
			e.verdict(p, p.fault)
		case complete:
			e.judgeState(p)
		}
	}
}

// judgeState checks what only the application knows: the digest and the payload.
func (e *engine) judgeState(p *proposal) {
	digest, known := e.digestFor(e.height.number)
	builder, builds := e.cfg.App.(Builder)
	switch {
	case !known || builds && !e.app.at(e.height.number-1):
		e.height.blocked = true
	case digest != p.first.Header.Digest:
		e.verdict(p, errors.New("its state digest is not this node's"))
	case !builds:
		e.verdict(p, nil)
	case !p.validating:
		p.validating = true
		e.ask(func(height uint64) func() {
			err := builder.ValidatePayload(e.ctx, height, p.body.Payload)
			return func() { e.verdict(p, err) }
		})
	}
}

func (e *engine) verdict(p *proposal, fault error) {
	if fault != nil {
		e.log.Debug("a proposal is not usable", "height", e.height.number, "proposer", p.first.Signer, "reason", fault)
	}
	e.height.usable = e.height.usable || fault == nil
	e.height.machine.Judge(p.first.Value, fault == nil)
}

// begin starts the height if there is a reason to, and reports whether it did.
func (e *engine) begin() bool {
	h := e.height
	if h.machine.Started() || h.building || !e.speaking() || !h.usable && !e.pool.Ready() && !e.state.Changing() {
		return false
	}
	_, known := e.digestFor(h.number)
	builder, builds := e.cfg.App.(Builder)
	switch {
	case !known || builds && !e.app.at(h.number-1):
		h.blocked = true
		return false
	case !builds || !h.voter.Seated(chain.Slot{Height: h.number, Step: chain.First}):
		e.propose(nil)
		return true
	}
	h.building = true
	e.ask(func(height uint64) func() {
		payload, err := builder.BuildPayload(e.ctx, height)
		if err == nil {
			err = e.limits.CheckBody(chain.Body{Payload: payload})
		}
		if err != nil {
			e.fail(fmt.Errorf("the application could not build block %d: %w", height, err))
		}
		payload = append([]byte(nil), payload...)
		return func() { e.propose(payload) }
	})
	return false
}

func (e *engine) propose(payload []byte) {
	body := chain.Body{Payload: payload}
	for _, b := range e.pool.Pick() {
		body.Batches = append(body.Batches, b.ID())
	}
	header := e.state.Header(body)
	header.Digest, _ = e.digestFor(e.height.number)
	header.Time = time.Now().UnixMilli()
	e.keepBody(e.height.number, header.BodyRoot, body)
	e.height.machine.Start(header)
}
