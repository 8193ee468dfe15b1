package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/withdrawal"
	"github.com/coincide-bft/coincide/sortition"
)

// Why a change of members or rules was not approved, or an approval not withdrawn.
var (
	ErrInvalidChange = errors.New("the change is refused")
	ErrChangePending = errors.New("another change of members or rules is taking effect; try again when it has")
	ErrTooLate       = errors.New("it is too late to withdraw: a change has all the approvals that it needs")

	errReplaced = fmt.Errorf("%w: this member has approved another since, or withdrawn its approval", ErrInvalidChange)
)

// CheckChange finds out, within seconds, whether enough of the members that an edit leads
// to are running. If they are not, the change would halt the chain. Where the next
// rules are not the genesis's, it also finds who has not upgraded. It approves nothing.
// An edit for which [Node.Approve] would send nothing passes.
func (n *Node) CheckChange(ctx context.Context, edit chain.Edit) (Reach, error) {
	vf, change, err := n.planChange(edit)
	if err != nil {
		return Reach{}, err
	}
	next, given := vf.Set(), change == nil
	if !given {
		next = &change.Next
		n.read(func(r *replica.Replica) {
			_, given, err = n.standing(r, vf, change, 0)
			if a, _ := r.Uncommitted(); a != nil && a.Change.ID() == change.ID() {
				given = true
			}
		})
	}
	reach := Reach{Members: len(next.Members), Needed: next.Committee.N - next.Committee.F, Unreachable: []string{}, Unknown: []string{}}
	if given || err != nil {
		return reach, err
	}
	ids, names := make([]peer.ID, len(next.Members)), map[peer.ID]string{}
	for i, m := range next.Members {
		ids[i] = peer.ID(peerOf(m.IdentityKey))
		names[ids[i]] = m.Name
	}
	absent, unknown := n.network.Survey(ctx, ids, reach.Needed)
	named := func(ids []peer.ID) []string {
		list := []string{}
		for _, id := range ids {
			list = append(list, names[id])
		}
		return list
	}
	reach.Unreachable, reach.Unknown = named(absent), named(unknown)
	if next.Rules != nil {
		outdated, unconfirmed := n.network.SurveyRules(ctx, ids)
		reach.Outdated, reach.Unconfirmed = named(outdated), named(unconfirmed)
	}
	return reach, cmp.Or(ctx.Err(), n.Err())
}

// Approve gives this member's approval to a change, in place of any earlier one, and
// returns how the change stands once that is committed. When n-f members have approved
// the same change, it takes effect by itself. Approving twice does no harm.
//
// It does not ask whether the next members are running, and have upgraded: [Node.CheckChange]
// does. If ctx ends first, the approval may still be committed.
func (n *Node) Approve(ctx context.Context, edit chain.Edit) (Change, error) {
	return n.approve(ctx, edit, func() {})
}

// approve calls accepted once the approval is on disk, if it has to send one.
func (n *Node) approve(ctx context.Context, edit chain.Edit, accepted func()) (standing Change, err error) {
	vf, change, err := n.planChange(edit)
	if err != nil {
		return Change{}, err
	}
	if change == nil {
		return n.describe(vf.Set(), vf.Set()), nil
	}
	if err := n.withdrawOthers(ctx, vf, change); err != nil {
		return Change{}, fmt.Errorf("not approved yet, as this member's earlier approval must be withdrawn first: %w", err)
	}
	err = n.settle(ctx, change, accepted, func(r *replica.Replica, counter uint64) (counted bool, err error) {
		standing, counted, err = n.standing(r, vf, change, counter)
		return counted, err
	})
	return standing, err
}

// withdrawalOf returns the change that a member approves to take its approval back. A set of
// one must not use it: there it would take effect.
func withdrawalOf(vf *chain.Verifier, member int) *chain.Change {
	next := *vf.Set()
	next.Epoch, next.Seed, next.Policy.Faulty = next.Epoch+1, chain.Hash{}, withdrawal.Faulty(member)
	return &chain.Change{Next: next}
}

// withdrawOthers takes back what an approval of a change that is tallied apart would not
// replace. That must be committed first, since only a member's last approval in a block counts.
func (n *Node) withdrawOthers(ctx context.Context, vf *chain.Verifier, change *chain.Change) error {
	self, member := vf.Index(n.cfg.Keys.SigningPublic())
	if !member || !vf.Apart(change) || vf.Set().Committee.N == 1 {
		return nil
	}
	id := change.ID()
	other := func(m chain.Motion) bool { return slices.Contains(m.Approvers, self) && m.Next.Hash() != id }
	return n.settle(ctx, withdrawalOf(vf, self), func() {}, func(r *replica.Replica, counter uint64) (bool, error) {
		state := r.State()
		waiting, _ := r.Uncommitted()
		switch {
		case state.Current().Set().Epoch != vf.Set().Epoch,
			!slices.ContainsFunc(state.Motions(), other) && (waiting == nil || waiting.Change.ID() == id):
			return true, nil
		case counter != 0 && state.Counter(self) >= counter:
			return false, errReplaced
		}
		return false, nil
	})
}

// Withdraw takes this member's approval back, committed or not, and returns once that is
// committed. Without an approval it does nothing. If a change gets all of its approvals
// first, the error is [ErrTooLate]. If ctx ends first, the withdrawal may still be committed.
func (n *Node) Withdraw(ctx context.Context) error { return n.withdraw(ctx, func() {}) }

func (n *Node) withdraw(ctx context.Context, accepted func()) error {
	var vf *chain.Verifier
	n.read(func(r *replica.Replica) { vf = r.State().Current() })
	self, member := vf.Index(n.cfg.Keys.SigningPublic())
	if !member {
		return ErrNotMember
	}
	return n.settle(ctx, withdrawalOf(vf, self), accepted, func(r *replica.Replica, counter uint64) (bool, error) {
		state := r.State()
		waiting, _ := r.Uncommitted()
		approves := slices.ContainsFunc(state.Motions(), func(m chain.Motion) bool { return slices.Contains(m.Approvers, self) })
		switch {
		case state.Pending() != nil, state.Current().Set().Epoch != vf.Set().Epoch:
			return false, ErrTooLate
		case counter == 0 && waiting != nil && vf.Set().Committee.N == 1: // its own approval is all that a change needs
			return false, ErrTooLate
		case counter == 0:
			return waiting == nil && !approves, nil
		case state.Counter(self) >= counter && approves:
			return false, errReplaced
		}
		return state.Counter(self) >= counter, nil
	})
}

// settle sends an approval of a change, unless settled holds already, and waits until it
// does. That is given the approval's counter, or 0 before it is sent.
func (n *Node) settle(ctx context.Context, change *chain.Change, accepted func(), settled func(*replica.Replica, uint64) (bool, error)) (err error) {
	var (
		done    bool
		counter uint64
		durable <-chan struct{}
	)
	n.do(func(r *replica.Replica) {
		if done, err = settled(r, 0); !done && err == nil {
			counter, durable, err = n.sendApproval(r, change)
		}
	})
	if done || err != nil {
		return err
	}
	if err := n.await(ctx, durable); err != nil {
		return fmt.Errorf("it is not on the node's disk yet, and may still get there: %w", err)
	}
	accepted()
	ended := n.until(ctx, func() bool {
		n.read(func(r *replica.Replica) { done, err = settled(r, counter) })
		return done || err != nil
	})
	if ended == nil {
		return err
	}
	// A caller that went on waiting, by asking again, would undo what has replaced it.
	var waiting *chain.Approval
	if n.read(func(r *replica.Replica) { waiting, _ = r.Uncommitted() }); waiting != nil && waiting.Change.ID() != change.ID() {
		return errReplaced
	}
	return fmt.Errorf("it is accepted, but not committed yet: %w", ended)
}

// sendApproval needs the lock.
func (n *Node) sendApproval(r *replica.Replica, change *chain.Change) (counter uint64, durable <-chan struct{}, err error) {
	switch counter, err = r.Approve(change); {
	case errors.Is(err, mempool.ErrFull):
		return 0, nil, ErrBusy
	case errors.Is(err, ErrNotMember):
		return 0, nil, err
	case err != nil:
		return 0, nil, fmt.Errorf("%w: %w", ErrInvalidChange, err)
	}
	_, serial := r.Uncommitted()
	return counter, n.whenAccepted(serial), nil
}

// planChange applies an edit to the current set. The change is nil if that is so already.
func (n *Node) planChange(edit chain.Edit) (vf *chain.Verifier, change *chain.Change, err error) {
	n.read(func(r *replica.Replica) { vf = r.State().Current() })
	if !changesRules(vf.Rules(), edit) && (inEffect(vf.Set(), edit) || n.removedAlready(vf.Set(), edit)) {
		return vf, nil, nil
	}
	if change, err = vf.NewChange(edit); err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrInvalidChange, err)
	}
	return vf, change, nil
}

// inEffect reports whether the set already is what an edit that adds a card, or sets a
// policy, would make it.
func inEffect(set *chain.Set, edit chain.Edit) bool {
	if changesPolicy(set, edit) {
		return false
	}
	if edit.Add == nil {
		return edit.Remove == "" && (edit.Policy != nil || edit.Rules != nil)
	}
	_, stays := set.Find(edit.Remove)
	return slices.Contains(set.Members, edit.Add.Member) && (!stays || strings.EqualFold(edit.Remove, edit.Add.Name))
}

func changesRules(rules chain.Rules, edit chain.Edit) bool {
	return edit.Rules != nil && rules.With(*edit.Rules) != rules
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
func (n *Node) standing(r *replica.Replica, vf *chain.Verifier, change *chain.Change, counter uint64) (Change, bool, error) {
	state := r.State()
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
		return n.describe(vf.Set(), approved), true, nil
	}
	self, member := vf.Index(n.cfg.Keys.SigningPublic())
	if !member {
		return Change{}, false, ErrNotMember
	}
	// What the chain has counted says nothing while something newer is on its way.
	if waiting, _ := r.Uncommitted(); counter == 0 && waiting != nil || state.Counter(self) < counter {
		return Change{}, false, nil
	}
	for _, motion := range state.Motions() {
		if motion.Next.Hash() == change.ID() && slices.Contains(motion.Approvers, self) {
			standing := n.describeMotion(state, motion)
			return standing, standing.Needed > 0 || counter == 0, nil // or else its completion is a block away
		}
	}
	if counter != 0 {
		return Change{}, false, errReplaced
	}
	return Change{}, false, nil
}
