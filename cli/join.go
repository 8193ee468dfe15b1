package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/shell"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
)

type joinFlags struct {
	dir, genesis, coin, name string
	peers                    []string
	trust                    *chain.Checkpoint
	passphrase               passphraseSource
}

func newJoinCommand() *cobra.Command {
	var flags joinFlags
	cmd := &cobra.Command{
		Use:   "join",
		Short: "Point a home at a network",
		Long: `Join copies a genesis into a home, and adds peers to its config. One peer is
enough to find the rest. It may be run again, without --genesis too, and takes
effect when the node next starts. A home that has data keeps its chain.

A home needs only keys/ and config.toml: join makes a missing member.json again.

If the members have ever changed, ask one whom you trust for a recent block, and
give it as --trust: the keys of past members could certify another history.`,
		Example: `  coincide join --home bob --genesis genesis.json --peer /ip4/192.0.2.1/tcp/4001/p2p/12D3KooW...`,
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return flags.run(cmd.OutOrStdout(), typedName(cmd)) },
	}
	addHomeFlag(cmd, &flags.dir)
	cmd.Flags().StringVar(&flags.genesis, "genesis", "", "the network's genesis `FILE`")
	cmd.Flags().StringSliceVar(&flags.peers, "peer", nil, "a peer's `MULTIADDR`, ending in /p2p/ID; may be repeated")
	cmd.Flags().Var(checkpointValue{&flags.trust}, "trust", "refuse any history without the block `HEIGHT:HASH`")
	cmd.Flags().StringVar(&flags.coin, "coin", "", "the `FILE` with this member's coin key, if the genesis had a dealer")
	cmd.Flags().StringVar(&flags.name, "name", "", "the `NAME` for a card that is made again (default that in the genesis, or of the folder)")
	flags.passphrase.add(cmd)
	return cmd
}

func (f *joinFlags) run(w io.Writer, program string) error {
	for i := range f.peers {
		f.peers[i] = strings.TrimSpace(f.peers[i])
		if _, err := p2p.ParsePeer(f.peers[i]); err != nil {
			return usageError("--peer: %w", err)
		}
	}
	h, err := openHome(f.dir)
	if err != nil {
		return err
	}
	g, err := f.readGenesis(h)
	if err != nil {
		return err
	}
	passphrase := sync.OnceValues(f.passphrase.read) // a pipe gives it only once
	card, err := home.ReadCard(h.Path(home.CardFile))
	lost := errors.Is(err, fs.ErrNotExist)
	if lost {
		card, err = f.remakeCard(h, g, passphrase)
	}
	locked := errors.Is(err, errNoTerminal) && f.coin == "" // a node needs no card, so that is no failure
	if err != nil && !locked {
		return err
	}
	founder := founderWith(g, card.SigningKey)
	if f.coin != "" {
		if err := f.takeCoin(h, founder, passphrase); err != nil {
			return err
		}
	}
	if err := h.Join(g, f.peers, f.trust); err != nil {
		return err
	}
	role := fmt.Sprintf("%s is not a founder; it votes once the members approve %s", card.Name, h.Path(home.CardFile))
	switch {
	case locked:
		role = "not known, since the keys are encrypted; with their passphrase, join makes " + home.CardFile + " again"
	case founder != nil:
		role = founder.Name + " is a founder"
	}
	if lost && !locked {
		if err := h.PutCard(card); err != nil {
			return err
		}
		role += fmt.Sprintf("\ncard     %s (made again from the keys)", h.Path(home.CardFile))
	}
	_, err = fmt.Fprintf(w, "%srole     %s\npeers    %d\nnext     %s run --home %s\n",
		describeGenesis(g), role, len(h.Config.Peers), program, shell.Path(h.Dir))
	return err
}

// founderWith returns nil if no founder has the signing key.
func founderWith(g *chain.Genesis, key chain.PublicKey) *chain.Member {
	if i := slices.IndexFunc(g.Members, func(m chain.Member) bool { return m.SigningKey == key }); i >= 0 {
		return &g.Members[i]
	}
	return nil
}

// remakeCard is for a home that was put together from its keys and its config.
func (f *joinFlags) remakeCard(h *home.Home, g *chain.Genesis, passphrase func() ([]byte, error)) (chain.Card, error) {
	keys, err := keystore.Load(h.Path(home.KeysDir), passphrase)
	if err != nil {
		return chain.Card{}, err
	}
	name := f.name
	if founder := founderWith(g, keys.SigningPublic()); founder != nil && name == "" {
		name = founder.Name
	}
	if name, err = memberName(name, h.Dir); err != nil {
		return chain.Card{}, err
	}
	return chain.NewCard(name, keys)
}

func (f *joinFlags) readGenesis(h *home.Home) (*chain.Genesis, error) {
	if f.genesis != "" {
		return home.ReadGenesis(f.genesis)
	}
	g, err := home.ReadGenesis(h.Path(home.GenesisFile))
	if err != nil {
		return nil, usageError("give --genesis FILE: %w", err)
	}
	return g, nil
}

// takeCoin adds a dealt key to the home's, under the same passphrase.
func (f *joinFlags) takeCoin(h *home.Home, founder *chain.Member, ask func() ([]byte, error)) error {
	coin, err := readCoin(f.coin)
	if err != nil {
		return err
	}
	if founder == nil || founder.CoinKey == nil || *founder.CoinKey != coin.Public() {
		return fmt.Errorf("%s is not the coin key that the genesis has for this home; ask the dealer for the right one", f.coin)
	}
	var passphrase []byte
	keys, err := keystore.Load(h.Path(home.KeysDir), func() (_ []byte, err error) {
		passphrase, err = ask()
		return passphrase, err
	})
	if err != nil {
		return err
	}
	if held, ok := keys.CoinPublic(); ok && held == coin.Public() {
		return nil
	}
	return keystore.SaveCoin(h.Path(home.KeysDir), coin, passphrase)
}
