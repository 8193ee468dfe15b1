package cli

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/textfile"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/sortition/threshold"
)

const maxCoinFileBytes = 4 << 10

// A dealing is the secret keys of a threshold coin, in the members' order.
type dealing []*threshold.SecretKey

func deal(n int, policy sortition.Policy) (dealing, error) {
	return threshold.Deal(rand.Reader, n, n-policy.Faulty.Of(n))
}

func (d dealing) public() (keys []threshold.PublicKey) {
	for _, secret := range d {
		keys = append(keys, secret.Public())
	}
	return keys
}

func coinPath(dir, name string) string { return filepath.Join(dir, name+".coin") }

// write gives each member a file with its key in hex.
func (d dealing) write(dir string, members []chain.Member) error {
	for _, m := range members {
		if _, err := os.Lstat(coinPath(dir, m.Name)); err == nil {
			return fmt.Errorf("%s: %w, and keys are never overwritten; use another folder", coinPath(dir, m.Name), fs.ErrExist)
		}
	}
	if err := atomicfile.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for i, m := range members {
		if err := atomicfile.Create(coinPath(dir, m.Name), fmt.Appendf(nil, "%x\n", d[i].Bytes()), 0o600); err != nil {
			return err
		}
	}
	return nil
}

func readCoin(path string) (*threshold.SecretKey, error) {
	text, err := textfile.Read(path, maxCoinFileBytes)
	if err != nil {
		return nil, err
	}
	if secret, err := hex.DecodeString(strings.TrimSpace(string(text))); err == nil {
		if key, err := threshold.NewSecretKey(secret); err == nil {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s is not a coin key from 'coincide genesis --deal'", path)
}
