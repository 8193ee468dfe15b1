package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

// What is shown of a block without --json.
const (
	shownTxs     = 50
	shownTxBytes = 60
)

func newBlockCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "block [HEIGHT | latest]",
		Short: "Show a block from a running node",
		Long: `Block shows a final block, by default the latest, as the node tells it. With
--json it prints all of the block, in the form that verify checks.`,
		Example: `  coincide block --home net/node0
  coincide block 7 --home net/node0 --json > block.json`,
		Args: cobra.MatchAll(cobra.MaximumNArgs(1), checkHeightArg),
	}
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		saved, err := c.Get(ctx, "/v1/blocks/"+append(args, "latest")[0])
		if err != nil {
			return err
		}
		b, err := chain.ParseBlock(saved)
		if err != nil {
			return fmt.Errorf("the node's answer is not a block: %w", err)
		}
		if flags.asJSON {
			return printJSON(cmd.OutOrStdout(), saved)
		}
		return blockPrintout(b, proposerName(ctx, c, b)).writeTo(cmd.OutOrStdout())
	})
}

func checkHeightArg(_ *cobra.Command, args []string) error {
	if len(args) == 0 || args[0] == "latest" {
		return nil
	}
	if height, err := strconv.ParseUint(args[0], 10, 63); err != nil || height == 0 {
		return fmt.Errorf("%q is not a height: use a number from 1, or latest", args[0])
	}
	return nil
}

// proposerName returns "" if the node cannot tell the members of the block's epoch.
func proposerName(ctx context.Context, c *client.Client, b *chain.Block) string {
	if !b.Proposed() {
		return ""
	}
	set := setOfEpoch(ctx, c, b.Epoch)
	if set == nil || set.Epoch != b.Epoch || b.Proposer < 0 || b.Proposer >= len(set.Members) {
		return ""
	}
	return set.Members[b.Proposer].Name
}

func setOfEpoch(ctx context.Context, c *client.Client, epoch uint64) *chain.Set {
	switch now, err := c.Members(ctx); {
	case err != nil:
	case now.Epoch == epoch:
		return &now.Set
	case epoch == 0:
		if g, err := c.Genesis(ctx); err == nil {
			return &g.Set
		}
	case epoch <= uint64(len(now.EpochEnds)):
		if end, err := c.Block(ctx, now.EpochEnds[epoch-1]); err == nil {
			return end.NewSet
		}
	}
	return nil
}

func blockPrintout(b *chain.Block, proposer string) *printout {
	p := new(printout)
	p.field("Block", "%d  %v", b.Height, b.Hash())
	p.field("Parent", "%v", b.Parent)
	const timeLayout = "2006-01-02 15:04:05.000 MST"
	if b.ChainTime != 0 {
		p.field("Time", "%s", b.Timestamp().Format(timeLayout))
	}
	if b.Proposed() {
		p.field("Proposed", "%s, by member %d of epoch %d", time.UnixMilli(b.Time).UTC().Format(timeLayout), b.Proposer, b.Epoch)
	}
	if chain.CheckName(proposer) == nil {
		p.field("Proposer", "%s", proposer)
	}
	votes := len(b.Certificate.Votes) + len(b.Certificate.Equivocators)
	p.field("Outcome", "%s, certified by %s in %v", b.Outcome(), counted(votes, "vote"), b.Certificate.Step)
	if b.NewSet != nil {
		p.field("Next", "epoch %d, with %s", b.NewSet.Epoch, counted(len(b.NewSet.Members), "member"))
	}
	if len(b.Payload) > 0 {
		p.field("Payload", "%s", txExcerpt(b.Payload))
	}
	p.field("Transactions", "%d", b.TxCount())
	for i, tx := range b.AllTxs() {
		if i == shownTxs {
			p.line("  and %d more, which --json prints", b.TxCount()-i)
			break
		}
		note := ""
		if slices.Contains(b.Repeats, i) {
			note = " (a repeat)"
		}
		p.line("%4d  %s  %s%s", i, tx.ID().Short(), txExcerpt(tx.Bytes()), note)
	}
	return p
}

func txExcerpt(data []byte) string {
	if len(data) > shownTxBytes {
		return fmt.Sprintf("%q... (%d bytes)", data[:shownTxBytes], len(data))
	}
	return fmt.Sprintf("%q", data)
}
