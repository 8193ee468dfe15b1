package node

import (
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/keystore"
)

// LoadHome returns the config of a home that `coincide init` and `join`, or `coincide
// testnet init`, made. The caller may add an App and a Logger, and [Open] it.
//
// passphrase is called only if the keys are encrypted, and may be nil. Environment
// variables and the home's log settings are for `coincide run`, and play no part here.
func LoadHome(dir string, passphrase func() ([]byte, error)) (Config, error) {
	h, err := home.Open(dir)
	if err != nil {
		return Config{}, err
	}
	genesis, err := h.Genesis()
	if err != nil {
		return Config{}, err
	}
	keys, err := keystore.Load(h.Path(home.KeysDir), passphrase)
	if err != nil {
		return Config{}, err
	}
	c := h.Config
	cert, key := h.TLSFiles()
	return Config{
		Genesis: genesis, Keys: keys, DataDir: h.Path(home.DataDir), EpochFile: h.Path(home.EpochFile),
		Listen: c.Listen, Announce: c.Announce, Peers: c.Peers, Observers: c.Observers, MDNS: c.MDNS,
		HTTP: c.HTTP, HTTPToken: c.HTTPToken, HTTPOrigins: c.HTTPOrigins, HTTPCert: cert, HTTPKey: key,
		Trust: c.Checkpoint(), NoIndex: c.NoIndex, KeepBlocks: c.KeepBlocks, HaltHeight: c.HaltHeight,
		SnapshotBlocks: c.SnapshotBlocks, NoSnapshots: c.NoSnapshots, FromSnapshot: c.FromSnapshot,
	}, nil
}
