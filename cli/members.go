package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/node"
)

func newMembersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "members",
		Short: "List the members of a live chain, or approve a change to them",
		Long: `A change takes effect by itself once n-f members have approved the same one, each
by running the same command on its own node's machine. A member has one approval
at a time: a new one replaces it. Running a command twice does no harm.

A change is refused, without --force, if too few of the new set are running.`,
		Example: `  coincide members list --home net/node0
  coincide members add erin/member.json --home net/node0
  coincide members remove node3 --home net/node0`,
	}
	cmd.AddCommand(
		newMembersListCommand(),
		newApprovalCommand("add CARD", "Approve a new member, from its member.json"),
		newApprovalCommand("remove NAME", "Approve the removal of a member"),
		newApprovalCommand("replace NAME CARD", "Approve new keys, or a newcomer, in a member's place"),
		newWithdrawCommand(),
	)
	return cmd
}

func newMembersListCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{Use: "list", Short: "List the members, and the changes under way", Args: cobra.NoArgs}
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		m, err := c.Members(ctx)
		if err != nil {
			return err
		}
		if flags.asJSON {
			return printJSON(cmd.OutOrStdout(), m)
		}
		return membersPrintout(&m, time.Now()).writeTo(cmd.OutOrStdout())
	})
}

func membersPrintout(m *node.Membership, now time.Time) *printout {
	p, c := new(printout), m.Committee
	p.line("Epoch %d has %s, of which up to %d may be faulty. A change needs %s.", m.Epoch, counted(c.N, "member"), c.F, counted(c.N-c.F, "approval"))
	p.line("Its policy is --faulty %v --security %d.", m.Policy.Faulty, m.Policy.Security)
	if c.Sampled() || m.Adaptive {
		p.line("In it, %s.", seating{c, m.Adaptive}.inWords())
	}
	p.line("")
	p.line("  #  %-16s  Name", "Signing key")
	for i, member := range m.Members {
		p.line("%3d  %.16s  %s", i, member.SigningKey, member.Name)
	}
	addChanges(p, m, now)
	return p
}

// addChanges lists the changes that are under way.
func addChanges(p *printout, m *node.Membership, now time.Time) {
	if m.Pending != nil || len(m.Proposed) > 0 || m.Approving != nil || m.Withdrawing {
		p.line("")
	}
	if m.Pending != nil {
		p.line("Taking effect: %s", changeInWords(*m.Pending))
	}
	for _, change := range m.Proposed {
		p.line("Proposed: %s; approved by %s, and needs %d more", changeInWords(change), strings.Join(change.Approvers, ", "), change.Needed)
		for i, at := range change.ApprovedAt[:min(len(change.ApprovedAt), len(change.Approvers))] {
			p.line("  %s approved it %s", change.Approvers[i], ageInWords(now.Sub(at)))
		}
	}
	if m.Approving != nil {
		p.line("Waiting for a block: this member's approval of: %s", changeInWords(*m.Approving))
	}
	if m.Withdrawing {
		p.line("Waiting for a block: this member's withdrawal")
	}
}

func ageInWords(age time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case age < -time.Minute:
		return "at a time that has yet to come; its clock or this one is wrong"
	case age < 2*time.Minute:
		return counted(int(max(age, 0)/time.Second), "second") + " ago"
	case age < 2*time.Hour:
		return counted(int(age/time.Minute), "minute") + " ago"
	case age < 2*day:
		return counted(int(age/time.Hour), "hour") + " ago"
	}
	return counted(int(age/day), "day") + " ago"
}

func changeInWords(c node.Change) string {
	var parts []string
	for _, name := range c.Removed {
		if slices.Contains(c.Added, name) {
			parts = append(parts, "new keys for "+name)
		} else {
			parts = append(parts, "remove "+name)
		}
	}
	for _, name := range c.Added {
		if !slices.Contains(c.Removed, name) {
			parts = append(parts, "add "+name)
		}
	}
	for _, rule := range c.Rules {
		parts = append(parts, rule.String())
	}
	return strings.Join(append(parts, fmt.Sprintf("with --faulty %v --security %d", c.Policy.Faulty, c.Policy.Security)), ", ")
}

// newApprovalCommand takes the arguments that its usage line names.
func newApprovalCommand(use, short string) *cobra.Command {
	var (
		flags     clientFlags
		committee committeeFlags
		force     bool
	)
	params := strings.Fields(use)[1:]
	cmd := &cobra.Command{Use: use, Short: short, Args: func(_ *cobra.Command, args []string) error {
		if len(args) != len(params) || slices.Contains(args, "") {
			return errors.New("give " + strings.Join(params, " and "))
		}
		return nil
	}}
	cmd.Flags().BoolVar(&force, "force", false, "approve even if the new set would have no quorum that can be reached")
	committee.addPolicy(cmd)
	cmd.Flags().Lookup("faulty").DefValue = "as now"
	cmd.Flags().Lookup("security").DefValue = "as now"
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		edit, err := editFromArgs(params, args)
		if err != nil {
			return err
		}
		if cmd.Flags().Changed("faulty") {
			edit.Faulty = &committee.policy.Faulty
		}
		if cmd.Flags().Changed("security") {
			edit.Security = &committee.policy.Security
		}
		return approve(ctx, cmd, c, edit, force, flags.asJSON)
	})
}

// approve checks an edit, has the node approve it, and prints how it stands.
func approve(ctx context.Context, cmd *cobra.Command, c *client.Client, edit client.Edit, force, asJSON bool) error {
	before, err := c.Members(ctx)
	if err != nil {
		return err
	}
	if !force {
		if err := checkReach(ctx, c, &before, edit, cmd.ErrOrStderr()); err != nil {
			return err
		}
	}
	change, err := c.Approve(ctx, edit)
	if err != nil {
		return explainUnfinished(ctx, c, err, "the approval is",
			"Run this again to go on waiting, or take it back with `coincide members withdraw`")
	}
	warnOfStaticSeats(cmd.ErrOrStderr(), typedName(cmd), change)
	if asJSON {
		return printJSON(cmd.OutOrStdout(), change)
	}
	return approvalPrintout(seating{before.Committee, before.Adaptive}, change).writeTo(cmd.OutOrStdout())
}

func editFromArgs(params, args []string) (edit client.Edit, err error) {
	if i := slices.Index(params, "NAME"); i >= 0 {
		edit.Remove = args[i]
	}
	if i := slices.Index(params, "CARD"); i >= 0 {
		card, err := home.ReadCard(args[i])
		if err != nil {
			return edit, err
		}
		edit.Add = &card
	}
	return edit, nil
}

func approvalPrintout(now seating, change node.Change) *printout {
	p, next := new(printout), seating{change.Committee, change.Adaptive}
	switch {
	case change.Needed > 0:
		p.line("Approved by %s. It needs %s.", strings.Join(change.Approvers, ", "), counted(change.Needed, "more approval"))
	case len(change.Added)+len(change.Removed)+len(change.Rules) == 0 && now == next:
		p.line("That is so already, in epoch %d: no more approvals are needed.", change.Epoch)
		return p
	default:
		p.line("Approved: no more approvals are needed. It takes effect by itself, as epoch %d.", change.Epoch)
	}
	p.field("Change", "%s", changeInWords(change))
	if len(change.Added)+len(change.Removed) == 0 && now == next {
		return p
	}
	p.field("Members", "%d -> %d", now.N, next.N)
	p.field("Faulty", "up to %d -> %d", now.F, next.F)
	p.field("Quorum", "%d -> %d", now.W, next.W)
	p.field("Risk now", "%s", riskInWords(now))
	p.field("Risk after", "%s", riskInWords(next))
	if next.F == 0 {
		p.field("Warning", "with f = 0, the chain stops while any one member is down")
	}
	return p
}

func riskInWords(c seating) string {
	if !c.Sampled() {
		return "none by chance, as every member speaks in every step"
	}
	risk := c.risk()
	return fmt.Sprintf("for each committee of about %d, whose seats are %s: a stall %s, a fork %s",
		c.Lambda, c.kind(), oddsText(risk.StallBits), oddsText(risk.ForkBits))
}
