package agreement

import (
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
