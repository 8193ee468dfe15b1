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
type tally struct {
	slot      chain.Slot
	committee *sortition.Committee

	votes  []*chain.Verified         // in order of arrival
	first  map[int32]int32           // where each sender's first vote is in votes
	second map[int32]*chain.Verified // each equivocator's other vote
	values []support                 // empty in a step whose values are not counted

	// fired is set once the node's rule for this step has fired, with a seat or not.
	fired bool
	// seated remembers that the node has a seat, while its vote is held back.
	seated bool
}

// support is how many senders voted for a value and for no other.
type support struct {
	vote    *chain.Verified // the first one for the value
	senders int
}

// quorum is W.
func (t *tally) quorum() int { return t.committee.W }

// senders is how many members have voted.
func (t *tally) senders() int { return len(t.first) }

// wildcards is how many senders count towards any value.
func (t *tally) wildcards() int { return len(t.second) }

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

// needs reports whether a vote would add to what is held.
func (t *tally) needs(signer int, value chain.Hash) bool {
	first, second := t.of(signer)
	return first == nil || first.Value != value && second == nil && valuesKept > 1
}

// add keeps a vote that the tally needs. If the sender thereby equivocates, it
// returns the earlier vote.
func (t *tally) add(v *chain.Verified) (earlier *chain.Verified) {
	if t.first == nil {
		t.first = make(map[int32]int32, t.committee.Lambda)
		t.votes = make([]*chain.Verified, 0, t.committee.Lambda)
	}
	if earlier, _ = t.of(v.Signer); earlier == nil {
		t.first[int32(v.Signer)] = int32(len(t.votes))
		t.credit(v, 1)
	} else {
		if t.second == nil {
			t.second = map[int32]*chain.Verified{}
		}
		t.second[int32(v.Signer)] = v
		t.credit(earlier, -1)
		t.credit(v, 0)
	}
	t.votes = append(t.votes, v)
	return earlier
}

func (t *tally) credit(v *chain.Verified, senders int) {
	switch t.slot.Step {
	case chain.First, chain.Second, chain.CoinFirst, chain.CoinSecond, chain.CoinShare:
		// Here correct members differ, up to a value each, and no rule counts by value.
		return
	}
	if i := t.find(v.Value); i >= 0 {
		t.values[i].senders += senders
	} else {
		t.values = append(t.values, support{v, senders})
	}
}

func (t *tally) find(value chain.Hash) int {
	return slices.IndexFunc(t.values, func(s support) bool { return s.vote.Value == value })
}

// count is how many senders count towards a value: none, until it has a real vote.
func (t *tally) count(value chain.Hash) int {
	i := t.find(value)
	if i < 0 {
		return 0
	}
	return t.values[i].senders + t.wildcards()
}

// reached reports whether W senders count towards a value.
func (t *tally) reached(value chain.Hash) bool { return t.count(value) >= t.quorum() }

// vouched reports whether B+1 senders count towards a value, so that one is correct.
func (t *tally) vouched(value chain.Hash) bool { return t.count(value) > t.committee.B }

// most is the highest count of any value.
func (t *tally) most() int {
	most := 0
	for _, s := range t.values {
		most = max(most, s.senders+t.wildcards())
	}
	return most
}

// favourite returns a vote for the value that most senders count towards. There must be one.
func (t *tally) favourite() *chain.Verified {
	return slices.MaxFunc(t.values, func(a, b support) int { return a.senders - b.senders }).vote
}

// winner returns a vote for the value that W senders count towards, or nil.
func (t *tally) winner() *chain.Verified {
	if !t.heard() {
		return nil
	}
	for _, s := range t.values {
		if s.senders+t.wildcards() >= t.quorum() {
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
