package agreement

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// valuesKept is how many values of one sender a step keeps. The second proves that
// the sender equivocates, and a third would add nothing.
const valuesKept = 2

// A tally counts the votes of one step, for every protocol.
//
// An equivocator counts once, towards any value. It could have sent that value, so no
// proof changes; and two correct nodes that first saw different halves come to count
// alike. Hence whatever holds of a tally still holds after more votes, and at any node
// that is sent these.
//
// In a bound step that would let a seat for one value count for another. There a vote
// counts for its own value only, and [places] keeps the counts alike.
type tally struct {
	slot      chain.Slot
	committee *sortition.Committee

	votes  []*chain.Verified         // in order of arrival
	first  map[int32]int32           // where each sender's first vote is in votes
	second map[int32]*chain.Verified // each equivocator's other vote
	values []support                 // empty in a step whose values are not counted

	bound   bool
	further map[int32][]*chain.Verified // an equivocator's votes after the second
	bundles map[int]*bundle             // by source
	places

	choice *chain.Verified // what the node chose, in a bound step where it drew no seat
	// fired is set once the node's rule for this step has fired, with a seat or not.
	fired bool
	// seated remembers that the node has a seat, while its vote is held back.
	seated bool
}

// support is the votes for one value.
type support struct {
	vote         *chain.Verified // the first one
	senders      int             // members who voted for this value and no other
	equivocators int             // members who voted for another too; counted only in a bound step
}

// quorum is W.
func (t *tally) quorum() int { return t.committee.W }

// senders is how many members have voted.
func (t *tally) senders() int { return len(t.first) }

// wildcards is how many senders count towards any value.
func (t *tally) wildcards() int {
	if t.bound {
		return 0
	}
	return len(t.second)
}

// heard reports whether W members have voted, for whatever values.
func (t *tally) heard() bool { return t.senders() >= t.quorum() }

// of returns the votes held of one sender.
func (t *tally) of(signer int) (first, second *chain.Verified) {
	i, ok := t.first[int32(signer)]
	if !ok {
		return nil, nil
	}
	return t.votes[i], t.second[int32(signer)]
}

// needs reports whether a vote may add to what is held.
func (t *tally) needs(signer int, value chain.Hash) bool {
	switch first, second := t.of(signer); {
	case first == nil:
		return true
	case second == nil:
		return first.Value != value && valuesKept > 1
	}
	return t.bound && !t.holds(signer, value) && (t.placeFor(value) || t.lacksJustified(signer))
}

// takes reports whether to keep a checked vote. It is stricter than needs, which cannot tell
// whether an equivocator's further vote is justified.
func (t *tally) takes(v *chain.Verified) bool {
	_, second := t.of(v.Signer)
	return t.needs(v.Signer, v.Value) && (second == nil || t.worth(v) != idle)
}

// add keeps a vote that is not held. If the sender thereby first equivocates, it
// returns the earlier vote.
func (t *tally) add(v *chain.Verified) (earlier *chain.Verified) {
	if t.first == nil {
		t.first = make(map[int32]int32, t.committee.Lambda)
		t.votes = make([]*chain.Verified, 0, t.committee.Lambda)
	}
	signer := int32(v.Signer)
	switch first, second := t.of(v.Signer); {
	case first == nil:
		t.first[signer] = int32(len(t.votes))
		t.credit(v, 1, 0)
	case second == nil:
		if t.second == nil {
			t.second, t.further = map[int32]*chain.Verified{}, map[int32][]*chain.Verified{}
		}
		t.second[signer], earlier = v, first
		t.credit(first, -1, 1)
		t.credit(v, 0, 1)
	default:
		t.further[signer] = append(t.further[signer], v)
		t.credit(v, 0, 1)
	}
	t.votes = append(t.votes, v)
	return earlier
}

func (t *tally) credit(v *chain.Verified, senders, equivocators int) {
	switch t.slot.Step {
	case chain.First, chain.Second, chain.CoinFirst, chain.CoinSecond, chain.CoinShare:
		// Here correct members differ, up to a value each, and no rule counts by value.
		return
	}
	i := t.find(v.Value)
	if i < 0 {
		i, t.values = len(t.values), append(t.values, support{vote: v})
	}
	if t.values[i].senders += senders; t.bound {
		t.values[i].equivocators += equivocators
	}
}

// total is how many senders count towards the value of s.
func (t *tally) total(s support) int { return s.senders + s.equivocators + t.wildcards() }

func (t *tally) find(value chain.Hash) int {
	return slices.IndexFunc(t.values, func(s support) bool { return s.vote.Value == value })
}

// count is how many senders count towards a value: none, until it has a real vote.
func (t *tally) count(value chain.Hash) int {
	i := t.find(value)
	if i < 0 {
		return 0
	}
	return t.total(t.values[i])
}

// reached reports whether W senders count towards a value.
func (t *tally) reached(value chain.Hash) bool { return t.count(value) >= t.quorum() }

// vouched reports whether B+1 senders count towards a value, so that one is correct.
func (t *tally) vouched(value chain.Hash) bool { return t.count(value) > t.committee.B }

// most is the highest count of any value.
func (t *tally) most() int {
	most := 0
	for _, s := range t.values {
		most = max(most, t.total(s))
	}
	return most
}

// plurality returns a vote for the value that most senders count towards. There must be one.
func (t *tally) plurality() *chain.Verified {
	return slices.MaxFunc(t.values, func(a, b support) int { return t.total(a) - t.total(b) }).vote
}

// winner returns a vote for the value that W senders count towards, or nil.
func (t *tally) winner() *chain.Verified {
	if !t.heard() {
		return nil
	}
	for _, s := range t.values {
		if t.total(s) >= t.quorum() {
			return s.vote
		}
	}
	return nil
}

// filled reports whether W senders count towards justified values.
func (t *tally) filled(justified func(*chain.Verified) bool) bool {
	if !t.heard() {
		return false
	}
	senders, anyReal := t.wildcards(), false
	for _, s := range t.values {
		if justified(s.vote) {
			senders, anyReal = senders+s.senders, true
		}
	}
	if t.bound && senders < t.quorum() && senders+len(t.second) >= t.quorum() {
		for signer := range t.second {
			if slices.ContainsFunc(t.votesOf(int(signer)), justified) {
				senders++
			}
		}
	}
	return anyReal && senders >= t.quorum()
}

// view is the result of a step that returns a set. It is empty until W senders count;
// then it is {v} if W count towards v, and otherwise every justified value held.
func (t *tally) view(justified bits) bits {
	if !t.filled(justified.admits) {
		return 0
	}
	var held bits
	for b := chain.Zero; b <= chain.Bottom; b++ {
		switch {
		case !justified.has(b):
		case t.reached(b.Value()):
			return only(b)
		case t.count(b.Value()) > 0:
			held |= only(b)
		}
	}
	return held
}

// certificate returns W of the senders that count towards a value.
func (t *tally) certificate(value chain.Hash) chain.Certificate {
	c := chain.Certificate{Step: t.slot.Step, Votes: make([]chain.Endorsement, 0, t.quorum())}
	short := func() bool { return len(c.Votes)+len(c.Equivocators) < t.quorum() }
	for _, v := range t.votes {
		if v.Value == value && short() {
			c.Votes = append(c.Votes, v.Endorse())
		}
	}
	for i := 0; i < len(t.votes) && short(); i++ {
		v := t.votes[i]
		if first, second := t.of(v.Signer); v == second && first.Value != value && second.Value != value {
			c.Equivocators = append(c.Equivocators, chain.NewEvidence(first, second).Equivocator)
		}
	}
	return c
}
