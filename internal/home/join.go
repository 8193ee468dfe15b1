package home

import (
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/atomicfile"
)

// Join points the home at g's network, adds peers to those in its config, and sets the
// trusted block unless that is nil. It may be repeated, and refuses another genesis
// than that of the home's data.
func (h *Home) Join(g *chain.Genesis, peers []string, trust *chain.Checkpoint) error {
	old, err := h.Genesis()
	same := err == nil && old.ID() == g.ID()
	saved, err := h.document.parse() // without the environment's overrides
	if err != nil {
		return err
	}
	edited := h.document.prepend("peers", newItems(saved.Peers, peers))
	switch {
	case trust != nil:
		edited = edited.set("trust", strconv.Quote(trust.String()))
	case old != nil && !same && saved.Trust != "":
		edited = edited.set("trust", `""`) // it named a block of the old chain
	}
	config, err := edited.parse()
	if err != nil {
		return fmt.Errorf("the new %s: %w", ConfigFile, err)
	}
	if !same {
		if err := h.putGenesis(g); err != nil {
			return err
		}
	}
	if edited == h.document {
		return nil
	}
	info, err := os.Stat(h.Path(ConfigFile))
	if err != nil {
		return err
	}
	if err := atomicfile.Replace(h.Path(ConfigFile), []byte(edited), info.Mode().Perm()); err != nil {
		return fmt.Errorf("%w; if the file is mounted, set peers and trust where it comes from, or in COINCIDE_PEERS and COINCIDE_TRUST", err)
	}
	h.Config, h.document = config, edited
	return nil
}

func newItems(have, items []string) (added []string) {
	for _, item := range items {
		if !slices.Contains(have, item) && !slices.Contains(added, item) {
			added = append(added, item)
		}
	}
	return added
}

func (h *Home) putGenesis(g *chain.Genesis) error {
	if h.HasData() {
		// The data knows its chain, even where genesis.json is lost or damaged.
		s, err := h.OpenData(g)
		if err != nil {
			return fmt.Errorf("a home with data cannot take another genesis: %w", err)
		}
		if err := s.Close(); err != nil {
			return err
		}
	}
	data, err := indented(g)
	if err != nil {
		return err
	}
	return atomicfile.Replace(h.Path(GenesisFile), data, 0o644)
}
