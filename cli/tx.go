package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/httpapi"
)

func newTxCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "tx HASH",
		Short: "Say whether a transaction is final, pending or unknown",
		Long: `Tx looks a transaction up by the hash that submit printed. It exits with 0 only if
that is final, and says "pending" if it waits for a block at this node. With --json
it prints the proof that verify checks.`,
		Example: `  coincide tx --home net/node0 "$(coincide submit --home net/node0 hello)"`,
		Args:    cobra.ExactArgs(1),
	}
	return flags.bind(cmd, func(ctx context.Context, c *httpapi.Client, args []string) error {
		id, err := chain.ParseHash(args[0])
		if err != nil {
			return usageError("%.80q is not a transaction's hash: %w", args[0], err)
		}
		saved, err := httpapi.Get[json.RawMessage](ctx, c, "/v1/tx/"+id.String())
		if isPending(err) {
			return fmt.Errorf("transaction %v is pending: it waits for a block at this node.%s", id, nodeReason(ctx, c))
		} else if err != nil {
			return err
		}
		var receipt httpapi.Receipt
		if json.Unmarshal(saved, &receipt) != nil || receipt.Hash != id {
			return c.NotANode()
		}
		if flags.asJSON {
			return printJSON(cmd.OutOrStdout(), saved)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), receiptInWords(receipt))
		return err
	})
}

func isPending(err error) bool {
	e, ok := errors.AsType[*httpapi.Error](err)
	return ok && e.Pending
}

func receiptInWords(r httpapi.Receipt) string {
	text := fmt.Sprintf("%v  height %d  index %d", r.Hash, r.Height, r.Index)
	if r.Repeat {
		text += "  repeat"
	}
	return text
}
