package agreement

import "github.com/coincide-bft/coincide/chain"

// weakRound is lines 03 to 15 of Crain Fig. 3, shortened as in §3.5.
type weakRound struct {
	c              *core
	r              uint32
	before         *weakRound // nil in the first round
	stage0, stage1 sbvBroadcast
	auxSet         *tally
	coin           coin

	est      chain.Bit // on entering the round
	view1    bits
	nextEst  chain.Bit
	complete bool
}

func newWeakRound(c *core, r uint32, est chain.Bit, before *weakRound) *weakRound {
	return &weakRound{
		c: c, r: r, before: before, est: est, coin: newCoin(c, r),
		stage0: newSBVBroadcast(c, r, chain.Stage0Val0, chain.Stage0Val1, chain.Stage0Aux),
		auxSet: c.tally(r, chain.AuxSet),
		stage1: newSBVBroadcast(c, r, chain.Stage1Val0, chain.Stage1Val1, chain.Stage1Aux),
	}
}

func (w *weakRound) try() bool {
	view0 := w.stage0.broadcast(w.est, w.carried()) // 03
	if view0 == 0 {
		return false
	}
	// 04-05. ⊥ stands for the set {0, 1}, which counts towards neither value alone.
	w.c.broadcast(w.auxSet, view0.single().Value())
	if w.view1 == 0 {
		if w.view1 = w.auxSet.view(w.binValues() | w.bottom()); w.view1 == 0 {
			return false
		}
	}
	view2 := w.stage1.broadcast(w.view1.single(), w.bottom()) // 06-10
	if view2 == 0 {
		return false
	}
	w.coin.serve() // 11
	switch {
	case w.complete:
	case view2 == only(chain.Bottom): // 14: est ← s
		w.nextEst, w.complete = w.coin.value()
	default: // 12-13: the view is {v} or {v, ⊥}, and est ← v
		w.nextEst, w.complete = view2.least(), true
	}
	return w.complete
}

// carried is §3.5's first shortcut: the value that the round before delivered in its
// second stage needs no B_VAL in this one.
func (w *weakRound) carried() bits {
	if w.before == nil {
		return 0
	}
	return w.before.stage1.bv.binValues()
}

// bottom is the second shortcut: ⊥ needs no B_VAL, being justified by 0 and 1 together.
func (w *weakRound) bottom() bits {
	if w.binValues() == zeroAndOne {
		return only(chain.Bottom)
	}
	return 0
}

func (w *weakRound) binValues() bits { return w.stage0.bv.binValues() | w.carried() }

// 12: if view[r, 2] = {v} and v ≠ ⊥, decide v.
func (w *weakRound) decision() (chain.Bit, bool) {
	v := w.stage1.view.single()
	return v, v != chain.Bottom
}

func (w *weakRound) next() round { return newWeakRound(w.c, w.r+1, w.nextEst, w) }
