//go:build linux

package main

import (
	"crypto/rand"
	"fmt"
	"path/filepath"
	"syscall"

	"github.com/pelletier/go-toml/v2"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/testnet"
)

// makeHomes writes the homes of the founders and of all who may join them.
func (r *run) makeHomes() error {
	// With an odd seed the chain starts as one of the first release does, and otherwise with the default overlap.
	genesis, keys, err := testnet.Found(r.nodes, chain.GenesisOptions{Overlap: int(r.seed % 2)})
	if err != nil {
		return err
	}
	r.genesis = genesis
	for len(keys) < r.nodes+spares || r.grow && len(keys) < sampledNodes {
		k, err := keystore.Generate(rand.Reader)
		if err != nil {
			return err
		}
		keys = append(keys, k)
	}
	for i, k := range keys {
		if err := r.makeHome(i, k); err != nil {
			return err
		}
	}
	peers := r.all[:r.nodes]
	if r.keepBlocks == 0 { // no config is edited then, so nodes must find later members by themselves
		peers = r.all[:r.nodes+spares]
	}
	for _, p := range r.all {
		if err := p.setPeers(peers); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) makeHome(i int, keys *keystore.Keys) error {
	name, config := testnet.Name(i), home.DefaultConfig()
	config.Listen = []string{"/ip4/" + address(i) + "/tcp/4001", "/ip4/" + address(i) + "/udp/4001/quic-v1"}
	config.HTTP, config.KeepBlocks = apiAddress, r.keepBlocks
	h, err := home.Create(filepath.Join(r.dir, name), name, keys, nil, config)
	if err != nil {
		return err
	}
	card, err := home.ReadCard(h.Path(home.CardFile))
	if err != nil {
		return err
	}
	id, err := p2p.PeerID(card.IdentityKey)
	if err != nil {
		return err
	}
	p := &process{index: i, name: name, home: h.Dir, data: h.Path(home.DataDir), card: card, config: config, id: id.String()}
	c, err := client.New(apiAddress, client.Config{Token: config.HTTPToken, Dial: dialer(r.net.namespace(i))})
	if err != nil {
		return err
	}
	p.client, r.all = c.WithoutRetries(), append(r.all, p)
	return h.Join(r.genesis, nil, nil)
}

// setPeers writes p's config, with the others as its peers.
func (p *process) setPeers(peers []*process) error {
	config := p.config
	for _, other := range peers {
		if other != p {
			config.Peers = append(config.Peers, fmt.Sprintf("/ip4/%s/tcp/4001/p2p/%s", address(other.index), other.id))
		}
	}
	text, err := toml.Marshal(config)
	if err != nil {
		return err
	}
	return atomicfile.Replace(filepath.Join(p.home, home.ConfigFile), text, 0o600)
}

// updatePeers names the members in every config, as an operator must where all prune: a node joins
// from a snapshot only if two thirds of its peers are there to confirm who the members are. Each
// process that runs must have answered since its start, or SIGHUP would end it.
func (r *run) updatePeers() error {
	if r.keepBlocks == 0 {
		return nil
	}
	for _, p := range r.all {
		if err := p.setPeers(r.members()); err != nil {
			return err
		}
		if p.child != nil {
			p.child.Signal(syscall.SIGHUP)
		}
	}
	return nil
}
