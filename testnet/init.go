package testnet

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
)

// DefaultBasePort is the first port of a network whose maker names none.
const DefaultBasePort = 27000

// homePeers is how many of the following nodes a home names, so that any few nodes of
// a network can be left unstarted.
const homePeers = 8

// Init writes dir/genesis.json and the homes dir/node0, dir/node1, … of a network on
// this machine. Node i takes peers on 127.0.0.1 at basePort+2i, and HTTP on the port
// after. If any of the files exists, it writes nothing and the error wraps [fs.ErrExist].
func Init(dir string, nodes, basePort int, options chain.GenesisOptions) (*chain.Genesis, error) {
	g, keys, err := Found(nodes, options)
	if err != nil {
		return nil, err
	}
	return g, writeHomes(dir, g, keys, basePort)
}

// writeHomes is Init for a genesis and keys that exist.
func writeHomes(dir string, g *chain.Genesis, keys []*keystore.Keys, basePort int) error {
	if highest := math.MaxUint16 + 1 - 2*len(keys); basePort < 1 || basePort > highest {
		return fmt.Errorf("the base port of %d nodes is from 1 to %d, not %d", len(keys), highest, basePort)
	}
	genesisPath := filepath.Join(dir, home.GenesisFile)
	if _, err := os.Lstat(genesisPath); err == nil {
		return fmt.Errorf("%s: %w, and a network is never overwritten; use another folder", genesisPath, fs.ErrExist)
	}
	listen := func(i int) string { return fmt.Sprint("/ip4/127.0.0.1/tcp/", basePort+2*i) }
	addresses := make([]string, len(keys))
	for i, k := range keys {
		if err := home.Vacant(filepath.Join(dir, Name(i))); err != nil {
			return err
		}
		id, err := p2p.PeerID(k.IdentityPublic())
		if err != nil {
			return err
		}
		addresses[i] = fmt.Sprint(listen(i), "/p2p/", id)
	}
	for i, k := range keys {
		c := home.DefaultConfig()
		c.Listen, c.HTTP = []string{listen(i)}, fmt.Sprint("127.0.0.1:", basePort+2*i+1)
		for next := 1; next <= min(homePeers, len(keys)-1); next++ {
			c.Peers = append(c.Peers, addresses[(i+next)%len(keys)])
		}
		h, err := home.Create(filepath.Join(dir, Name(i)), Name(i), k, nil, c)
		if err != nil {
			return err
		}
		if err := h.Join(g, nil, nil); err != nil {
			return err
		}
	}
	return home.WriteGenesis(genesisPath, g)
}
