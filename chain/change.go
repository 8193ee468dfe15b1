package chain

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/sortition"
)

// Change names the whole next member set but for its seed, with a card for each
// member that the current set lacks.
type Change struct {
	Next  Set    `json:"next"`
	Cards []Card `json:"cards"`
}

// maxCards bounds the newcomers in one change, and so the work of checking it.
const maxCards = 16

// ID is the same for two changes that lead to the same set.
func (c *Change) ID() Hash { return c.Next.Hash() }

// Edit describes a change to the current set: Add alone admits a member, Remove
// alone removes one, and both replace one in its place. A Policy alone only
// sizes the committees anew. Rules may come alone, or with any of these.
type Edit struct {
	Add    *Card
	Remove string
	Policy *sortition.Policy // nil keeps the current set's
	Rules  *Rules            // nil keeps the current ones, as does a zero field; see [Rules.With]
}

// NewChange applies an edit to the verifier's set, and plans the committees of
// the result on exact tails, for the kind of seats that it has.
func (vf *Verifier) NewChange(edit Edit) (*Change, error) {
	if err := vf.dealt(); err != nil {
		return nil, err
	}
	members, at := slices.Clone(vf.set.Members), len(vf.set.Members)
	if edit.Remove != "" {
		var found bool
		if at, found = vf.set.Find(edit.Remove); !found {
			return nil, fmt.Errorf("there is no member named %.80q", edit.Remove)
		}
		members = slices.Delete(members, at, at+1)
	}
	change := new(Change)
	if edit.Add != nil {
		members, change.Cards = slices.Insert(members, at, edit.Add.Member), []Card{*edit.Add}
	}
	policy := vf.set.Policy
	if edit.Policy != nil {
		policy = *edit.Policy
	}
	rules := vf.rules
	if edit.Rules != nil {
		rules = rules.With(*edit.Rules)
	}
	committee, err := planCommittee(vf.Protocol(), len(members), policy, rules.Adaptive)
	if err != nil {
		return nil, fmt.Errorf("the next set would be unsafe: %w", err)
	}
	change.Next = newSet(members, policy, committee)
	change.Next.Epoch = vf.set.Epoch + 1
	if rules != vf.genesis.firstRules() {
		change.Next.Rules = &rules
	}
	return change, cmp.Or(vf.Change(change), rules.Known(), vf.completionFits(change))
}

// completionFits checks that a batch can hold the change's [State.Completion], if it needs one.
func (vf *Verifier) completionFits(c *Change) error {
	if !vf.Apart(c) {
		return nil
	}
	size := BatchOverhead + len((&Approval{Change: *c, others: make([]consent, vf.set.quorum()-1)}).Encode())
	if limit := vf.rules.Limits.BatchBytes; size > limit {
		return fmt.Errorf("with its approvals the change takes %d bytes, and a batch holds %d", size, limit)
	}
	return nil
}

// Change checks that c may follow the verifier's set.
func (vf *Verifier) Change(c *Change) error {
	next, current := &c.Next, vf.set
	switch {
	case vf.dealt() != nil:
		return vf.dealt()
	case next.Epoch != current.Epoch+1:
		return fmt.Errorf("the change is to epoch %d, but the next is %d", next.Epoch, current.Epoch+1)
	case len(c.Cards) > maxCards || len(next.Members) > len(current.Members)+len(c.Cards):
		return fmt.Errorf("a change needs a card for each newcomer, and may have %d", maxCards)
	case !next.Seed.IsZero():
		return errors.New("a change cannot choose the next seed")
	case slices.Equal(next.Members, current.Members) && next.Committee == current.Committee && next.Policy == current.Policy &&
		vf.genesis.RulesOf(next) == vf.rules:
		return errors.New("the change changes nothing")
	}
	if err := vf.nextRules(next); err != nil {
		return err
	}
	if err := next.validate(vf.Protocol(), vf.has); err != nil {
		return fmt.Errorf("the next set: %w", err)
	}
	crypto := vf.genesis.newCrypto() // the verifier's own would keep these keys
	for _, m := range next.Members {
		if vf.has(&m) {
			continue
		}
		i := slices.IndexFunc(c.Cards, func(card Card) bool { return card.Member == m })
		if i < 0 {
			return fmt.Errorf("the change has no card for %s", m.Name)
		}
		if err := c.Cards[i].verify(crypto); err != nil {
			return err
		}
	}
	return nil
}

// has reports whether the verifier's set holds a member with just these keys and this name.
func (vf *Verifier) has(m *Member) bool {
	i, ok := vf.index[m.SigningKey]
	return ok && vf.set.Members[i] == *m
}

func (vf *Verifier) dealt() error {
	if vf.set.Members[0].CoinKey != nil {
		return fmt.Errorf("this %s chain cannot change its members or rules, because its coin keys are dealt once", vf.Protocol())
	}
	return nil
}

// Approval is a member's signed consent to a change. It travels in a batch.
type Approval struct {
	Change    Change
	Signer    int    // an index into the set that is to be changed
	Counter   uint64 // a higher one replaces the member's earlier approval; a node uses its clock's Unix nanoseconds
	Signature Signature

	others []consent // only in a [State.Completion], by rising signer
}

// Approve signs a change for this chain and epoch.
func (vt *Voter) Approve(change *Change, counter uint64) *Approval {
	return &Approval{Change: *change, Signer: vt.index, Counter: counter, Signature: vt.signer.Sign(vt.vf.approvalMessage(change.ID(), counter))}
}

func (vf *Verifier) approvalMessage(change Hash, counter uint64) []byte {
	return tagged("approval").hash(vf.chainID).u64(vf.set.Epoch).u64(counter).hash(change)
}

// Approval checks that a member of the set signed a valid change to it.
func (vf *Verifier) Approval(a *Approval) error {
	member, err := vf.member(a.Change.Next.Epoch-1, a.Signer)
	if err != nil {
		return fmt.Errorf("invalid approval: %w", err)
	}
	if !vf.crypto.Signatures([]Claim{{member.SigningKey, vf.approvalMessage(a.Change.ID(), a.Counter), a.Signature}}) {
		return fmt.Errorf("invalid approval: the signature is not %s's for this chain", member.Name)
	}
	return vf.Change(&a.Change)
}

// Encode returns the approval's binary form.
func (a *Approval) Encode() []byte {
	w := writer(nil).change(&a.Change).consent(consent{a.Signer, a.Counter, a.Signature})
	if a.Change.Next.Rules == nil {
		return w
	}
	w = w.num(len(a.others))
	for _, c := range a.others {
		w = w.consent(c)
	}
	return w
}

// parseApproval undoes [Approval.Encode].
func parseApproval(data []byte) (*Approval, error) {
	return parse("approval", data, func(r *reader) *Approval {
		a := &Approval{Change: r.change(), Signer: r.num(), Counter: r.u64(), Signature: r.signature()}
		if a.Change.Next.Rules != nil {
			a.others = list(r, consentBytes, (*reader).consent)
		}
		return a
	})
}

func (w writer) change(c *Change) writer {
	w = w.set(&c.Next).num(len(c.Cards))
	for i := range c.Cards {
		w = w.card(&c.Cards[i])
	}
	return w
}

func (r *reader) change() Change { return Change{*r.set(), list(r, minMemberBytes, (*reader).card)} }
