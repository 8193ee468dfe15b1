package agreement

import (
	"cmp"
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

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
