//go:build linux

package main

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/scripts/internal/release"
)

const (
	chainID    = "trial"
	denom      = "stake"
	blockGas   = 10_000_000
	funds      = 1_000_000_000_000
	validStake = 100_000_000
)

func coins(amount int) string { return fmt.Sprint(amount, denom) }

// founder is the home that holds the accounts' keys, and in which the genesis is made.
func (n *network) founder() string { return filepath.Join(n.dir, "founder") }

// cli runs a command of the chain's binary.
func (n *network) cli(ctx context.Context, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	out, err := release.Output(ctx, ".", n.chainBinary, append(args, "--home", n.founder())...)
	return strings.TrimSpace(out), err
}

func (n *network) coincide(ctx context.Context, args ...string) (string, error) {
	return release.Output(ctx, ".", n.nodeBinary, args...)
}

// found makes both genesis files, and starts every process.
func (n *network) found(ctx context.Context, basePort int) (_ string, err error) {
	if _, err := n.cli(ctx, "init", "founder", "--chain-id", chainID, "--default-denom", denom); err != nil {
		return "", err
	}
	if n.recipient, err = n.newKey(ctx, "recipient"); err != nil {
		return "", err
	}
	appGenesis, genesis := filepath.Join(n.founder(), "config", "genesis.json"), filepath.Join(n.dir, "genesis.json")
	makeGenesis, join := []string{"genesis", "--out", genesis, "--app-state", appGenesis}, make([][]string, members)
	for i := range members {
		m := &member{network: n, name: fmt.Sprint("node", i), firstPort: basePort + i*portsEach}
		peer, err := m.enrol(ctx)
		if err != nil {
			return "", err
		}
		n.members, makeGenesis = append(n.members, m), append(makeGenesis, m.card())
		for other := range join {
			if other != i {
				join[other] = append(join[other], "--peer", peer)
			}
		}
	}
	if _, err := n.cli(ctx, "genesis", "collect-gentxs"); err != nil {
		return "", err
	}
	if err := setParameters(appGenesis); err != nil {
		return "", err
	}
	if _, err := n.coincide(ctx, makeGenesis...); err != nil {
		return "", err
	}
	for i, m := range n.members {
		if _, err := n.coincide(ctx, append([]string{"join", "--home", m.home(), "--genesis", genesis}, join[i]...)...); err != nil {
			return "", err
		}
		if err := m.resetApp(); err != nil {
			return "", err
		}
		if err := m.start(); err != nil {
			return "", err
		}
	}
	if err := n.reach(ctx, 2); err != nil {
		return "", err
	}
	for _, a := range n.senders {
		if a.number, a.sequence, err = n.members[0].account(ctx, a.address); err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%d nodes and %d applications run in %s", members, members, n.dir), nil
}

func (n *network) newKey(ctx context.Context, name string) (address string, err error) {
	out, err := n.cli(ctx, "keys", "add", name, "--keyring-backend", "test", "--output", "json")
	if err != nil {
		return "", err
	}
	var key struct{ Address string }
	err = json.Unmarshal([]byte(out), &key)
	return key.Address, err
}

func (m *member) card() string { return filepath.Join(m.home(), "member.json") }

// enrol makes the node's home, and a validator with the node's signing key. It returns the address for peers.
func (m *member) enrol(ctx context.Context) (peer string, err error) {
	listen := fmt.Sprint("/ip4/127.0.0.1/tcp/", m.firstPort+peerPort)
	out, err := m.coincide(ctx, "init", "--home", m.home(), "--listen", listen, "--http", m.address(httpPort))
	if err != nil {
		return "", err
	}
	peer = regexp.MustCompile(listen + `/p2p/\w+`).FindString(out)
	data, err := os.ReadFile(m.card())
	if err != nil {
		return "", err
	}
	var card struct {
		SigningKey chain.PublicKey `json:"signing_key"`
	}
	if err := json.Unmarshal(data, &card); err != nil {
		return "", err
	}
	a := &account{name: m.name}
	if a.address, err = m.newKey(ctx, a.name); err != nil {
		return "", err
	}
	m.senders = append(m.senders, a)
	if _, err := m.cli(ctx, "genesis", "add-genesis-account", a.address, coins(funds)); err != nil {
		return "", err
	}
	gentxs := filepath.Join(m.founder(), "config", "gentx")
	if err := os.MkdirAll(gentxs, 0o700); err != nil {
		return "", err
	}
	key := fmt.Sprintf(`{"@type":"/cosmos.crypto.ed25519.PubKey","key":%q}`, base64.StdEncoding.EncodeToString(card.SigningKey[:]))
	_, err = m.cli(ctx, "genesis", "gentx", a.name, coins(validStake), "--pubkey", key, "--chain-id", chainID, "--keyring-backend", "test",
		"--ip", "127.0.0.1", "--node", m.rpc(), "--output-document", filepath.Join(gentxs, m.name+".json"))
	return peer, err
}

// setParameters limits a block's gas, and shortens the age of evidence, within which the SDK lets no block be pruned.
func setParameters(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for key, value := range map[string]int{"max_gas": blockGas, "max_age_num_blocks": 20} {
		pattern := regexp.MustCompile(`"` + key + `":\s*"-?\d+"`)
		if !pattern.Match(data) {
			return errors.New("the chain's genesis has no consensus parameter " + key)
		}
		data = pattern.ReplaceAll(data, fmt.Appendf(nil, `%q: "%d"`, key, value))
	}
	return os.WriteFile(path, data, 0o600)
}

// resetApp leaves the application a home with the founder's config and genesis, and no data.
func (m *member) resetApp() error {
	if err := os.RemoveAll(m.appHome()); err != nil {
		return err
	}
	return os.CopyFS(filepath.Join(m.appHome(), "config"), os.DirFS(filepath.Join(m.founder(), "config")))
}
