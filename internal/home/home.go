// Package home reads and writes the folder that holds one node: its genesis.json,
// config.toml, member.json, epoch.json, keys/ and data/.
package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/store"
	"github.com/coincide-bft/coincide/keystore"
)

// formatVersion covers the layout of a home and its config. The keys, the genesis and
// the data have versions of their own.
const formatVersion = 1

// The entries of a home.
const (
	GenesisFile = "genesis.json"
	ConfigFile  = "config.toml"
	CardFile    = "member.json"
	EpochFile   = "epoch.json"
	KeysDir     = "keys"
	DataDir     = "data"
)

// AppDir is the folder in [DataDir] that is left to the application.
const AppDir = "app"

// Home is a node's folder, and the settings in it.
type Home struct {
	Dir    string
	Config Config

	document document
}

// Open reads a home's config. It takes no lock, and ignores the environment: see
// [Config.ApplyEnv].
func Open(dir string) (*Home, error) {
	h := &Home{Dir: dir}
	var err error
	h.Config, err = readFile(h.Path(ConfigFile), maxConfigBytes, func(data []byte) (Config, error) {
		h.document = newDocument(data)
		return h.document.parse()
	})
	if errors.Is(err, fs.ErrNotExist) && occupied(h.Path(KeysDir)) {
		return nil, fmt.Errorf("%w; put the home's copy back beside its keys, or make an empty one, which gives the default settings", err)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; name a home that 'coincide init' or 'coincide testnet init' made", err)
	}
	if err != nil {
		return nil, err
	}
	return h, nil
}

// Vacant returns an error that wraps [fs.ErrExist] if dir holds any part of a home.
func Vacant(dir string) error {
	for _, name := range []string{KeysDir, DataDir, ConfigFile, CardFile} {
		if path := filepath.Join(dir, name); occupied(path) {
			return fmt.Errorf("%s: %w, and a home is never overwritten; use another folder", path, fs.ErrExist)
		}
	}
	return nil
}

// occupied is false for an empty folder, such as a volume that was just mounted, and for one
// that was only locked.
func occupied(path string) bool {
	if entries, err := os.ReadDir(path); err == nil {
		return slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return store.IsContent(e.Name()) })
	}
	_, err := os.Lstat(path)
	return err == nil
}

// Create makes a home that has yet to [Home.Join] a network. With a passphrase the keys
// are encrypted. It overwrites nothing.
func Create(dir, name string, keys *keystore.Keys, passphrase []byte, c Config) (*Home, error) {
	card, err := chain.NewCard(name, keys)
	if err != nil {
		return nil, err
	}
	h := &Home{Dir: dir, document: render(c)}
	if h.Config, err = h.document.parse(); err != nil {
		return nil, fmt.Errorf("the new %s: %w", ConfigFile, err)
	}
	if err := Vacant(dir); err != nil {
		return nil, err
	}
	if err := atomicfile.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	if err := keys.Save(h.Path(KeysDir), passphrase); err != nil {
		return nil, err
	}
	if err := h.PutCard(card); err != nil {
		return nil, err
	}
	// The config may hold a token.
	return h, atomicfile.Create(h.Path(ConfigFile), []byte(h.document), 0o600)
}

// PutCard writes the card of a home that has none.
func (h *Home) PutCard(card chain.Card) error {
	text, err := indented(card)
	if err != nil {
		return err
	}
	return atomicfile.Create(h.Path(CardFile), text, 0o644)
}

// Path returns where one of the home's entries is.
func (h *Home) Path(entry string) string { return filepath.Join(h.Dir, entry) }

// HasData reports whether a node has run in the home.
func (h *Home) HasData() bool { return occupied(h.Path(DataDir)) }

// Genesis reads the genesis of the network that the home has joined.
func (h *Home) Genesis() (*chain.Genesis, error) {
	g, err := ReadGenesis(h.Path(GenesisFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; first point the home at a network with 'coincide join'", err)
	}
	return g, err
}

// OpenData opens the data of a home whose node is not running. It prunes nothing.
func (h *Home) OpenData(g *chain.Genesis) (*store.Store, error) {
	return store.Open(h.Path(DataDir), store.Options{Genesis: g, Index: !h.Config.NoIndex})
}
