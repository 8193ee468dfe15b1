package agreement

import (
	"cmp"
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// Progress describes one step, for people.
type Progress struct {
	Round   uint32
	Step    chain.Step
	Signers []int // in ascending order
	Needed  int   // how many votes the step waits for
	Awaited bool  // the node is waiting on this step
}

// ordered returns the tallies in the order in which a machine meets their steps.
func (c *core) ordered() []*tally {
	return slices.SortedFunc(maps.Values(c.tallies), func(a, b *tally) int {
		return cmp.Or(
			cmp.Compare(stage(a.slot.Step), stage(b.slot.Step)),
			cmp.Compare(a.slot.Round, b.slot.Round),
			cmp.Compare(bitFor(a.isCoin()), bitFor(b.isCoin())),
			cmp.Compare(a.slot.Step, b.slot.Step),
		)
	})
}

// stage places a step before, in or after the rounds.
func stage(step chain.Step) int {
	switch {
	case step == chain.Decide:
		return 2
	case step.HasRounds():
		return 1
	}
	return 0
}

func (t *tally) isCoin() bool { return t.slot.Step.Phase() == chain.PhaseCoin }

// Votes implements [Machine].
func (c *core) Votes() []*chain.Verified {
	var votes []*chain.Verified
	for _, t := range c.ordered() {
		votes = append(votes, t.votes...)
	}
	return votes
}

// Progress implements [Machine]. The node awaits the last step in which it has had its
// turn, and a coin of that round that is short of votes.
func (c *core) Progress() []Progress {
	tallies := c.ordered()
	var last *tally
	for _, t := range tallies {
		if t.fired && !t.isCoin() {
			last = t
		}
	}
	var progress []Progress
	for _, t := range tallies {
		current := last == nil || last.slot.Step.HasRounds() && last.slot.Round == t.slot.Round
		awaited := !c.finished && (t == last || t.isCoin() && t.fired && current && !t.heard())
		if awaited || t.senders() > 0 {
			progress = append(progress, Progress{t.slot.Round, t.slot.Step, t.signers(), t.quorum(), awaited})
		}
	}
	return progress
}

func (t *tally) signers() []int {
	signers := make([]int, 0, t.senders())
	for signer := range t.first {
		signers = append(signers, int(signer))
	}
	slices.Sort(signers)
	return signers
}
