package sim

import (
	"context"

	"github.com/coincide-bft/coincide/agreement"
)

// lockstep runs dp: every message of a round arrives before the round ends. The
// adversary is rushing: it sees what the correct nodes send before it speaks.
func (w *world) lockstep(ctx context.Context) {
	w.bootAll()
	outputs := make([]agreement.Output, len(w.nodes))
	for w.unfinished > 0 && w.failure == nil && ctx.Err() == nil {
		w.eachDP(func(n *node, d *agreement.DP) { outputs[n.id] = d.Advance(false) })
		if w.cfg.Adversary == Rush {
			w.rushCoin(outputs)
		}
		for _, faulty := range []bool{false, true} {
			w.eachDP(func(n *node, _ *agreement.DP) {
				if n.faulty == faulty {
					n.oneShot.act(&outputs[n.id])
				}
			})
		}
		for w.queue.waiting > 0 && w.failure == nil {
			w.tick()
		}
		w.eachDP(func(_ *node, d *agreement.DP) { d.EndRound() })
	}
}

func (w *world) eachDP(do func(*node, *agreement.DP)) {
	for _, n := range w.nodes {
		if d, running := n.oneShot.machine.(*agreement.DP); running {
			do(n, d)
		}
	}
}
