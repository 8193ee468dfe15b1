package agreement

import "github.com/coincide-bft/coincide/chain"

// strongRound is lines 03 to 16 of Crain Fig. 5. Nodes that saw different coins could
// decide differently, so it takes no coin but the threshold one.
type strongRound struct {
	c      *core
	r      uint32
	binPtr bvBroadcast // for each value, its latest S-broadcast
	aux    *tally
	coin   *thresholdCoin

	s           chain.Bit // the coin of the round before
	supportCoin bool

	view     bits
	nextS    chain.Bit
	complete bool
}

// 01-02: s ← ¬v, with an S-broadcast for s that the node only echoes.
func firstStrongRound(c *core, v chain.Bit) *strongRound {
	return newStrongRound(c, 0, newBVBroadcast(c, 0, chain.SVal0, chain.SVal1), 1-v, false)
}

func newStrongRound(c *core, r uint32, binPtr bvBroadcast, s chain.Bit, supportCoin bool) *strongRound {
	// 04: ¬s must be justified anew, while s keeps the standing that it had.
	binPtr[1-s].votes = c.tally(r, chain.SVal0+chain.Step(1-s))
	return &strongRound{
		c: c, r: r, binPtr: binPtr, s: s, supportCoin: supportCoin,
		aux: c.tally(r, chain.Aux), coin: newThresholdCoin(c, r),
	}
}

func (k *strongRound) try() bool {
	if !k.supportCoin && !k.opened() {
		k.binPtr[1-k.s].send() // 04
	}
	k.binPtr.tryEcho()
	justified := k.binPtr.binValues()
	if justified == 0 { // 05
		return false
	}
	w := justified.least() // 07-08
	if k.supportCoin {     // 06
		w = k.s
	}
	k.c.broadcast(k.aux, w.Value()) // 10
	if k.view == 0 {
		if k.view = k.aux.view(justified); k.view == 0 { // 11
			return false
		}
	}
	k.coin.serve() // 12
	if !k.complete {
		k.nextS, k.complete = k.coin.value()
	}
	return k.complete
}

// opened reports whether the node has voted in this round, before a restart too, and
// so is past line 04.
func (k *strongRound) opened() bool { return k.aux.fired || k.r == 0 && k.binPtr.fired() }

// 13: if view = {s}, decide s.
func (k *strongRound) decision() (chain.Bit, bool) { return k.nextS, k.view == only(k.nextS) }

// 13-15: support the coin unless view = {¬s}.
func (k *strongRound) next() round {
	return newStrongRound(k.c, k.r+1, k.binPtr, k.nextS, k.view.has(k.nextS))
}
