package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

func newTxCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "tx HASH",
		Short: "Say whether a transaction is final, pending or unknown",
		Long: `Tx looks a transaction up by the hash that submit printed, and shows where it is
final and what the application made of it. It exits with 3 if that gave it a code
other than 0, and with 1 if it is not final; it then says "pending" if it waits for
a block at this node. With --json it prints the proof that verify checks.`,
		Example: `  coincide tx --home net/node0 "$(coincide submit --home net/node0 hello)"`,
		Args:    cobra.ExactArgs(1),
	}
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		id, err := chain.ParseHash(args[0])
		if err != nil {
			return usageError("%.80q is not a transaction's hash: %w", args[0], err)
		}
		found, err := c.Locate(ctx, id)
		if errors.Is(err, client.ErrPending) {
			return fmt.Errorf("transaction %v is pending: it waits for a block at this node.%s", id, nodeReason(ctx, c))
		} else if err != nil {
			return err
		}
		if flags.asJSON {
			err = printJSON(cmd.OutOrStdout(), found)
		} else {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), receiptInWords(found.Receipt))
		}
		if err == nil && found.Failed() {
			return fmt.Errorf("the transaction is final, but %w, with code %d", errTxFailed, found.Result.Code)
		}
		return err
	})
}

// errTxFailed ends a command with exitTxFailed.
var errTxFailed = errors.New("failed in the application")

// receiptInWords returns one line that is safe to print.
func receiptInWords(r client.Receipt) string {
	text := fmt.Sprintf("%v  height %d  index %d", r.Hash, r.Height, r.Index)
	if r.Repeat {
		text += "  repeat"
	}
	if r.Result == nil {
		return text
	}
	if r.Failed() {
		text += fmt.Sprintf("  failed with code %d", r.Result.Code)
	} else {
		text += "  ok"
	}
	if len(r.Result.Data) > 0 {
		text += ": " + printable(string(r.Result.Data))
	}
	return text
}
