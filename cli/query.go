package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/client"
)

func newQueryCommand() *cobra.Command {
	var (
		flags clientFlags
		query client.Query
	)
	cmd := &cobra.Command{
		Use:   "query PATH",
		Short: "Read a value from the application of a running node",
		Long: `Query prints the application's value at a path, with control characters as escapes.
With --json it prints the exact bytes in base64, and the height at which they were
read. It exits with 1 if there is no such value.

A node answers from the blocks that it has applied, and may be behind another. To
read your own write, give --min-height the height that submit --wait printed. To
see all that is final anywhere, give --fresh: the network then decides a block, so
the node must be a member, and wants its token if it has one.`,
		Example: `  coincide query --home net/node0 colour
  coincide query --home net/node1 --fresh --json colour`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("give one PATH, in quotes if it has spaces")
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&query.Fresh, "fresh", false, "see all that was final anywhere when the command began")
	cmd.Flags().Uint64Var(&query.MinHeight, "min-height", 0, "wait until the node has applied the block at `HEIGHT`")
	return flags.bind(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		query.Path = args[0]
		answer, err := c.Query(ctx, query)
		if err != nil {
			return err
		}
		if flags.asJSON {
			return printJSON(cmd.OutOrStdout(), answer)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), printable(string(answer.Value)))
		return err
	})
}
