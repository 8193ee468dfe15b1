package agreement

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// In a bound step an equivocator counts only for the values that it has a seat for, so
// two junk votes must not keep out a third that counts. Beyond its two places, a sender has
// one for each value that counts at this node and, in a height's INIT, one for a justified
// vote. A whole committee can be corrupted after it has spoken, and fill all of those. So W
// votes for one value that come together are always kept.

// places is what a tally needs to know of its machine in a bound step. Either may be nil.
type places struct {
	counts    func(value chain.Hash) bool
	justified func(*chain.Verified) bool
}

// votesOf returns all that are held of one sender.
func (t *tally) votesOf(signer int) []*chain.Verified {
	switch first, second := t.of(signer); {
	case first == nil:
		return nil
	case second == nil:
		return []*chain.Verified{first}
	default:
		return append([]*chain.Verified{first, second}, t.further[int32(signer)]...)
	}
}

func (t *tally) holds(signer int, value chain.Hash) bool {
	first, second := t.of(signer)
	return first != nil && first.Value == value || second != nil && (second.Value == value ||
		slices.ContainsFunc(t.further[int32(signer)], func(v *chain.Verified) bool { return v.Value == value }))
}

// placeFor reports whether every sender has a place for a value.
func (t *tally) placeFor(value chain.Hash) bool {
	_, isBit := chain.BitOf(value)
	return isBit || t.counts != nil && t.counts(value) || t.reached(value)
}

// lacksJustified reports whether a sender's place for a justified vote is free.
func (t *tally) lacksJustified(signer int) bool {
	return t.justified != nil && !slices.ContainsFunc(t.votesOf(signer), t.justified)
}

// useful reports whether a held vote counts yet. Without binding all do.
func (t *tally) useful(v *chain.Verified) bool {
	return !t.bound || t.placeFor(v.Value) || t.justified != nil && t.justified(v)
}

// A bundle is one source's latest run of votes for one value that have found no place.
type bundle struct {
	value chain.Hash
	votes []*chain.Verified
	from  map[int]bool // their signers
}

// mayBundle reports whether a vote without a place could be part of a quorum.
func (t *tally) mayBundle(signer int, value chain.Hash) bool {
	return t.bound && !t.holds(signer, value) && t.winner() == nil
}

// setAside adds a vote to its source's bundle, or begins one in place of that. So no source
// can disturb another's.
func (t *tally) setAside(source int, v *chain.Verified) {
	b := t.bundles[source]
	if b == nil || b.value != v.Value {
		if t.bundles == nil {
			t.bundles = map[int]*bundle{}
		}
		b = &bundle{value: v.Value, from: map[int]bool{}}
		t.bundles[source] = b
	}
	if !b.from[v.Signer] {
		b.from[v.Signer], b.votes = true, append(b.votes, v)
	}
}

// takeBundle returns a source's bundle if it completes a quorum.
func (t *tally) takeBundle(source int) []*chain.Verified {
	b := t.bundles[source]
	if b == nil || t.count(b.value)+len(b.votes) < t.quorum() {
		return nil
	}
	b.votes = slices.DeleteFunc(b.votes, func(v *chain.Verified) bool { return t.holds(v.Signer, v.Value) })
	if t.count(b.value)+len(b.votes) < t.quorum() {
		return nil
	}
	t.bundles = nil
	return b.votes
}
