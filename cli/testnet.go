package cli

import (
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/internal/shell"
	"github.com/coincide-bft/coincide/testnet"
)

func newTestnetCommand(app *App) *cobra.Command {
	cmd := &cobra.Command{Use: "testnet", Short: "Make a network of separate processes on this machine"}
	cmd.AddCommand(newTestnetInitCommand(app))
	return cmd
}

func newTestnetInitCommand(app *App) *cobra.Command {
	var (
		flags    genesisFlags
		dir      string
		basePort = testnet.DefaultBasePort
	)
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a genesis, and a home for each node",
		Long: `Init writes DIR/genesis.json and the homes DIR/node0, DIR/node1, and so on. Node i
takes peers on 127.0.0.1 at port P+2i, and HTTP at P+2i+1. It overwrites nothing.

All of the keys are made here. Separate operators use init, genesis and join.`,
		Example: `  coincide testnet init --dir net --nodes 4
  coincide run --home net/node0   # and likewise the others`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options, err := flags.options()
			switch highest := math.MaxUint16 + 1 - 2*flags.nodes; {
			case err != nil:
				return err
			case dir == "":
				return usageError("give --dir, the folder to write to")
			case flags.nodes > testnet.MaxNodes:
				return usageError("--nodes cannot be %d: a test network has at most %d", flags.nodes, testnet.MaxNodes)
			case basePort > highest:
				return usageError("--base-port cannot be %d: for %d nodes use at most %d", basePort, flags.nodes, highest)
			}
			g, err := testnet.Init(dir, flags.nodes, basePort, options)
			if err != nil {
				return blameFlag(err)
			}
			flags.app.warn(cmd.ErrOrStderr(), g)
			warnOfExposure(cmd.ErrOrStderr(), seating{g.Committee, g.Adaptive})
			var out strings.Builder
			out.WriteString(describeGenesis(g))
			for i := range flags.nodes {
				run := typedName(cmd) + " run --home " + shell.Path(filepath.Join(dir, testnet.Name(i)))
				if app.TestnetFlags != nil {
					run += " " + app.TestnetFlags(sparePorts(basePort, flags.nodes, i))
				}
				fmt.Fprintf(&out, "%-8s http://127.0.0.1:%d  %s\n", testnet.Name(i), basePort+2*i+1, run)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), out.String())
			return err
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the folder `DIR` to write to")
	cmd.Flags().Var(boundedInt{&basePort, 1, math.MaxUint16}, "base-port", "the first port `P`")
	flags.add(cmd, 4)
	flags.addRules(cmd, app)
	return cmd
}

// sparePorts gives node i the ports P+100+i, P+200+i and so on. The steps are longer if the nodes'
// own ports need that, and lead down from P where there is no room above it.
func sparePorts(basePort, nodes, i int) func() int {
	step, distance := (2*nodes+99)/100*100, 0
	return func() int {
		if distance += step; basePort+distance+nodes-1 > math.MaxUint16 {
			return basePort - distance + i
		}
		return basePort + distance + i
	}
}
