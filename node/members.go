package node

import (
	"math"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/withdrawal"
)

// Members returns the current member set and the changes under way.
func (n *Node) Members() (m Membership) {
	n.read(func(r *replica.Replica) {
		state := r.State()
		m = Membership{Set: *state.Current().Set(), Proposed: []Change{}, EpochEnds: append([]uint64{}, state.EpochEnds()...)}
		m.Members, m.Adaptive = slices.Clone(m.Members), state.Current().Rules().Adaptive
		if m.Rules != nil {
			m.Rules = new(*m.Rules)
		}
		m.Pending = n.pendingChange(state)
		for _, motion := range state.Motions() {
			m.Proposed = append(m.Proposed, n.describeMotion(state, motion))
		}
		if a, serial := r.Uncommitted(); a != nil && serial <= n.accepted {
			if m.Withdrawing = withdrawal.Is(a.Change.Next.Policy); !m.Withdrawing {
				m.Approving = new(n.describeChange(state, &a.Change))
			}
		}
	})
	return m
}

func (n *Node) pendingChange(state *chain.State) *Change {
	if state.Pending() == nil {
		return nil
	}
	return new(n.describe(state.Current().Set(), state.Pending()))
}

func (n *Node) describe(current, next *chain.Set) Change {
	only := func(in, notIn *chain.Set) []string {
		names := []string{}
		for _, m := range in.Members {
			if !slices.Contains(notIn.Members, m) {
				names = append(names, m.Name)
			}
		}
		return names
	}
	rules := n.cfg.Genesis.RulesOf(next)
	return Change{
		Epoch: next.Epoch, Added: only(next, current), Removed: only(current, next),
		Committee: next.Committee, Adaptive: rules.Adaptive, Policy: next.Policy, Approvers: []string{},
		Rules: ruleChanges(n.cfg.Genesis.RulesOf(current), rules),
	}
}

// describeChange says how a change stands, though it may have no approvals yet.
func (n *Node) describeChange(state *chain.State, change *chain.Change) Change {
	for _, motion := range state.Motions() {
		if motion.Next.Hash() == change.ID() {
			return n.describeMotion(state, motion)
		}
	}
	return n.describeMotion(state, chain.Motion{Next: &change.Next})
}

func (n *Node) describeMotion(state *chain.State, motion chain.Motion) Change {
	current := state.Current().Set()
	c := n.describe(current, motion.Next)
	for _, i := range motion.Approvers {
		c.Approvers = append(c.Approvers, current.Members[i].Name)
		c.ApprovedAt = append(c.ApprovedAt, time.Unix(0, int64(min(state.Counter(i), math.MaxInt64))).UTC())
	}
	c.Needed = max(current.Committee.N-current.Committee.F-len(c.Approvers), 0)
	return c
}
