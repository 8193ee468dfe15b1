package cli

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/home"
)

type genesisCommand struct {
	genesisFlags
	out, dealDir string
}

func newGenesisCommand(app *App) *cobra.Command {
	var c genesisCommand
	cmd := &cobra.Command{
		Use:   "genesis --out FILE CARD...",
		Short: "Make a genesis from its members' cards",
		Long: `Genesis checks each card, sizes the committees, and writes the file that every
member joins with. Each run draws a new seed, and so makes another chain: run it
once, and hand out the file.

The protocol crain-strong needs a dealer, which is whoever runs this command with
--deal. That writes a secret coin key for each member, to send in private and
then delete. A dealer who keeps them foresees every coin: if it also controls
the network's timing, it can stall the chain.`,
		Example: `  coincide genesis --out genesis.json alice.json bob.json carol.json dave.json
  coincide genesis --out genesis.json --faulty 10% --tx-bytes 4096 cards/*.json`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			return c.run(cmd.OutOrStdout(), cmd.ErrOrStderr(), paths)
		},
	}
	cmd.Flags().StringVar(&c.out, "out", "", "the new `FILE` to write")
	cmd.Flags().StringVar(&c.dealDir, "deal", "", "deal a threshold coin's keys into `DIR`, for crain-strong or crain-weak")
	c.addCount(cmd, "cards")
	c.addPolicy(cmd)
	c.addRules(cmd, app)
	return cmd
}

func (c *genesisCommand) check(cards int) error {
	switch {
	case c.out == "":
		return usageError("give --out, the file to write")
	case cards == 0:
		return usageError("give each member's card: the member.json that 'coincide init' made")
	case c.nodes != 0 && c.nodes != cards:
		return usageError("--nodes is %d, but there are %d cards", c.nodes, cards)
	case c.protocol == chain.CrainStrong && c.dealDir == "":
		return usageError("%s needs a dealer: give --deal DIR for the coin keys, or use 'coincide testnet init'", c.protocol)
	case c.protocol != chain.CrainStrong && c.protocol != chain.CrainWeak && c.dealDir != "":
		return usageError("%s has no use for --deal", c.protocol)
	}
	if _, err := os.Lstat(c.out); err == nil {
		return fmt.Errorf("%s: %w, and a genesis is never overwritten, since a new one is another chain", c.out, fs.ErrExist)
	}
	return nil
}

func (c *genesisCommand) run(w, warnings io.Writer, paths []string) error {
	if err := c.check(len(paths)); err != nil {
		return err
	}
	c.nodes = len(paths)
	options, err := c.options()
	if err != nil {
		return err
	}
	cards, err := readCards(paths)
	if err != nil {
		return err
	}
	var coins dealing
	if c.dealDir != "" {
		if coins, err = deal(c.nodes, c.policy); err != nil {
			return err
		}
		options.CoinKeys = coins.public()
	}
	g, err := chain.NewGenesis(cards, options)
	if err != nil {
		return blameFlag(err)
	}
	if err := atomicfile.MkdirAll(filepath.Dir(c.out), 0o755); err != nil {
		return err
	}
	summary := describeGenesis(g)
	if coins != nil {
		if err := coins.write(c.dealDir, g.Members); err != nil {
			return err
		}
		summary += fmt.Sprintf("coins    %s (secret: each member joins with --coin and its own; then delete them)\n", coinPath(c.dealDir, "*"))
	}
	if err := home.WriteGenesis(c.out, g); err != nil {
		return err
	}
	c.app.warn(warnings, g)
	warnOfExposure(warnings, seating{g.Committee, g.Adaptive})
	_, err = io.WriteString(w, summary)
	return err
}

// readCards names both files of a clash that the genesis would name only by position.
func readCards(paths []string) ([]chain.Card, error) {
	cards := make([]chain.Card, len(paths))
	names, keys := map[string]string{}, map[chain.PublicKey]string{}
	for i, path := range paths {
		card, err := home.ReadCard(path)
		if err != nil {
			return nil, err
		}
		name := strings.ToLower(card.Name)
		if other, taken := keys[card.SigningKey]; taken {
			return nil, fmt.Errorf("%s: signing_key: %s has it too; give each member's card once", path, other)
		}
		if other, taken := names[name]; taken {
			return nil, fmt.Errorf("%s: name: %s is named %s too; one of them needs 'coincide init' with another --name", path, other, card.Name)
		}
		cards[i], names[name], keys[card.SigningKey] = card, path, path
	}
	return cards, nil
}
