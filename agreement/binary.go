package agreement

import "github.com/coincide-bft/coincide/chain"

// A round is one pass through the loop of a binary agreement. It is all that the
// protocols differ in.
type round interface {
	// try fires the round's rules, and reports whether the round is complete. It is
	// still called after that, so that an old round keeps echoing.
	try() (complete bool)
	// decision returns the value that a complete round decides, if it does.
	decision() (chain.Bit, bool)
	// next begins the round after a complete one.
	next() round
}

// binary runs the loop of a binary agreement.
type binary struct {
	c      *core
	rounds []round

	value     chain.Bit
	decidedIn int // the number of rounds that it took, or 0
	halted    bool
}

func binaryUses(step chain.Step) bool {
	_, choice := step.Chosen()
	return step == chain.Decide || step.HasRounds() && !dpUses(step) && !choice
}

func newBinary(c *core) binary {
	if err := c.cfg.validate(); err != nil {
		panic("agreement: " + err.Error())
	}
	return binary{c: c}
}

func (b *binary) started() bool { return len(b.rounds) > 0 }

func (b *binary) propose(v chain.Bit) {
	switch b.c.cfg.Verifier.Protocol() {
	case chain.CrainWeak:
		b.enter(newWeakRound(b.c, 0, v, nil))
	case chain.CrainStrong:
		b.enter(firstStrongRound(b.c, v))
	default: // mmr is cks with everyone on every committee
		b.enter(newCKSRound(b.c, 0, v))
	}
}

func (b *binary) enter(r round) {
	b.c.round = uint32(len(b.rounds))
	b.c.changed, b.c.touched = true, min(b.c.touched, b.c.round)
	b.rounds = append(b.rounds, r)
}

// try fires the rules of the lowest round that has new votes, and of those after it,
// whose votes it may justify.
func (b *binary) try() {
	from := b.c.touched
	b.c.touched = noRound
	for r := from; r < uint32(len(b.rounds)); r++ {
		if b.rounds[r].try() && r == b.c.round && !b.halted {
			b.conclude(b.rounds[r])
		}
	}
}

// conclude ends the latest round. The papers loop for ever; here the second round in
// which a node decides is its last, because every correct node decides in that one.
// It is the very next round, or in crain-strong the next whose coin is the decision.
func (b *binary) conclude(r round) {
	if v, ok := r.decision(); ok {
		if b.halted = b.decidedIn > 0; b.halted {
			return
		}
		b.value, b.decidedIn = v, len(b.rounds)
	}
	b.enter(r.next())
}

func (b *binary) decision() (chain.Bit, bool) { return b.value, b.decidedIn > 0 }

// taken is the number of rounds that the decision took, or else that have begun.
func (b *binary) taken() int {
	if b.decidedIn > 0 {
		return b.decidedIn
	}
	return len(b.rounds)
}
