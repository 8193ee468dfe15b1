package sim

import (
	"slices"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
)

// timedRepairs is how often a node repairs by its own timer in one height. Later
// repairs wait until the network is quiet, so that a stall is seen to be one.
const timedRepairs = 3

type repairs struct {
	repairAfter int // ticks that a node waits in a height before it repairs
	learnt      int // events from which a correct node learnt something
	swept       int // learnt, at the last sweep
	fanout      int
}

func (w *world) planRepairs() {
	w.repairAfter = w.between(40, 600)
	if w.genesis.Committee.Sampled() {
		w.repairAfter = w.between(400, 1000)
	}
}

// sweep makes every unfinished node repair, with more peers each time that this
// brings nothing. It reports false once all have tried all in vain.
func (w *world) sweep() bool {
	switch {
	case w.learnt != w.swept:
		w.swept, w.fanout = w.learnt, 1
	case w.fanout >= len(w.nodes):
		return false
	default:
		w.fanout = min(4*max(w.fanout, 1), len(w.nodes))
	}
	w.log(nil, "the network is quiet; each waiting node repairs with %d", w.fanout)
	for _, n := range w.nodes {
		if !n.faulty && !n.done {
			n.repair(w.fanout)
		}
	}
	return true
}

// overdue is the timer of a node that has waited long in a height.
type overdue struct {
	height uint64
	tries  int
}

func (o *overdue) reach(n *node) bool {
	if n.done || n.tip.height+1 != o.height {
		return false
	}
	n.repair(1)
	if o.tries++; o.tries < timedRepairs {
		n.w.timer(n, n.w.repairAfter<<o.tries, o)
	}
	return false
}

func (n *node) repair(peers int) {
	w := n.w
	e, start := w.seal(n, n.summarize(true)), w.rand.IntN(len(w.nodes))
	for i := range peers {
		w.post(e, w.nodes[(start+i)%len(w.nodes)], 0)
	}
}

// A summary tells a peer what a node holds.
type summary struct {
	from    *node
	opening bool // it asks for the peer's in return
	tip     uint64
	votes   agreement.Summary
	batches []*chain.Batch // standing for their ids
	wanted  []chain.Hash
}

func (n *node) summarize(opening bool) *summary {
	s := &summary{from: n, opening: opening, tip: n.tip.height, batches: slices.Clone(n.pool)}
	if n.machine != nil {
		s.votes = n.machine.Summary()
	}
	if n.height != nil {
		for first := range n.height.Wanted() {
			s.wanted = append(s.wanted, first.Value)
		}
	}
	return s
}

func (s *summary) reach(n *node) bool {
	w := n.w
	if s.opening && s.tip >= n.tip.height && !n.done {
		w.send(n, s.from, n.summarize(false))
	}
	switch {
	case n.faulty: // no help, and no leak of the votes that it chose not to send
	case s.tip < n.tip.height:
		final := &handover{from: n}
		for l := n.tip; l.height > s.tip; l = l.parent {
			final.blocks = append(final.blocks, l.block)
		}
		slices.Reverse(final.blocks)
		w.send(n, s.from, final)
	case s.tip == n.tip.height && n.machine != nil && slices.Contains(n.tip.members, s.from):
		n.supply(s)
	}
	return false
}

// supply sends what the owner of a summary lacks in this height.
func (n *node) supply(s *summary) {
	missing := &supplies{from: n, votes: n.machine.Lacking(s.votes)}
	for _, b := range n.pool {
		if !slices.Contains(s.batches, b) {
			missing.batches = append(missing.batches, b)
		}
	}
	if len(missing.votes)+len(missing.batches) > 0 {
		n.w.send(n, s.from, missing)
	}
	for _, hash := range s.wanted {
		n.serve(s.from, hash)
	}
}

type supplies struct {
	from    *node
	votes   []*chain.Verified
	batches []*chain.Batch
}

func (s *supplies) reach(n *node) bool {
	added := 0
	for _, v := range s.votes {
		// The real node asks Needs before it spends a signature check.
		if n.machine != nil && n.machine.Needs(new(v.Vote())) && n.add(v) {
			added++
		}
	}
	if added > 0 {
		n.source = s.from
		n.w.log(n, "gains %d votes from %v by repair", added, s.from)
	}
	return n.learnBatches(s.batches) || added > 0
}

// A handover brings final blocks to a node that is behind.
type handover struct {
	from   *node
	blocks []*chain.Block
}

func (h *handover) reach(n *node) (learnt bool) {
	for _, b := range h.blocks {
		if b.Height == n.tip.height+1 && !n.done && !n.down && n.commit(b, h.from) {
			learnt = true
		}
	}
	return learnt
}
