package agreement

import "github.com/coincide-bft/coincide/chain"

// Run is a [Machine] that runs one asynchronous protocol once.
type Run struct {
	core
	binary binary
	decide *tally
	rules  func()
}

func newRun(cfg Config, uses func(chain.Step) bool, stored []*chain.Verified) *Run {
	r := &Run{core: newCore(cfg, uses, stored)}
	r.binary, r.decide = newBinary(&r.core), r.tally(0, chain.Decide)
	return r
}

// NewBinary runs the verifier's binary agreement on an input of 0 or 1. It ends on W
// DECIDEs, and the decision is a [chain.Bit]'s value. stored is as for [NewHeight].
func NewBinary(cfg Config, input chain.Bit, stored []*chain.Verified) *Run {
	if input > chain.One {
		panic("agreement: the input of a binary agreement must be 0 or 1")
	}
	r := newRun(cfg, binaryUses, stored)
	r.rules = func() {
		if !r.binary.started() {
			r.binary.propose(input)
		}
		r.binary.try()
		if v, ok := r.binary.decision(); ok {
			r.broadcast(r.decide, v.Value())
		}
	}
	return r
}

// NewCoin tosses one coin: the threshold coin if the members have keys for it, and
// otherwise the VRF coin. Each height has another. The decision is this node's bit,
// without a certificate, and the machine goes on serving the others after it.
func NewCoin(cfg Config, stored []*chain.Verified) *Run {
	r := newRun(cfg, coinUses, stored)
	coin, tossed := newCoin(&r.core, 0), false
	r.rules = func() {
		coin.serve()
		if tossed {
			return
		}
		if bit, ok := coin.value(); ok {
			r.out.Decision, tossed = &Decision{Value: bit.Value()}, true
		}
	}
	return r
}

func coinUses(step chain.Step) bool { return step.Phase() == chain.PhaseCoin && !dpUses(step) }

// Advance implements [Machine]. A run never holds a vote back.
func (r *Run) Advance(bool) Output { return r.advance(r.try) }

func (r *Run) try() {
	if v := r.decide.winner(); v != nil {
		r.finish(r.decide, v.Value)
	} else if !r.silent() {
		r.rules()
	}
}

// Rounds returns the rounds of binary agreement that the node took to decide, or has
// entered.
func (r *Run) Rounds() int { return r.binary.taken() }
