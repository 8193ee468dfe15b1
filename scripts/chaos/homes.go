//go:build linux

package main

import (
	"crypto/rand"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/testnet"
)

// makeHomes writes the homes of the founders and of all who may join them. Each config
// names the founders and the spares, and is never edited afterwards.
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
	var peers []string
	for i, k := range keys[:r.nodes+spares] {
		id, err := p2p.PeerID(k.IdentityPublic())
		if err != nil {
			return err
		}
		peers = append(peers, fmt.Sprintf("/ip4/%s/tcp/4001/p2p/%s", address(i), id))
	}
	for i, k := range keys {
		others := slices.Clone(peers)
		if i < len(others) {
			others = slices.Delete(others, i, i+1)
		}
		if err := r.makeHome(i, k, others); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) makeHome(i int, keys *keystore.Keys, peers []string) error {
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
	p := &process{index: i, name: name, home: h.Dir, data: h.Path(home.DataDir), card: card}
	c, err := client.New(apiAddress, client.Config{Token: config.HTTPToken, Dial: dialer(r.net.namespace(i))})
	if err != nil {
		return err
	}
	p.client, r.all = c.WithoutRetries(), append(r.all, p)
	return h.Join(r.genesis, peers, nil)
}
