package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/sortition"
)

// Why a change of members was not approved.
var (
	ErrInvalidChange = errors.New("the change is refused")
	ErrChangePending = errors.New("another change of members is taking effect; try again when it has")
)

// Membership is the member set, and the changes to it that are under way.
type Membership struct {
	chain.Set
	// Pending is approved, and takes effect within a few blocks.
	Pending *Change `json:"pending"`
	// Proposed lack approvals.
	Proposed []Change `json:"proposed"`
	// EpochEnds are the heights of the blocks that a light client needs.
	EpochEnds []uint64 `json:"epoch_ends"`
}

// Change is how a change of members stands.
type Change struct {
	Epoch     uint64              `json:"epoch"` // that it leads to
	Added     []string            `json:"added"`
	Removed   []string            `json:"removed"` // a member whose keys are replaced is in both
	Committee sortition.Committee `json:"committee"`
	Policy    sortition.Policy    `json:"policy"`
	Approvers []string            `json:"approvers"` // so far; empty once it is approved
	Needed    int                 `json:"needed"`    // more approvals; 0 once it is approved
}

// Members returns the current member set and the changes under way.
func (n *Node) Members() (m Membership) {
	n.read(func(r *replica.Replica) {
		state := r.State()
		m = Membership{Set: *state.Current().Set(), Proposed: []Change{}, EpochEnds: append([]uint64{}, state.EpochEnds()...)}
		m.Members = slices.Clone(m.Members)
		if pending := state.Pending(); pending != nil {
			m.Pending = new(describe(&m.Set, pending))
		}
		for _, motion := range state.Motions() {
			m.Proposed = append(m.Proposed, describeMotion(&m.Set, motion))
		}
	})
	return m
}

func describe(current, next *chain.Set) Change {
	only := func(in, notIn *chain.Set) []string {
		names := []string{}
		for _, m := range in.Members {
			if !slices.Contains(notIn.Members, m) {
				names = append(names, m.Name)
			}
		}
		return names
	}
	return Change{next.Epoch, only(next, current), only(current, next), next.Committee, next.Policy, []string{}, 0}
}

func describeMotion(current *chain.Set, motion chain.Motion) Change {
	c := describe(current, motion.Next)
	for _, i := range motion.Approvers {
		c.Approvers = append(c.Approvers, current.Members[i].Name)
	}
	c.Needed = current.Committee.N - current.Committee.F - len(c.Approvers)
	return c
}

// Approve gives this member's approval to a change, in place of any earlier one, and
// returns how the change stands once that is committed. When n-f members have approved
// the same change, it takes effect by itself. Approving twice does no harm.
func (n *Node) Approve(ctx context.Context, edit chain.Edit) (Change, error) {
	var vf *chain.Verifier
	n.read(func(r *replica.Replica) { vf = r.State().Current() })
	if inEffect(vf.Set(), edit) || n.removedAlready(vf.Set(), edit) {
		return describe(vf.Set(), vf.Set()), nil
	}
	change, err := vf.NewChange(edit)
	if err != nil {
		return Change{}, fmt.Errorf("%w: %w", ErrInvalidChange, err)
	}
	var standing Change
	var counted bool
	var counter uint64
	check := func() bool {
		n.read(func(r *replica.Replica) { standing, counted, err = n.standing(r.State(), vf, change, counter) })
		return counted || err != nil
	}
	if !check() {
		if counter, err = n.sendApproval(change); err != nil {
			return Change{}, err
		}
		if err := n.until(ctx, check); err != nil {
			return Change{}, fmt.Errorf("the approval is not committed yet: %w", err)
		}
	}
	return standing, err
}

// inEffect reports whether the set already is what an edit that adds a card, or sets a
// policy, would make it.
func inEffect(set *chain.Set, edit chain.Edit) bool {
	if changesPolicy(set, edit) {
		return false
	}
	if edit.Add == nil {
		return edit.Remove == "" && edit.Policy != nil
	}
	_, stays := set.Find(edit.Remove)
	return slices.Contains(set.Members, edit.Add.Member) && (!stays || strings.EqualFold(edit.Remove, edit.Add.Name))
}

func changesPolicy(set *chain.Set, edit chain.Edit) bool {
	p := edit.Policy
	return p != nil && (p.Faulty != set.Policy.Faulty || cmp.Or(p.Security, sortition.DefaultSecurity) != set.Policy.Security)
}

// removedAlready tells a second removal from one of a member that never was. Pruning
// keeps the blocks that hold the past sets.
func (n *Node) removedAlready(set *chain.Set, edit chain.Edit) bool {
	if _, stays := set.Find(edit.Remove); stays || edit.Remove == "" || edit.Add != nil || changesPolicy(set, edit) {
		return false
	}
	_, founder := n.cfg.Genesis.Find(edit.Remove)
	return founder || slices.ContainsFunc(n.Members().EpochEnds, func(end uint64) bool {
		b, err := n.block(end)
		if err != nil {
			return false
		}
		_, found := b.NewSet.Find(edit.Remove)
		return found
	})
}

// standing reports whether this member's approval of a change to vf's set has been
// counted, or is no longer needed. The counter is the approval's, or 0 before it is sent.
func (n *Node) standing(state *chain.State, vf *chain.Verifier, change *chain.Change, counter uint64) (Change, bool, error) {
	approved := state.Pending()
	if current := state.Current().Set(); current.Epoch != vf.Set().Epoch {
		approved = current
	}
	if approved != nil {
		unseeded := *approved
		unseeded.Seed = chain.Hash{}
		if unseeded.Hash() != change.ID() {
			return Change{}, false, ErrChangePending
		}
		return describe(vf.Set(), approved), true, nil
	}
	self, member := vf.Index(n.cfg.Keys.SigningPublic())
	if !member {
		return Change{}, false, ErrNotMember
	}
	for _, motion := range state.Motions() {
		if motion.Next.Hash() == change.ID() && slices.Contains(motion.Approvers, self) {
			return describeMotion(vf.Set(), motion), true, nil
		}
	}
	if counter != 0 && state.Counter(self) >= counter {
		return Change{}, false, fmt.Errorf("%w: this member has approved another since", ErrInvalidChange)
	}
	return Change{}, false, nil
}

func (n *Node) sendApproval(change *chain.Change) (counter uint64, err error) {
	n.do(func(r *replica.Replica) { counter, err = r.Approve(change) })
	switch {
	case errors.Is(err, mempool.ErrFull):
		return 0, ErrBusy
	case err != nil && !errors.Is(err, ErrNotMember):
		return 0, fmt.Errorf("%w: %w", ErrInvalidChange, err)
	}
	return counter, err
}
