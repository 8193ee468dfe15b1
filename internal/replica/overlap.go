package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
)

// minOverlapTrip is the shortest round trip for which overlapping is worth its votes.
const minOverlapTrip = 8 * time.Millisecond

// lastStartable returns the last height that may start. While a change is pending that is the
// next one, since the members of later ones may depend on blocks to come.
func (r *Replica) lastStartable() uint64 {
	if r.state.Pending() != nil {
		return r.state.Tip().Height + 1
	}
	return r.state.Tip().Height + uint64(r.rules().Overlap)
}

// open returns the height with a number, or nil if the node has not entered it or has left it.
func (r *Replica) open(number uint64) *height {
	if i := number - r.height.number; i < uint64(len(r.heights)) {
		return r.heights[i]
	}
	return nil
}

// before returns the open heights below one.
func (r *Replica) before(h *height) []*height { return r.heights[:h.number-r.height.number] }

// inTurn reports whether the node has had its turn in SECOND in the height before, if
// that is still open.
func (r *Replica) inTurn(h *height) bool {
	return h == r.height || r.open(h.number-1).machine.Seconded()
}

// worthStarting reports whether there is a reason to start a height. When to start a later
// one is each node's own judgement, which no other member can overrule.
func (r *Replica) worthStarting(h *height) bool {
	switch {
	case h.number > r.lastStartable() || !r.inTurn(h) || h != r.height && !r.worthOverlapping(h):
		return false
	case slices.ContainsFunc(r.heights[len(r.before(h)):], func(later *height) bool { return later.usable }):
		return true
	case h == r.height:
		return r.hasWork()
	}
	listable := r.lister()
	return r.pool.Ready(r.inFlight(h, listable), listable)
}

// farApart reports whether the node's steps mostly wait for messages to cover a distance,
// and not for a CPU or a full link.
func (r *Replica) farApart() bool {
	u := &r.uplink
	return !u.busy() && u.roundTrip >= max(minOverlapTrip, 2*r.repair.pace/3, 4*u.jitter)
}

// worthOverlapping is false where more votes would only lengthen the steps.
// The heights in flight start at even intervals, which shortens the longest wait for one.
func (r *Replica) worthOverlapping(h *height) bool {
	if !r.cfg.Patient {
		return true
	}
	interval := min(min(r.took[0], r.took[1])/time.Duration(r.rules().Overlap)*15/16, r.uplink.roundTrip)
	return r.farApart() && r.out.due(r.open(h.number-1).started.Add(interval))
}

// inFlight returns the batches that the heights before one will probably commit, as
// far as this node may list them too. A faulty proposer may have shown them to it alone.
func (r *Replica) inFlight(h *height, listable mempool.Listable) []*chain.Batch {
	var listed []*chain.Batch
	for _, earlier := range r.before(h) {
		if first := earlier.machine.Leading(); first != nil {
			if p := r.proposal(earlier, first); r.gather(p) == complete {
				listed = append(listed, p.batches...)
			}
		}
	}
	if len(listed) == 0 {
		return nil
	}
	committable := r.state.Derive(new(chain.Header), nil, listed).Batches
	cut := map[chain.PublicKey]bool{}
	return slices.DeleteFunc(committable, func(b *chain.Batch) bool {
		cut[b.Origin()] = cut[b.Origin()] || r.inventory.lacked(b) || !listable(b, r.pool.Contests(b))
		return cut[b.Origin()]
	})
}

// derive gives the next height the header that its QC stands for, and reports whether it
// has just done so.
func (r *Replica) derive() bool {
	first := r.height.machine.Underived()
	if first == nil {
		return false
	}
	b := r.blockOf(r.proposal(r.height, first))
	if b != nil {
		r.height.machine.Derive(b.Hash())
	}
	return b != nil
}

// blockOf returns the block that a proposal of the next height stands for, or nil if it
// is invalid or its content is still to come.
func (r *Replica) blockOf(p *proposal) *chain.Block {
	switch r.gather(p) {
	case lacking:
		p.fetchSoon()
	case complete:
		if p.block == nil {
			p.block = r.state.Derive(p.first.Header, p.body.Payload, p.batches)
		}
	case invalid:
	}
	return p.block
}
