package sim

import "github.com/coincide-bft/coincide/chain"

// crowd corrupts each member as it votes in a step that the seed picks, and fills all of that member's places at
// half of the nodes before the real vote arrives. The others get a quorum, which they must be
// able to share. If it gets a whole committee, it also tries what usurp does.
type crowd struct {
	late
	step chain.Step
	junk []candidate
	real *chain.Verified
	took int
}

// crowdedPlaces is a sender's two, and the one for a justified vote.
const crowdedPlaces = 3

func newCrowd(w *world) *crowd {
	var steps []chain.Step
	switch w.cfg.Protocol {
	case Chain:
		steps = []chain.Step{chain.Init, chain.Converge, chain.Second}
	case chain.Multivalued:
		steps = []chain.Step{chain.MultiInit, chain.MultiConverge, chain.Decide}
	default:
		steps = []chain.Step{chain.EstInit, chain.EstOK, chain.Decide}
	}
	return &crowd{step: steps[w.cfg.Seed%uint64(len(steps))]}
}

func (c *crowd) overhear(from *node, v *chain.Verified) {
	w, tip := from.w, from.tip
	if v.Step != c.step {
		return
	}
	if c.real == nil {
		c.real, c.junk = v, w.candidates(tip, v, max(w.tries(), defaultTries))
	}
	if v.Slot != c.real.Slot || v.Value != c.real.Value || len(c.junk) == 0 || !w.seize(from) {
		return
	}
	for _, e := range ground(tip, from, v.Slot, c.junk, crowdedPlaces) {
		for _, to := range tip.members {
			if to.id%2 == 0 {
				w.rush(e, to)
			}
		}
	}
	if c.took++; c.took == tip.committee().W && c.step != chain.Second {
		new(usurp).vote(w, tip, v, c.junk[:1])
	}
}
