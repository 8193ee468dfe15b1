package sim

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// dripBatches is enough to go on for longer than a transaction may take.
	dripBatches = progressBound/slowestDrip + 30
	slowestDrip = 1000 // ticks between two batches
)

// drip makes a height need repair, and then tries to look like progress. It proposes a
// version of its next batch for each node, and hundreds of useless batches. It gives each
// node its own version, so that no correct proposal is usable elsewhere, and then trickles
// the rest, ever more slowly. It casts no vote, and serves nothing.
type drip struct{ aloof }

func (drip) speak(*node, *chain.Verified) {}
func (drip) serves(_, _ *node) bool       { return false }

func (drip) begin(n *node) {
	w, tip := n.w, n.tip
	var body chain.Body
	versions, useless := make([]*chain.Batch, min(len(tip.members), maxFullMesh)), make([]*chain.Batch, dripBatches)
	for i := range versions {
		versions[i] = n.forgeBatch(n.nextSequence())
		body.Batches = append(body.Batches, versions[i].ID())
	}
	for i := range useless {
		useless[i] = n.forgeBatch(n.nextSequence() + 1000 + uint64(i))
		body.Batches = append(body.Batches, useless[i].ID())
	}
	first := n.voter.Propose(tip.header(body))
	if first == nil {
		return
	}
	w.blare(w.seal(n, &message{n, &wire.Message{Votes: []chain.Vote{first.Vote()}, Bodies: []chain.Body{body}}}))
	w.happen(n, w.between(1, 4), action(func() {
		for i, to := range tip.members {
			w.rush(w.seal(n, &push{n, versions[i%len(versions)]}), to)
		}
	}))
	pause := 8
	var next action
	next = func() {
		if w.newest == tip && len(useless) > 0 {
			w.blare(w.seal(n, &push{n, useless[0]}))
			useless, pause = useless[1:], min(pause+pause/4, slowestDrip)
			w.happen(n, pause, next)
		}
	}
	w.happen(n, pause, next)
}
