package keystore

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age/armor"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// cheapLock spares the tests scrypt's real cost.
func cheapLock(passphrase string) lock { return lock{[]byte(passphrase), 4} }

func answer(passphrase string) func() ([]byte, error) {
	return func() ([]byte, error) { return []byte(passphrase), nil }
}

func publics(k *Keys) string {
	coin, ok := k.CoinPublic()
	return fmt.Sprint(k.IdentityPublic(), k.SigningPublic(), k.VRFPublic(), coin, ok)
}

func TestSaveAndLoad(t *testing.T) {
	keys, coin := testKeys(t, 1)
	keys = keys.WithCoin(coin)
	for passphrase, wantAsked := range map[string]int{"": 0, "pass wörd": 1} {
		dir := filepath.Join(t.TempDir(), "home", "keys")
		must(t, keys.save(dir, cheapLock(passphrase)))
		asked := 0
		loaded, err := Load(dir, func() ([]byte, error) { asked++; return []byte(passphrase), nil })
		must(t, err)
		if publics(loaded) != publics(keys) || asked != wantAsked {
			t.Errorf("passphrase %q: loaded %v after asking %d times", passphrase, loaded, asked)
		}
		for name, want := range map[string]fs.FileMode{".": 0o700, memberFile: 0o600, coinFile: 0o600} {
			info, err := os.Stat(filepath.Join(dir, name))
			must(t, err)
			if info.Mode().Perm() != want {
				t.Errorf("%s has mode %v", name, info.Mode())
			}
		}
		for name, secret := range map[string][32]byte{memberFile: keys.secrets().vrfSeed, coinFile: coin.Bytes()} {
			data, err := os.ReadFile(filepath.Join(dir, name))
			must(t, err)
			if plain := bytes.Contains(data, fmt.Appendf(nil, "%x", secret)); plain != (passphrase == "") {
				t.Errorf("passphrase %q: %s is plain: %v", passphrase, name, plain)
			}
		}
	}
}

func TestEncryptedKeysNeedThePassphrase(t *testing.T) {
	keys, _ := testKeys(t, 1)
	dir := t.TempDir()
	must(t, keys.save(dir, cheapLock("right")))
	for i, ask := range []func() ([]byte, error){nil, answer(""), answer("wrong")} {
		if _, err := Load(dir, ask); !errors.Is(err, ErrPassphrase) {
			t.Errorf("case %d: %v", i, err)
		}
	}
	noTerminal := errors.New("no terminal")
	if _, err := Load(dir, func() ([]byte, error) { return nil, noTerminal }); !errors.Is(err, noTerminal) {
		t.Errorf("a failed prompt gave %v", err)
	}
}

func TestKeysAreNeverOverwritten(t *testing.T) {
	keys, coin := testKeys(t, 1)
	other, otherCoin := testKeys(t, 2)
	dir := t.TempDir()
	must(t, keys.Save(dir, nil))
	must(t, SaveCoin(dir, coin, nil))
	for _, err := range []error{other.Save(dir, nil), SaveCoin(dir, otherCoin, nil)} {
		if !errors.Is(err, fs.ErrExist) {
			t.Errorf("a second save gave %v", err)
		}
	}
	if loaded, err := Load(dir, nil); err != nil || publics(loaded) != publics(keys.WithCoin(coin)) {
		t.Errorf("loaded %v, %v", loaded, err)
	}
}

func TestACoinBesidePlainKeysIsPlain(t *testing.T) {
	keys, coin := testKeys(t, 1)
	dir := t.TempDir()
	must(t, keys.Save(dir, nil))
	must(t, saveCoin(dir, coin, cheapLock("unasked")))
	if loaded, err := Load(dir, nil); err != nil || publics(loaded) != publics(keys.WithCoin(coin)) {
		t.Errorf("loaded %v, %v", loaded, err)
	}
}

func TestSaveCoinNeedsTheKeysAndTheirPassphrase(t *testing.T) {
	keys, coin := testKeys(t, 1)
	dir := t.TempDir()
	if err := SaveCoin(dir, coin, nil); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("with no keys: %v", err)
	}
	must(t, keys.save(dir, cheapLock("right")))
	for _, passphrase := range []string{"", "wrong"} {
		if err := saveCoin(dir, coin, cheapLock(passphrase)); !errors.Is(err, ErrPassphrase) {
			t.Errorf("passphrase %q: %v", passphrase, err)
		}
	}
	must(t, saveCoin(dir, coin, cheapLock("right")))
	if loaded, err := Load(dir, answer("right")); err != nil || publics(loaded) != publics(keys.WithCoin(coin)) {
		t.Errorf("loaded %v, %v", loaded, err)
	}
}

func TestOpenFilesAreRefused(t *testing.T) {
	keys, coin := testKeys(t, 1)
	for name, mode := range map[string]fs.FileMode{memberFile: 0o644, coinFile: 0o604} {
		dir := filepath.Join(t.TempDir(), "node's keys")
		must(t, keys.WithCoin(coin).Save(dir, nil))
		must(t, os.Chmod(filepath.Join(dir, name), mode))
		want := "chmod 600 '" + filepath.Dir(dir) + `/node'\''s keys/` + name + "'"
		if _, err := Load(dir, nil); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestEditedFiles(t *testing.T) {
	keys, _ := testKeys(t, 1)
	secret := fmt.Sprintf("%x", [32]byte(keys.secrets().vrfSeed))
	replace := func(old, with string) func(string) string {
		return func(s string) string { return strings.ReplaceAll(s, old, with) }
	}
	windows := func(s string) string { return "\ufeff\r\n" + strings.ReplaceAll(s, "\n", "\r\n") + "\r\n" }
	for i, c := range []struct {
		passphrase string
		edit       func(string) string
		want       string // in the error, if there is to be one
	}{
		{"", windows, ""},
		{"right", windows, ""},
		{"", strings.ToUpper, ""},
		{"", replace(`"version": 1`, `"version": 2, "more": 0`), "format version 2"},
		{"", replace(secret, secret[:62]), "vrf: a key must be"},
		{"", func(string) string { return `{"version": 1}` }, "missing"},
		{"", func(string) string { return "" }, "empty"},
		{"", func(s string) string { return s[:len(s)/2] }, "damaged"},
		{"right", func(s string) string { return s[:len(s)-100] }, "damaged"},
	} {
		dir := t.TempDir()
		path := filepath.Join(dir, memberFile)
		must(t, keys.save(dir, cheapLock(c.passphrase)))
		data, err := os.ReadFile(path)
		must(t, err)
		must(t, os.WriteFile(path, []byte(c.edit(string(data))), 0o600))
		loaded, err := Load(dir, answer(c.passphrase))
		switch message := fmt.Sprint(err); {
		case c.want == "" && (err != nil || publics(loaded) != publics(keys)):
			t.Errorf("case %d: loaded %v, %v", i, loaded, err)
		case c.want != "" && (!strings.Contains(message, c.want) || !strings.Contains(message, path) || strings.Contains(message, secret[:16])):
			t.Errorf("case %d: got %v, want %q", i, err, c.want)
		}
	}
}

func TestTooCostlyAFileIsRefusedAtOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), memberFile)
	var sealed bytes.Buffer
	w := armor.NewWriter(&sealed)
	zeros := func(digits int) string { return strings.Repeat("A", digits) }
	fmt.Fprintf(w, "age-encryption.org/v1\n-> scrypt %s %d\n%s\n--- %[3]s\n", zeros(22), maxWorkFactor+1, zeros(43))
	must(t, w.Close())
	must(t, os.WriteFile(path, sealed.Bytes(), 0o600))
	if _, err := Load(filepath.Dir(path), answer("any")); err == nil || !strings.Contains(err.Error(), "work factor") {
		t.Errorf("got %v", err)
	}
}
