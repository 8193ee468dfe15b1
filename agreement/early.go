package agreement

import (
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// earlyHeights is how many heights past the current one [Early] keeps votes for.
const earlyHeights = 8

// Early parks the votes of later heights. Of each sender it keeps what a new [Height]
// would: two values a step, in the first rounds. The zero value is ready.
type Early struct {
	votes  []*chain.Verified
	values map[signerSlot][]chain.Hash
}

// A signerSlot is one member in one slot.
type signerSlot struct {
	slot   chain.Slot
	epoch  uint64
	signer int
}

// Needs reports whether Add would keep a vote that is still unchecked.
func (e *Early) Needs(current uint64, v *chain.Vote) bool {
	return e.admit(current, signerSlot{v.Slot, v.Epoch, v.Signer}, v.Value) == nil
}

// Add parks a vote, or returns [ErrStale] or [ErrEarly].
func (e *Early) Add(current uint64, v *chain.Verified) error {
	s := signerSlot{v.Slot, v.Epoch, v.Signer}
	if err := e.admit(current, s, v.Value); err != nil {
		return err
	}
	if e.values == nil {
		e.values = map[signerSlot][]chain.Hash{}
	}
	e.values[s] = append(e.values[s], v.Value)
	e.votes = append(e.votes, v)
	return nil
}

func (e *Early) admit(current uint64, s signerSlot, value chain.Hash) error {
	switch held := e.values[s]; {
	case s.slot.Height <= current, !heightUses(s.slot.Step), len(held) >= valuesKept, slices.Contains(held, value):
		return ErrStale
	case s.slot.Height-current > earlyHeights, s.slot.Round > roundWindow:
		return ErrEarly
	}
	return nil
}

// Take returns a height's votes in order of arrival, and forgets that height and all
// below it.
func (e *Early) Take(height uint64) []*chain.Verified {
	var taken []*chain.Verified
	for _, v := range e.votes {
		if v.Height == height {
			taken = append(taken, v)
		}
	}
	e.votes = slices.DeleteFunc(e.votes, func(v *chain.Verified) bool { return v.Height <= height })
	maps.DeleteFunc(e.values, func(s signerSlot, _ []chain.Hash) bool { return s.slot.Height <= height })
	return taken
}

// Votes returns all that are parked, in order of arrival.
func (e *Early) Votes() []*chain.Verified { return slices.Clone(e.votes) }
