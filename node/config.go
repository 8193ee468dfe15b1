package node

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
)

// Config is what a node is opened with. Genesis, Keys and DataDir are required.
type Config struct {
	Genesis *chain.Genesis
	Keys    *keystore.Keys
	DataDir string // for the blocks, and the record of the node's own votes
	// EpochFile, if set, is a file outside DataDir in which the node notes the latest
	// member set. A node whose data was wiped or restored then does not vote as one of an
	// earlier set, which could fork the chain. [LoadHome] sets it.
	EpochFile string

	// App is given each block. Without one the node only orders transactions.
	App Application

	Listen    []string // multiaddrs; without any, the node only dials
	Announce  []string // multiaddrs to tell peers instead of Listen's, as behind NAT
	Peers     []string // multiaddrs with /p2p/ID; one is enough
	Observers []string // ids of the peers that may follow blocks without being members
	MDNS      bool     // look for members on the local network

	// HTTP is the HOST:PORT on which to serve the API and the page; none if empty.
	HTTP string
	// HTTPToken is what a client must show to write. It is required unless HTTP is
	// on loopback.
	HTTPToken string
	// HTTPOrigins are the other sites, such as https://app.example, whose pages may read
	// and submit. "*" is any site, and needs HTTPToken.
	HTTPOrigins []string
	// HTTPCert and HTTPKey are the PEM files with which the API speaks TLS.
	HTTPCert, HTTPKey string

	// Trust makes the node refuse any history without this block. Until it has the
	// block, it neither votes nor shows a block to the application or a client.
	Trust *chain.Checkpoint
	// NoIndex limits the look-up by hash to the window for repeats, which is faster.
	NoIndex bool
	// KeepBlocks prunes all but this many of the latest blocks. Zero keeps all.
	KeepBlocks uint64
	// SnapshotBlocks has the node make a snapshot at multiples of this height, from which others
	// can join. Zero makes none, or with KeepBlocks picks a number that fits into that. A
	// node with an application needs it to be a [Snapshotter].
	SnapshotBlocks uint64
	// NoSnapshots makes none, whatever KeepBlocks and SnapshotBlocks are.
	NoSnapshots bool
	// FromSnapshot has a node that is far behind join from a snapshot, although its peers still
	// have the blocks. It does so in any case once they have pruned those.
	FromSnapshot bool
	// HaltHeight is the last block that the node commits. It then stays up, and serves what
	// it has. Zero never halts.
	HaltHeight uint64

	// Host replaces the node's own libp2p host, and Listen and Announce with it. Its
	// identity must be that of Keys. The node does not close it.
	Host host.Host
	// Logger defaults to none. The node never waits for it: a goroutine of its own calls the
	// handler, and lines are lost, and counted, while that blocks or fails.
	Logger *slog.Logger
	// Metrics is where the node's collectors are registered until it closes.
	Metrics prometheus.Registerer
}

func (c *Config) validate() error {
	switch {
	case c.Genesis == nil:
		return errors.New("the config has no Genesis")
	case c.Keys == nil:
		return errors.New("the config has no Keys")
	case c.DataDir == "":
		return errors.New("the config has no DataDir")
	}
	if err := c.Genesis.Validate(); err != nil {
		return fmt.Errorf("genesis: %w", err)
	}
	return c.matchKeys()
}

// matchKeys refuses keys that are a founder's only in part, whose votes would be
// invalid.
func (c *Config) matchKeys() error {
	for _, m := range c.Genesis.Members {
		if m.SigningKey != c.Keys.SigningPublic() {
			continue
		}
		if m.IdentityKey != c.Keys.IdentityPublic() || m.VRFKey != c.Keys.VRFPublic() {
			return fmt.Errorf("the genesis has other keys for %s than this node", m.Name)
		}
		if coin, dealt := c.Keys.CoinPublic(); m.CoinKey != nil && (!dealt || coin != *m.CoinKey) {
			return fmt.Errorf("the genesis has a coin key for %s that this node lacks; get it from the dealer", m.Name)
		}
	}
	return nil
}

func (c *Config) network() (cfg p2p.Config, err error) {
	cfg = p2p.Config{ChainID: c.Genesis.ID().String(), Identity: c.Keys.IdentityKey(), Host: c.Host, MDNS: c.MDNS}
	var errs [4]error
	cfg.Listen, errs[0] = parseAll("listen", c.Listen, multiaddr.NewMultiaddr)
	cfg.Announce, errs[1] = parseAll("announce", c.Announce, multiaddr.NewMultiaddr)
	cfg.Peers, errs[2] = parseAll("peers", c.Peers, p2p.ParsePeer)
	cfg.Observers, errs[3] = parseAll("observers", c.Observers, peer.Decode)
	return cfg, errors.Join(errs[:]...)
}

func parseAll[T any](field string, texts []string, parse func(string) (T, error)) ([]T, error) {
	values := make([]T, len(texts))
	for i, text := range texts {
		var err error
		if values[i], err = parse(text); err != nil {
			return nil, fmt.Errorf("%s: %q: %w", field, text, err)
		}
	}
	return values, nil
}
