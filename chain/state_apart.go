package chain

import (
	"cmp"
	"maps"
	"slices"
)

// The first release passes over an approval of a set with rules, which it cannot read. On
// a chain that it may be running, such approvals are therefore tallied apart.
//
// That tally decides nothing, because nodes differ in it: each lacks what was committed
// before it was upgraded, and a faulty member can approve as early as it likes. The change
// is approved by one approval that carries n-f signatures, its [State.Completion]. Whether
// that counts depends only on the main tally, which every release keeps alike: there, a
// withdrawal or any other approval voids the member's signatures with lower counters.
type apartTally struct {
	consents map[int]apartConsent // by signer
	changes  map[Hash]*Change     // that a consent names
}

type apartConsent struct {
	consent
	change Hash
}

// A consent is an approval without its change.
type consent struct {
	signer    int
	counter   uint64
	signature Signature
}

const consentBytes = 4 + 8 + len(Signature{})

// Apart reports whether approvals of c are tallied apart, for the sake of nodes of the
// first release. Such an approval replaces no earlier one: the member withdraws that first.
func (vf *Verifier) Apart(c *Change) bool {
	return c.Next.Rules != nil && vf.set.Rules == nil && vf.rules.Overlap == 1
}

// Completion returns a member's approval with enough other signatures to decide, once a
// change that is tallied apart has them, and otherwise nil. The member puts it in a batch.
// It signs nothing anew, so a withdrawal that comes first still holds.
func (s *State) Completion(member int) *Approval {
	own, approves := s.apart.consents[member]
	if !approves {
		return nil
	}
	approvers, quorum := s.apart.approvers(own.change), s.current.set.quorum()
	if len(approvers) < quorum {
		return nil
	}
	a := &Approval{Change: *s.apart.changes[own.change], Signer: member, Counter: own.counter, Signature: own.signature}
	for _, other := range approvers {
		if other != member && 1+len(a.others) < quorum {
			a.others = append(a.others, s.apart.consents[other].consent)
		}
	}
	return a
}

func (s *State) approveApart(a *Approval) {
	if a.Counter <= s.approvals[a.Signer].counter || s.current.Approval(a) != nil {
		return
	}
	if s.complete(a) {
		s.enact(&a.Change)
	} else if a.Counter > s.apart.consents[a.Signer].counter {
		s.apart.drop(a.Signer)
		s.apart.add(consent{a.Signer, a.Counter, a.Signature}, &a.Change)
	}
}

// complete reports whether a valid approval has live signatures of n-f members.
func (s *State) complete(a *Approval) bool {
	vf := s.current
	if 1+len(a.others) != vf.set.quorum() {
		return false
	}
	id, last, claims := a.Change.ID(), -1, make([]Claim, len(a.others))
	for i, c := range a.others {
		if c.signer <= last || c.signer == a.Signer || c.signer >= len(vf.set.Members) || c.counter <= s.approvals[c.signer].counter {
			return false
		}
		last, claims[i] = c.signer, Claim{vf.set.Members[c.signer].SigningKey, vf.approvalMessage(id, c.counter), c.signature}
	}
	return len(claims) == 0 || vf.crypto.Signatures(claims)
}

func (t *apartTally) add(c consent, change *Change) {
	if t.consents == nil {
		t.consents, t.changes = map[int]apartConsent{}, map[Hash]*Change{}
	}
	id := change.ID()
	if t.consents[c.signer] = (apartConsent{c, id}); t.changes[id] == nil {
		t.changes[id] = change
	}
}

func (t *apartTally) drop(member int) {
	if c, found := t.consents[member]; found {
		if delete(t.consents, member); len(t.approvers(c.change)) == 0 {
			delete(t.changes, c.change)
		}
	}
}

func (t *apartTally) approvers(change Hash) []int {
	return signersOf(t.consents, func(c apartConsent) bool { return c.change == change })
}

func (t *apartTally) clone() apartTally {
	return apartTally{maps.Clone(t.consents), maps.Clone(t.changes)}
}

// apartLast orders a block's approvals so that, if both tallies decide in it, the change
// wins that every node can follow.
func (vf *Verifier) apartLast(approvals []*Approval) []*Approval {
	rank := func(a *Approval) int {
		if vf.Apart(&a.Change) {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(approvals, func(a, b *Approval) int { return cmp.Compare(rank(a), rank(b)) })
	return approvals
}

func (w writer) consent(c consent) writer { return w.num(c.signer).u64(c.counter).raw(c.signature[:]) }
func (r *reader) consent() consent        { return consent{r.num(), r.u64(), r.signature()} }

func (w writer) apartTally(t *apartTally) writer {
	w = w.num(len(t.changes))
	for _, id := range slices.SortedFunc(maps.Keys(t.changes), Hash.Compare) {
		approvers := t.approvers(id)
		w = w.change(t.changes[id]).num(len(approvers))
		for _, member := range approvers {
			w = w.consent(t.consents[member].consent)
		}
	}
	return w
}

func (r *reader) apartTally() (t apartTally) {
	for range r.count(minMemberBytes) {
		change := r.change()
		for _, c := range list(r, consentBytes, (*reader).consent) {
			_, twice := t.consents[c.signer]
			r.check(!twice)
			t.add(c, &change)
		}
	}
	return t
}

// Common returns a clone with only what every node has alike. It lacks the approvals that are
// tallied apart, which decide nothing.
func (s *State) Common() *State {
	c := s.Clone()
	c.apart = apartTally{}
	return c
}
