package chain

// A seat that is bound to a value has that value in the VRF's input. The vote that reveals
// it is then worth nothing for any other value, so whoever corrupts a committee after it
// has spoken gains nothing.

// boundSteps are those that safety rests on, and in which a sender picks among values.
// An ECHO has a step for each value, and so is bound already.
var boundSteps = []Step{Init, Converge, Decide, EstInit, EstOK, PropInit, PropOK, MultiInit, MultiConverge}

// choiceBit marks the step of a [Voter.Choose].
const choiceBit Step = 128

func withChoices(rules [256]stepRule) [256]stepRule {
	for _, step := range boundSteps {
		choice := rules[step]
		choice.name += "-CHOICE"
		rules[step].bound, rules[step|choiceBit] = true, choice
	}
	return rules
}

// Binds reports whether the seats of a step are bound to values: if the rules are
// adaptive, the set samples, and the step is one that safety rests on.
func (vf *Verifier) Binds(step Step) bool {
	return vf.rules.Adaptive && vf.set.Committee.Sampled() && stepRules[step].bound
}

// Chosen returns the step in which a [Voter.Choose] was made, and whether s is the step of
// one. Otherwise it returns s.
func (s Step) Chosen() (Step, bool) { return s &^ choiceBit, s&choiceBit != 0 }

// Choose records the value that the member has picked in a bound slot, where it has no seat
// for that value. A member gets one draw in a step, so it must store this as it would a
// vote. It has the form of one, in a step of its own, and counts for nothing. first is the
// FIRST that an INIT would carry, and otherwise nil.
func (vt *Voter) Choose(slot Slot, value Hash, first *Verified) *Verified {
	slot.Step |= choiceBit
	v := vt.sign(slot, value, nil)
	if first != nil {
		v.name(first)
	}
	return v
}

// SeatedFor reports whether the member has a seat in a slot for a value.
func (vt *Voter) SeatedFor(slot Slot, value Hash) bool {
	committee := vt.vf.set.Committee
	return !committee.Sampled() || committee.Seats(vt.signer.Evaluate(vt.vf.alphaFor(slot, value)))
}

// alphaFor is the VRF input for a vote.
func (vf *Verifier) alphaFor(slot Slot, value Hash) []byte {
	if !vf.Binds(slot.Step) {
		return vf.alpha(slot)
	}
	return tagged("bound-seat").hash(vf.chainID).hash(vf.set.Seed).slot(slot).hash(value)
}
