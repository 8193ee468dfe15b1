package cli

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/node"
)

func newWithdrawCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "withdraw",
		Short: "Take this member's approval back",
		Long: `An approval lasts until the members change, so others can complete a change that
you have forgotten. Withdraw takes it back, even if it still waits for a block.
It fails if the change gets all of its approvals first.`,
		Args: cobra.NoArgs,
	}
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		status, err := c.Status(ctx)
		if err != nil {
			return err
		}
		before, err := c.Members(ctx)
		if err != nil {
			return err
		}
		after, err := c.Withdraw(ctx)
		switch {
		case lacksRoute(err):
			return errors.New("the node's release cannot withdraw an approval; upgrade this node, and the others may stay as they are")
		case err != nil:
			return explainUnfinished(ctx, c, err, "the withdrawal is",
				"Until then the approval counts. Run this again to go on waiting, or see `coincide members list`")
		case after.Epoch != before.Epoch: // between two requests
			return node.ErrTooLate
		case flags.asJSON:
			return printJSON(cmd.OutOrStdout(), after)
		}
		return withdrawalPrintout(status.Name, &before).writeTo(cmd.OutOrStdout())
	})
}

func withdrawalPrintout(name string, before *node.Membership) *printout {
	p, approved := new(printout), before.Approving
	if i := slices.IndexFunc(before.Proposed, func(c node.Change) bool { return slices.Contains(c.Approvers, name) }); i >= 0 && approved == nil {
		approved = &before.Proposed[i]
	}
	if approved == nil {
		p.line("%s has no approval in epoch %d.", name, before.Epoch)
	} else {
		p.line("Withdrawn: %s no longer approves this: %s.", name, changeInWords(*approved))
	}
	return p
}
