package cli

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

func newRulesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rules",
		Short: "Show the rules of a live chain, or approve a change to them",
		Long: `The rules are the limits, how many heights may be in flight, whether seats are
bound to values, and how far block time may be ahead of the clocks. They change as
the members do: once n-f members have approved the same change, each by running the
same command on its own node's machine.
'members withdraw' takes an approval back.

A change is refused, without --force, while a member is known not to have upgraded
from the first release.`,
		Example: `  coincide rules show --home net/node0
  coincide rules set --overlap 3 --tx-bytes 4194304 --home net/node0`,
	}
	cmd.AddCommand(newRulesShowCommand(), newRulesSetCommand())
	return cmd
}

func newRulesShowCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{Use: "show", Short: "Show the rules in force, and the changes under way", Args: cobra.NoArgs}
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		rules, err := c.Rules(ctx)
		if err != nil {
			return err
		}
		m, err := c.Members(ctx)
		if err != nil {
			return err
		}
		if flags.asJSON {
			return printJSON(cmd.OutOrStdout(), rules)
		}
		p := rulesPrintout(rules)
		addChanges(p, &m, time.Now())
		return p.writeTo(cmd.OutOrStdout())
	})
}

func rulesPrintout(r chain.Rules) *printout {
	p, l := new(printout), r.Limits
	p.line("%-13s %9t  seats are %s", "adaptive", r.Adaptive, seating{adaptive: r.Adaptive}.kind())
	p.line("%-13s %9v  how far a block's time may be ahead of a member's clock", "clock_drift", r.ClockDrift)
	for _, rule := range []struct {
		name  string
		value int
		means string
	}{
		{"overlap", r.Overlap, "most heights in flight"},
		{"tx_bytes", l.TxBytes, "most bytes in a transaction; can only rise"},
		{"batch_bytes", l.BatchBytes, "most bytes in a batch; can only rise"},
		{"block_batches", l.BlockBatches, "most batches in a block"},
		{"block_bytes", l.BlockBytes, "most bytes in a block"},
		{"payload_bytes", l.PayloadBytes, "most bytes that an application adds to a block"},
		{"repeat_window", l.RepeatWindow, "transactions among which a repeat is dropped; fixed"},
		{"digest_lag", l.DigestLag, "blocks by which a header's digest lags; fixed"},
	} {
		p.line("%-13s %9d  %s", rule.name, rule.value, rule.means)
	}
	return p
}

func newRulesSetCommand() *cobra.Command {
	var (
		flags clientFlags
		rules chain.Rules
		force bool
	)
	cmd := &cobra.Command{
		Use:   "set",
		Short: "Approve a change of rules",
		Long: `A rule that is not given stays as it is, except that --batch-bytes rises to hold a
transaction, and --block-bytes to hold a batch. --tx-bytes and --batch-bytes can
only rise. --repeat-window and --digest-lag are fixed for the life of the chain.

--adaptive sizes the committees anew, as 'coincide plan' does. It cannot be undone.`,
		Args: cobra.MatchAll(cobra.NoArgs, func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("adaptive") && !rules.Adaptive {
				return errors.New("--adaptive cannot be turned off; leave it out to keep the seats as they are")
			}
			if rules == (chain.Rules{}) {
				return errors.New("give a rule to change, such as --overlap 3")
			}
			return nil
		}),
	}
	addLimitFlags(cmd, &rules.Limits)
	addOverlapFlag(cmd, &rules.Overlap)
	addClockDriftFlag(cmd, &rules.ClockDrift)
	cmd.Flags().BoolVar(&rules.Adaptive, "adaptive", false, "bind seats to values, so that a committee is safe if corrupted after it speaks")
	cmd.Flags().VisitAll(func(f *pflag.Flag) { f.Usage, _, _ = strings.Cut(f.Usage, " (default") })
	cmd.Flags().BoolVar(&force, "force", false, "approve even if a member has not upgraded, or too few are running")
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		if _, err := c.Get(ctx, "/v1/rules"); lacksRoute(err) {
			return errors.New("the node's release cannot change the rules; upgrade every member first")
		} else if err != nil {
			return err
		}
		return approve(ctx, cmd, c, client.Edit{Rules: &rules}, force, flags.asJSON)
	})
}
