package client

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/withdrawal"
	"github.com/coincide-bft/coincide/sortition"
)

// Edit is a change of members or rules. A part of the policy that is nil stays as it is, as
// does a rule that is zero.
type Edit struct {
	Add      *chain.Card       `json:"add,omitempty"`
	Remove   string            `json:"remove,omitempty"` // a member's name
	Faulty   *sortition.Faulty `json:"faulty,omitempty"`
	Security *int              `json:"security,omitempty"`
	Rules    *chain.Rules      `json:"rules,omitempty"`
}

// Members returns the current member set and the changes under way.
func (c *Client) Members(ctx context.Context) (Membership, error) {
	m, err := fetch[Membership](ctx, c, c.reading("/v1/members", ""))
	if err == nil && len(m.Members) == 0 {
		err = c.notANode()
	}
	// A node of the first release lists the withdrawals of others.
	m.Proposed = slices.DeleteFunc(m.Proposed, func(change Change) bool { return withdrawal.Is(change.Policy) })
	return m, err
}

// CheckChange asks whether enough of the members that an edit leads to are running. If they are
// not, the change would halt the chain. Like Approve and Withdraw, it works only from the node's
// own machine.
func (c *Client) CheckChange(ctx context.Context, edit Edit) (Reach, error) {
	body, err := json.Marshal(edit)
	if err != nil {
		return Reach{}, err
	}
	return fetch[Reach](ctx, c, c.posting("/v1/members/check", "", body))
}

// Approve has the node approve a change, and returns how that stands once the approval is committed.
func (c *Client) Approve(ctx context.Context, edit Edit) (Change, error) {
	body, err := json.Marshal(edit)
	if err != nil {
		return Change{}, err
	}
	return finish[Change](ctx, c.operating("/v1/members", body))
}

// Withdraw has the node take its approval back, and returns the changes that remain.
func (c *Client) Withdraw(ctx context.Context) (Membership, error) {
	return finish[Membership](ctx, c.operating("/v1/members/withdraw", nil))
}

func (c *Client) operating(path string, body []byte) *write {
	return &write{client: c, request: c.posting(path, "", body), brief: new(c.posting(path, "wait=accept", body))}
}
