package keystore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/sortition/threshold"
)

// The coin key has a file of its own because it is dealt after the others are made.
const (
	memberFile = "member.key"
	coinFile   = "coin.key"
)

// ErrPassphrase is wrapped by the error for encrypted keys whose passphrase is
// missing or wrong.
var ErrPassphrase = errors.New("the right passphrase is needed")

// Save writes the keys into dir, a home's keys folder, which it makes if need
// be. Only the owner can read the folder and its files. With a passphrase they
// are encrypted, in the age format.
//
// It never overwrites: if dir holds keys, the error wraps [fs.ErrExist].
func (k *Keys) Save(dir string, passphrase []byte) error {
	return k.save(dir, lock{passphrase, workFactor})
}

func (k *Keys) save(dir string, l lock) error {
	for _, name := range []string{memberFile, coinFile} {
		path := filepath.Join(dir, name)
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s: %w, and keys are never overwritten: use another folder", path, fs.ErrExist)
		}
	}
	if err := atomicfile.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	// A mounted folder may be another user's. The files in it are private even so.
	if err := os.Chmod(dir, 0o700); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	s := k.secrets()
	record := memberRecord{formatVersion, seed(s.identity.Seed()), seed(s.signing.Seed()), s.vrfSeed}
	if err := writeRecord(filepath.Join(dir, memberFile), record, l); err != nil || s.coin == nil {
		return err
	}
	return writeCoin(dir, s.coin, l)
}

// SaveCoin adds a dealt coin key to the keys in dir. It is encrypted if they are,
// and the passphrase must then be theirs. If there is a coin key already, the error
// wraps [fs.ErrExist].
func SaveCoin(dir string, coin *threshold.SecretKey, passphrase []byte) error {
	return saveCoin(dir, coin, lock{passphrase, workFactor})
}

func saveCoin(dir string, coin *threshold.SecretKey, l lock) error {
	// Files under two passphrases could never be loaded together.
	encrypted := false
	if _, err := Load(dir, func() ([]byte, error) { encrypted = true; return l.passphrase, nil }); err != nil {
		return err
	}
	if !encrypted {
		l.passphrase = nil
	}
	return writeCoin(dir, coin, l)
}

func writeCoin(dir string, coin *threshold.SecretKey, l lock) error {
	return writeRecord(filepath.Join(dir, coinFile), coinRecord{formatVersion, coin.Bytes()}, l)
}

// Load reads the keys in dir. It calls passphrase at most once, and only if they
// are encrypted; if it is nil then, the error wraps [ErrPassphrase]. If dir
// holds no keys, the error wraps [fs.ErrNotExist]. A file is refused if it is open
// to everyone, or to a group that is neither root's nor one of this process's.
func Load(dir string, passphrase func() ([]byte, error)) (*Keys, error) {
	if passphrase == nil {
		passphrase = func() ([]byte, error) { return nil, nil }
	}
	passphrase = sync.OnceValues(passphrase)
	member, err := readRecord[memberRecord](filepath.Join(dir, memberFile), passphrase)
	if err != nil {
		return nil, err
	}
	keys, err := fromSeeds(member.Identity, member.Signing, member.VRF)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, coinFile)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return keys, nil
	}
	record, err := readRecord[coinRecord](path, passphrase)
	if err != nil {
		return nil, err
	}
	coin, err := threshold.NewSecretKey(record.Coin[:])
	if err != nil {
		return nil, damaged(path, err)
	}
	return keys.WithCoin(coin), nil
}
