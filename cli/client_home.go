package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/internal/httpapi"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/p2p"
)

// homeClient returns a client that talks to a home's own node, and to no other.
func homeClient(h *home.Home, certificate string, cfg client.Config) (*client.Client, error) {
	url := h.Config.URL()
	if url == "" {
		return nil, fmt.Errorf("%s: http is empty, so the node serves no API; set it, and start the node again", h.Path(home.ConfigFile))
	}
	want, err := homeIdentity(h)
	if err != nil {
		return nil, fmt.Errorf("%w (or name a running node with --url)", err)
	}
	cfg.Token, cfg.Node = cmp.Or(cfg.Token, h.Config.HTTPToken), &want
	// A node's certificate seldom names the address at which its own machine reaches it.
	if certificate != "" {
		if cfg.Pinned, err = httpapi.ReadCertificate(certificate); err != nil {
			return nil, fmt.Errorf("http_cert: %w", err)
		}
	}
	c, err := client.New(url, cfg)
	if err != nil {
		return nil, usageError("%w", err)
	}
	return c, nil
}

// homeIdentity leaves out what the home cannot tell without a passphrase, as in one that
// holds only a config.
func homeIdentity(h *home.Home) (want client.Identity, err error) {
	if g, err := h.Genesis(); err == nil {
		want.ChainID = g.ID()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return want, err
	}
	card, err := home.ReadCard(h.Path(home.CardFile))
	if errors.Is(err, fs.ErrNotExist) {
		keys, locked := keystore.Load(h.Path(home.KeysDir), nil)
		if locked != nil {
			return want, nil
		}
		card.IdentityKey = keys.IdentityPublic()
	} else if err != nil {
		return want, err
	}
	id, err := p2p.PeerID(card.IdentityKey)
	want.Name, want.PeerID = card.Name, id.String()
	return want, err
}
