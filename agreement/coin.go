package agreement

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition/threshold"
)

// A coin is one round's shared random bit.
type coin interface {
	// serve does the node's part, whether or not it needs the bit. The first call is
	// the papers' invocation: it must wait until the round's proposal is fixed.
	serve()
	// value returns the bit, once there is one.
	value() (chain.Bit, bool)
}

// newCoin returns the best coin that the member set has keys for.
func newCoin(c *core, round uint32) coin {
	if c.cfg.hasCoinKeys() {
		return newThresholdCoin(c, round)
	}
	return newVRFCoin(c, round)
}

// vrfCoin is CKS Alg. 2, which without sampling is Alg. 1. It is weak: correct nodes
// agree on its bit only with a constant probability.
type vrfCoin struct {
	c             *core
	first, second *tally
}

func newVRFCoin(c *core, round uint32) *vrfCoin {
	return &vrfCoin{c, c.tally(round, chain.CoinFirst), c.tally(round, chain.CoinSecond)}
}

func (k *vrfCoin) serve() {
	// 2-4: if sampled, send ⟨FIRST, VRF(r)⟩.
	k.c.fire(k.first, func(vt *chain.Voter) *chain.Verified { return vt.Flip(k.first.slot.Height, k.first.slot.Round) })
	k.trySecond()
}

// 9-10: when |first-set| = W for the first time, send ⟨SECOND, v⟩.
func (k *vrfCoin) trySecond() {
	if !k.second.fired && k.first.heard() {
		k.c.name(k.second, k.least())
	}
}

// 14-15: when |second-set| = W, return LSB(v).
func (k *vrfCoin) value() (chain.Bit, bool) {
	if !k.second.heard() {
		return 0, false
	}
	return lsb(k.least().Value), true
}

// least is the paper's v (lines 7 and 12). The FIRST that a SECOND carries is among
// the FIRSTs.
func (k *vrfCoin) least() *chain.Verified {
	return slices.MinFunc(k.first.votes, func(a, b *chain.Verified) int { return a.Value.Compare(b.Value) })
}

// thresholdCoin is Crain's strong coin: every node gets the same bit, and it takes
// n−t shares, so t+1 of correct nodes, to learn it.
type thresholdCoin struct {
	c      *core
	shares *tally
}

func newThresholdCoin(c *core, round uint32) *thresholdCoin {
	return &thresholdCoin{c, c.tally(round, chain.CoinShare)}
}

func (k *thresholdCoin) serve() {
	k.c.fire(k.shares, func(vt *chain.Voter) *chain.Verified { return vt.Share(k.shares.slot.Height, k.shares.slot.Round) })
}

func (k *thresholdCoin) value() (chain.Bit, bool) {
	w := k.shares.committee.W
	if k.shares.senders() < w {
		return 0, false
	}
	// A key has one valid share of a coin, so these votes are of distinct members.
	members, shares := make([]int, w), make([]threshold.Share, w)
	for i, v := range k.shares.votes[:w] {
		members[i], shares[i] = v.Signer, threshold.Share(v.Value)
	}
	opened, err := threshold.Combine(members, shares)
	return lsb(opened), err == nil
}
