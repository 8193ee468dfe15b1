package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
)

// Hash is a SHA-256 digest. Its text form is lower-case hex.
type Hash [32]byte

// PublicKey is an Ed25519 or VRF public key. Its text form is lower-case hex.
type PublicKey [32]byte

// Signature is an Ed25519 signature, checked by the rules of ZIP-215.
type Signature [64]byte

// Proof is a VRF proof, or the proof of a threshold coin's share. It is empty
// where none is needed.
type Proof []byte

// TxID returns a transaction's id: its SHA-256.
func TxID(tx []byte) Hash { return sha256.Sum256(tx) }

// ParseHash reads 64 hex digits, in either case.
func ParseHash(s string) (Hash, error) {
	var h Hash
	err := h.UnmarshalText([]byte(s))
	return h, err
}

// String returns the hash in hex.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// Short returns the first 12 hex digits, for people.
func (h Hash) Short() string { return hex.EncodeToString(h[:6]) }

// IsZero reports whether every byte is zero.
func (h Hash) IsZero() bool { return h == Hash{} }

// Compare orders hashes as big-endian numbers.
func (h Hash) Compare(other Hash) int { return bytes.Compare(h[:], other[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hash) UnmarshalText(text []byte) error { return unhex(h[:], text) }

// String returns the key in hex.
func (k PublicKey) String() string { return hex.EncodeToString(k[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (k PublicKey) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (k *PublicKey) UnmarshalText(text []byte) error { return unhex(k[:], text) }

// MarshalText implements [encoding.TextMarshaler].
func (s Signature) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Signature) UnmarshalText(text []byte) error { return unhex(s[:], text) }

// MarshalText implements [encoding.TextMarshaler].
func (p Proof) MarshalText() ([]byte, error) { return hex.AppendEncode([]byte{}, p), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Proof) UnmarshalText(text []byte) error {
	if len(text) > 2*maxProofBytes {
		return fmt.Errorf("a proof has at most %d hex digits, not %d", 2*maxProofBytes, len(text))
	}
	*p = nil
	if len(text) == 0 {
		return nil
	}
	*p = make(Proof, (len(text)+1)/2)
	return unhex(*p, text)
}

func unhex(dst, text []byte) error {
	if len(text) != 2*len(dst) {
		return fmt.Errorf("want %d hex digits, got %d characters", 2*len(dst), len(text))
	}
	if _, err := hex.Decode(dst, text); err != nil {
		return fmt.Errorf("want hex digits: %w", err)
	}
	return nil
}
