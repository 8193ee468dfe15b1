package agreement

import "github.com/coincide-bft/coincide/chain"

// cksRound is lines 4 to 18 of CKS Alg. 4.
type cksRound struct {
	c           *core
	r           uint32
	vals, props *approver
	coin        coin

	est      chain.Bit // on entering the round
	nextEst  chain.Bit
	complete bool
}

func newCKSRound(c *core, r uint32, est chain.Bit) *cksRound {
	return &cksRound{
		c: c, r: r, est: est, coin: newVRFCoin(c, r),
		vals:  newApprover(c, r, chain.EstInit, chain.EstOK, chain.EstEcho0, chain.EstEcho1),
		props: newApprover(c, r, chain.PropInit, chain.PropOK, chain.PropEcho0, chain.PropEcho1, chain.PropEchoBottom),
	}
}

func (k *cksRound) try() bool {
	vals := k.vals.approve(k.est) // 4
	if vals == 0 {
		return false
	}
	propose := vals.single()          // 5-7
	k.coin.serve()                    // 8, beside the second approver
	props := k.props.approve(propose) // 9
	switch {
	case props == 0 || k.complete:
	case props == only(chain.Bottom): // 15-16: est ← c
		k.nextEst, k.complete = k.coin.value()
	default: // 11 and 18: props is {v} or {v, ⊥}, and est ← v
		k.nextEst, k.complete = props.least(), true
	}
	return k.complete
}

// 10-13: if props = {v} for some v ≠ ⊥, decide v.
func (k *cksRound) decision() (chain.Bit, bool) {
	v := k.props.result.single()
	return v, v != chain.Bottom
}

func (k *cksRound) next() round { return newCKSRound(k.c, k.r+1, k.nextEst) }
