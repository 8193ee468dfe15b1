package testnet

import (
	"crypto/rand"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/sortition/threshold"
)

// Name returns the name of node i.
func Name(i int) string { return fmt.Sprint("node", i) }

func newMember(i int) (*keystore.Keys, chain.Card, error) {
	keys, err := keystore.Generate(rand.Reader)
	if err != nil {
		return nil, chain.Card{}, err
	}
	card, err := chain.NewCard(Name(i), keys)
	return keys, card, err
}

// Found makes the keys of n members, and their genesis. For crain-strong it is the
// dealer of the coin keys too.
func Found(n int, options chain.GenesisOptions) (*chain.Genesis, []*keystore.Keys, error) {
	if n < 1 || n > MaxNodes {
		return nil, nil, fmt.Errorf("a test network has 1 to %d nodes, not %d", MaxNodes, n)
	}
	keys, cards := make([]*keystore.Keys, n), make([]chain.Card, n)
	for i := range n {
		var err error
		if keys[i], cards[i], err = newMember(i); err != nil {
			return nil, nil, err
		}
	}
	if options.Protocol == chain.CrainStrong {
		secrets, err := threshold.Deal(rand.Reader, n, n-options.Policy.Faulty.Of(n))
		if err != nil {
			return nil, nil, err
		}
		options.CoinKeys = make([]threshold.PublicKey, n)
		for i, secret := range secrets {
			keys[i], options.CoinKeys[i] = keys[i].WithCoin(secret), secret.Public()
		}
	}
	g, err := chain.NewGenesis(cards, options)
	return g, keys, err
}
