package client

import (
	"fmt"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// Membership is the member set, and the changes to it that are under way.
type Membership struct {
	chain.Set
	// Adaptive says whether the set's seats are bound to values.
	Adaptive bool `json:"adaptive"`
	// Pending is approved, and takes effect within a few blocks.
	Pending *Change `json:"pending"`
	// Proposed lack approvals.
	Proposed []Change `json:"proposed"`
	// EpochEnds are the heights of the blocks that a light client needs.
	EpochEnds []uint64 `json:"epoch_ends"`
	// Approving is a change whose approval by this member is on its disk, and waits for a block.
	Approving *Change `json:"approving,omitempty"`
	// Withdrawing says the same of a withdrawal.
	Withdrawing bool `json:"withdrawing,omitempty"`
}

// Change is how a change of members or rules stands.
type Change struct {
	Epoch     uint64              `json:"epoch"` // that it leads to
	Added     []string            `json:"added"`
	Removed   []string            `json:"removed"` // a member whose keys are replaced is in both
	Committee sortition.Committee `json:"committee"`
	Adaptive  bool                `json:"adaptive"` // whether its seats are bound to values
	Policy    sortition.Policy    `json:"policy"`
	Approvers []string            `json:"approvers"` // so far; empty once it is approved
	Needed    int                 `json:"needed"`    // more approvals; 0 once it is approved
	// ApprovedAt has the time of each approver's approval, by that member's own clock.
	ApprovedAt []time.Time `json:"approved_at,omitempty"`
	// Rules has those that it changes.
	Rules []RuleChange `json:"rules,omitempty"`
}

// RuleChange is what a [Change] does to one rule.
type RuleChange struct {
	Name string `json:"name"` // its key in JSON, such as tx_bytes; extra stands for all that this release does not know
	From string `json:"from"`
	To   string `json:"to"`
}

// String says it in words.
func (c RuleChange) String() string {
	if c.Name == "extra" {
		return "rules that this release does not know"
	}
	return fmt.Sprintf("%s from %s to %s", c.Name, c.From, c.To)
}

// Reach says whether the set that a change leads to could make blocks.
type Reach struct {
	Members int `json:"members"` // of that set
	Needed  int `json:"needed"`  // how many of them must be running
	// Unreachable and Unknown are both empty if enough are running.
	Unreachable []string `json:"unreachable"`
	// Unknown are newcomers that may be dialling a member whose release cannot tell.
	Unknown []string `json:"unknown"`
	// Outdated are members whose release cannot follow that set's rules, and would stop.
	Outdated []string `json:"outdated,omitempty"`
	// Unconfirmed are members that could not be asked whether they can.
	Unconfirmed []string `json:"unconfirmed,omitempty"`
}
