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

// voteFor returns a sender's vote for a value, or nil.
func (t *tally) voteFor(signer int, value chain.Hash) *chain.Verified {
	switch first, second := t.of(signer); {
	case first == nil || first.Value == value:
		return first
	case second == nil || second.Value == value:
		return second
	}
	further := t.further[int32(signer)]
	if i := slices.IndexFunc(further, func(v *chain.Verified) bool { return v.Value == value }); i >= 0 {
		return further[i]
	}
	return nil
}

func (t *tally) holds(signer int, value chain.Hash) bool { return t.voteFor(signer, value) != nil }

// placeFor reports whether every sender has a place for a value.
func (t *tally) placeFor(value chain.Hash) bool {
	_, isBit := chain.BitOf(value)
	return isBit || t.counts != nil && t.counts(value) || t.reached(value)
}

// lacksJustified reports whether a sender's place for a justified vote is free.
func (t *tally) lacksJustified(signer int) bool {
	return t.justified != nil && !slices.ContainsFunc(t.votesOf(signer), t.justified)
}

// A worth ranks a held vote by its use to a peer. A repair sends the lowest first.
type worth int

const (
	inQuorum worth = iota // its value has W votes, which must be sent together
	counting              // it counts, as does every vote in a step that is not bound
	spare                 // an equivocator's justified vote, which counts only if no other vote of that sender does
	idle                  // it does not count yet
)

func (t *tally) worth(v *chain.Verified) worth {
	switch _, second := t.of(v.Signer); {
	case !t.bound:
		return counting
	case t.reached(v.Value):
		return inQuorum
	case t.placeFor(v.Value):
		return counting
	case t.justified == nil || !t.justified(v):
		return idle
	case second != nil:
		return spare
	}
	return counting
}

// nextJustified reports whether v is the one justified vote of its sender to send to a peer
// that holds some votes.
func (t *tally) nextJustified(v *chain.Verified, held map[*chain.Verified]bool) bool {
	justified := slices.DeleteFunc(t.votesOf(v.Signer), func(u *chain.Verified) bool { return !t.justified(u) })
	return justified[0] == v && !slices.ContainsFunc(justified, func(u *chain.Verified) bool { return held[u] })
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
