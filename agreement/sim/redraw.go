package sim

import "github.com/coincide-bft/coincide/chain"

// redraw restarts correct nodes that have had their turn in a step, and sent nothing. One
// that had not stored its choice could make another, and so get a second draw.
type redraw struct {
	honest
	left int // restarts
}

func (r *redraw) overhear(from *node, _ *chain.Verified) {
	w := from.w
	n := pick(w, w.nodes)
	if r.left == 0 || n == from || n.down || n.done || n.host != nil && (n.host.syncing || len(n.host.queued) > 0) {
		return
	}
	for _, p := range n.awaited() {
		slot := chain.Slot{Height: n.tip.height + 1, Round: p.Round, Step: p.Step}
		if p.Awaited && n.tip.verifier.Binds(p.Step) && !w.hasSpoken(n, slot) {
			w.unseated[utterance{n.id, slot}] = true
			w.log(n, "has no seat in %v, and is restarted", slot)
			r.left--
			w.report.Crashes++
			w.stop(n, 2)
		}
	}
}
