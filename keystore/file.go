package keystore

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/coincide-bft/coincide/internal/atomicfile"
	"github.com/coincide-bft/coincide/internal/textfile"
)

const (
	formatVersion = 1
	maxFileBytes  = 64 << 10
	// The logarithms of scrypt's cost: written (256 MiB) and accepted (1 GiB).
	workFactor    = 18
	maxWorkFactor = 20
)

// A key file is one record in JSON, either plain or inside an armored age file.
type record interface {
	memberRecord | coinRecord
	complete() bool
}

type memberRecord struct {
	Version  int  `json:"version"`
	Identity seed `json:"identity"`
	Signing  seed `json:"signing"`
	VRF      seed `json:"vrf"`
}

func (r memberRecord) complete() bool {
	return r.Version != 0 && r.Identity != seed{} && r.Signing != seed{} && r.VRF != seed{}
}

type coinRecord struct {
	Version int  `json:"version"`
	Coin    seed `json:"coin"`
}

func (r coinRecord) complete() bool { return r.Version != 0 && r.Coin != seed{} }

func (s seed) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText never quotes the text in its error: most of it is the secret.
func (s *seed) UnmarshalText(text []byte) error {
	b, err := hex.AppendDecode(nil, text)
	if err != nil || len(b) != len(s) {
		return errors.New("a key must be 64 hexadecimal digits")
	}
	*s = seed(b)
	return nil
}

func writeRecord[R record](path string, r R, l lock) error {
	data, err := json.MarshalIndent(r, "", "  ")
	if err == nil {
		data, err = l.seal(append(data, '\n'))
	}
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	return atomicfile.Create(path, data, 0o600)
}

func readRecord[R record](path string, passphrase func() ([]byte, error)) (R, error) {
	var r R
	if err := checkPrivate(path); err != nil {
		return r, err
	}
	data, err := textfile.Read(path, maxFileBytes)
	if err != nil {
		return r, err
	}
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte(armor.Header)) {
		if data, err = unseal(path, data, passphrase); err != nil {
			return r, err
		}
	}
	// The version comes first, as another one may have other fields.
	var head struct{ Version int }
	if json.Unmarshal(data, &head) == nil && head.Version != 0 && head.Version != formatVersion {
		return r, fmt.Errorf("%s has format version %d, and this program reads version %d: use the release that wrote it, or a later one", path, head.Version, formatVersion)
	}
	if err := textfile.JSON(data, &r); err != nil {
		return r, damaged(path, err)
	}
	if !r.complete() {
		return r, damaged(path, errors.New("a field is missing or zero"))
	}
	return r, nil
}

func damaged(path string, cause error) error {
	return fmt.Errorf("%s is damaged (%w): restore it from a backup", path, cause)
}

// lock says how a file is encrypted. With no passphrase, it is not.
type lock struct {
	passphrase []byte
	workFactor int
}

func (l lock) seal(plain []byte) ([]byte, error) {
	if len(l.passphrase) == 0 {
		return plain, nil
	}
	recipient, err := age.NewScryptRecipient(string(l.passphrase))
	if err != nil {
		return nil, err
	}
	recipient.SetWorkFactor(l.workFactor)
	var sealed bytes.Buffer
	armored := armor.NewWriter(&sealed)
	w, err := age.Encrypt(armored, recipient)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(plain)
	if err := errors.Join(err, w.Close(), armored.Close()); err != nil {
		return nil, err
	}
	return sealed.Bytes(), nil
}

func unseal(path string, sealed []byte, ask func() ([]byte, error)) ([]byte, error) {
	passphrase, err := ask()
	if err != nil {
		return nil, fmt.Errorf("get the passphrase of %s: %w", path, err)
	}
	if len(passphrase) == 0 {
		return nil, fmt.Errorf("%s is encrypted: %w", path, ErrPassphrase)
	}
	// A variable that was filled from a file often has the file's line end.
	var identities []age.Identity
	for _, form := range slices.Compact([]string{string(passphrase), textfile.BareLine(string(passphrase))}) {
		if identity, err := age.NewScryptIdentity(form); err == nil { // it is not empty
			identity.SetMaxWorkFactor(maxWorkFactor)
			identities = append(identities, identity)
		}
	}
	r, err := age.Decrypt(armor.NewReader(bytes.NewReader(sealed)), identities...)
	if noMatch := new(*age.NoIdentityMatchError); errors.As(err, noMatch) {
		return nil, fmt.Errorf("%s does not open with this passphrase: %w", path, ErrPassphrase)
	}
	if err != nil {
		return nil, damaged(path, err)
	}
	plain, err := io.ReadAll(r)
	if err != nil {
		return nil, damaged(path, err)
	}
	return plain, nil
}
