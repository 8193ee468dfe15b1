package cli

import (
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
)

type initFlags struct {
	dir, name  string
	encrypt    bool
	passphrase passphraseSource
	settings   settingFlags
}

func newInitCommand() *cobra.Command {
	var flags initFlags
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make a node's home: its keys, its config and its public card",
		Long: `Init makes new keys, config.toml and member.json. That is the node's card: it is
public, and proves that its keys are held. Send it to whoever makes the genesis,
or to the members of a network that is running. Init overwrites nothing.

Any setting may be given as a flag, and is written to the config. By default the
node takes peers on port 4001 of every interface, and HTTP on 127.0.0.1:4002.
If other machines can reach --http, the config gets a random token.`,
		Example: `  coincide init --home alice
  coincide init --home /var/lib/coincide --name bob --encrypt --announce /dns4/bob.example/tcp/4001`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return flags.run(cmd.OutOrStdout()) },
	}
	addHomeFlag(cmd, &flags.dir)
	cmd.Flags().StringVar(&flags.name, "name", "", "the member's `NAME` (default that of its folder)")
	cmd.Flags().BoolVar(&flags.encrypt, "encrypt", false, "ask for a passphrase, and encrypt the keys; implied if one is given")
	flags.passphrase.add(cmd)
	flags.settings = addSettingFlags(cmd)
	return cmd
}

func (f *initFlags) run(out io.Writer) error {
	dir, err := homeDir(f.dir)
	if err != nil {
		return err
	}
	name, err := memberName(f.name, dir)
	if err != nil {
		return err
	}
	config, err := f.config()
	if err != nil {
		return err
	}
	if err := home.Vacant(dir); err != nil { // before anyone types a passphrase
		return err
	}
	var passphrase []byte
	if f.encrypt || f.passphrase.given() {
		if passphrase, err = f.passphrase.choose(); err != nil {
			return err
		}
	}
	keys, err := keystore.Generate(rand.Reader)
	if err != nil {
		return err
	}
	h, err := home.Create(dir, name, keys, passphrase, config)
	if err != nil {
		return err
	}
	return describeHome(out, h, name, keys, passphrase != nil)
}

// memberName checks the name that was given, or else that of the home's folder.
func memberName(name, dir string) (string, error) {
	if name == "" {
		path, err := filepath.Abs(dir)
		if err != nil {
			return "", err
		}
		name = strings.TrimLeft(filepath.Base(path), ".")
	}
	if err := chain.CheckName(name); err != nil {
		return "", usageError("%w: give another --name", err)
	}
	return name, nil
}

func (f *initFlags) config() (home.Config, error) {
	c := home.DefaultConfig()
	if err := c.ApplyEnv(os.LookupEnv); err != nil {
		return c, err
	}
	if err := f.settings.apply(&c); err != nil {
		return c, err
	}
	if c.Exposed() && c.HTTPToken == "" {
		c.HTTPToken = rand.Text()
	}
	return c, nil
}

func describeHome(w io.Writer, h *home.Home, name string, keys *keystore.Keys, encrypted bool) error {
	id, err := p2p.PeerID(keys.IdentityPublic())
	if err != nil {
		return err
	}
	var out strings.Builder
	secrecy := "secret"
	if encrypted {
		secrecy = "encrypted"
	}
	fmt.Fprintf(&out, "name     %s\npeer id  %s\ncard     %s (public: hand it out)\nkeys     %s (%s: back them up)\n",
		name, id, h.Path(home.CardFile), h.Path(home.KeysDir), secrecy)
	addresses := h.Config.Announce
	if len(addresses) == 0 {
		addresses = h.Config.Listen
	}
	anyInterface := strings.NewReplacer("/ip4/0.0.0.0/", "/ip4/YOUR-IP/", "/ip6/::/", "/ip6/YOUR-IP/")
	for _, address := range addresses {
		fmt.Fprintf(&out, "address  %s/p2p/%s\n", anyInterface.Replace(address), id)
	}
	if h.Config.HTTPToken != "" {
		fmt.Fprintf(&out, "token    http_token in %s (HTTP clients need it to write)\n", h.Path(home.ConfigFile))
	}
	_, err = io.WriteString(w, out.String())
	return err
}
