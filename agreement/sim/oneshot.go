package sim

import (
	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
)

// timedRepairs is how often a node repairs by its own timer. Later repairs wait until the
// network is quiet, so that a stall is seen to be one.
const timedRepairs = 3

type machine interface {
	agreement.Machine
	Rounds() int
}

// A oneShot runs a single agreement or coin. That has votes only, and no replica.
type oneShot struct {
	*node
	stored   []*chain.Verified
	machine  machine
	decision *agreement.Decision
}

func (o *oneShot) boot() {
	w := o.w
	o.enter(o.stored)
	if w.cfg.synchronous() {
		return
	}
	for tries, wait := 0, 0; tries < timedRepairs; tries++ {
		wait += w.repairAfter << tries
		w.timer(o.node, wait, overdue{})
	}
	if o.life > 0 && w.oneIn(2) {
		o.repair(1)
	}
}

func (o *oneShot) enter(stored []*chain.Verified) {
	cfg := agreement.Config{Verifier: o.tip.verifier, Voter: o.voter, Height: 1, StoresChoices: true}
	o.machine, o.decision = o.w.newMachine(cfg, o.node, stored), nil
}

func (o *oneShot) hear(b *ballot) bool { return o.machine.Add(b.vote) == nil }

func (o *oneShot) awaited() []agreement.Progress { return o.machine.Progress() }

func (o *oneShot) advance() {
	for again := true; again && !o.down && o.w.failure == nil; {
		out := o.machine.Advance(false)
		o.act(&out)
		again = out.Foreign
	}
}

func (o *oneShot) act(out *agreement.Output) {
	w := o.w
	if len(out.Send)+len(out.Store) > 0 {
		if w.mayCut(o.node) {
			return
		}
		if o.stored = append(o.stored, out.Store...); w.mayCut(o.node) {
			return
		}
	}
	for _, v := range out.Send {
		o.speak(v, nil)
	}
	for _, e := range out.Evidence {
		w.checkEvidence(o.node, w.nodes[e.Signer], e.Slot)
	}
	if out.Decision != nil && !o.done {
		o.decision = out.Decision
		w.checkDecision(o.node)
		o.setDone(true)
	}
	switch {
	case out.Foreign && o.faulty:
		o.enter(o.machine.Votes()) // it owns up to its forgeries, so as not to fall silent
	case out.Foreign:
		w.fail(Contradiction, "%v met a vote of its own that it had not stored", o)
	}
}

type repairs struct {
	repairAfter int // ticks that a node waits before it repairs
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
// brings nothing. It reports false once asking all peers has brought nothing.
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
			n.oneShot.repair(w.fanout)
		}
	}
	return true
}

type overdue struct{}

func (overdue) reach(n *node) bool {
	if !n.done {
		n.oneShot.repair(1)
	}
	return false
}

func (o *oneShot) repair(peers int) {
	w := o.w
	e, start := w.seal(o.node, &summary{o.node, o.machine.Summary(), true}), w.rand.IntN(len(w.nodes))
	for i := range peers {
		w.post(e, w.nodes[(start+i)%len(w.nodes)], 0)
	}
}

// A summary tells a peer whose votes a node holds.
type summary struct {
	from    *node
	votes   agreement.Summary
	opening bool // it asks for the peer's in return
}

func (s *summary) reach(n *node) bool {
	machine := n.oneShot.machine
	if s.opening && !n.done {
		n.w.send(n, s.from, &summary{n, machine.Summary(), false})
	}
	// A faulty node gives no help, and so does not leak the votes that it chose not to send.
	if votes := machine.Lacking(s.votes); len(votes) > 0 && !n.faulty {
		n.w.send(n, s.from, supplies(votes))
	}
	return false
}

type supplies []*chain.Verified

func (s supplies) reach(n *node) (learnt bool) {
	for _, v := range s {
		learnt = n.oneShot.machine.Add(v) == nil || learnt
	}
	return learnt
}
