package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/p2p"
)

// checkReach refuses a change that would halt the chain. Where all that is missing is
// word of a newcomer, which released nodes cannot give, it warns.
func checkReach(ctx context.Context, c *client.Client, now *node.Membership, edit client.Edit, warnings io.Writer) error {
	reach, err := c.CheckChange(ctx, edit)
	if lacksRoute(err) {
		var status node.Status
		status, err = c.Status(ctx)
		reach = reachFromStatus(now, &status, edit)
	}
	if err != nil {
		return err
	}
	if err := checkUpgraded(reach, warnings); err != nil {
		return err
	}
	needs := fmt.Sprintf("the new set needs %d of its %s running", reach.Needed, counted(reach.Members, "member"))
	unknown := "a member's release is too old to tell whether " + strings.Join(reach.Unknown, ", ") + " is running"
	if len(reach.Unreachable) == 0 {
		if len(reach.Unknown) > 0 {
			fmt.Fprintf(warnings, "Warning: %s, and %s. If not, the chain halts until it is.\n", needs, printable(unknown))
		}
		return nil
	}
	why := "the node cannot reach " + strings.Join(reach.Unreachable, ", ")
	if len(reach.Unknown) > 0 {
		why += ", and " + unknown
	}
	return fmt.Errorf("not approved, as the change could halt the chain: %s, but %s. "+
		"Start them first (a newcomer with a running member as its --peer), or give --force to approve all the same", needs, why)
}

// checkUpgraded refuses rules that a member is known not to follow.
func checkUpgraded(reach client.Reach, warnings io.Writer) error {
	if len(reach.Outdated) > 0 {
		return fmt.Errorf("not approved, as the release of %s is too old for rules other than the genesis's, and would stop. "+
			"Upgrade first, or give --force to approve all the same", strings.Join(reach.Outdated, ", "))
	}
	if len(reach.Unconfirmed) > 0 && len(reach.Unreachable) == 0 {
		fmt.Fprintf(warnings, "Warning: the node could not ask %s for its release. One of the first release must be upgraded before it runs again.\n",
			printable(strings.Join(reach.Unconfirmed, ", ")))
	}
	return nil
}

// lacksRoute recognises the answer of a node whose release is older than a route.
func lacksRoute(err error) bool { return errors.Is(err, client.ErrNotFound) }

// reachFromStatus is what can be told of a released node. An edit that it would refuse,
// or has no need to approve, passes.
func reachFromStatus(now *node.Membership, status *node.Status, edit client.Edit) (reach client.Reach) {
	leaver, leaves := now.Find(edit.Remove)
	if now.Pending != nil || edit.Remove != "" && !leaves || edit.Add != nil && slices.Contains(now.Members, edit.Add.Member) {
		return reach
	}
	for i, m := range now.Members {
		if leaves && i == leaver {
			continue
		}
		if reach.Members++; slices.Contains(status.Unreachable, m.Name) {
			reach.Unreachable = append(reach.Unreachable, m.Name)
		}
	}
	if edit.Add != nil {
		reach.Members++
		id, _ := p2p.PeerID(edit.Add.IdentityKey) // the card has been checked
		if !slices.ContainsFunc(status.Links, func(l node.Link) bool { return l.Name == id.String() }) {
			reach.Unknown = []string{edit.Add.Name}
		}
	}
	faulty := now.Policy.Faulty
	if edit.Faulty != nil {
		faulty = *edit.Faulty
	}
	reach.Needed = reach.Members - faulty.Of(reach.Members)
	if reach.Members-len(reach.Unreachable)-len(reach.Unknown) >= reach.Needed {
		reach.Unreachable, reach.Unknown = nil, nil
	}
	return reach
}
