// Package threshold implements a strong common coin: any k of n members open
// the coin of a given name to the same value, and fewer learn nothing of it.
//
// It is the Diffie-Hellman coin of Cachin, Kursawe and Shoup, in the group
// ristretto255. A dealer shares a secret x by a polynomial, of which member i
// (counted from 0) holds the value at i+1. A member's share of a coin is its key
// times the hash of the name, with a proof of equal logarithms; the coin is a
// hash of x times that point.
//
// A dealer that keeps the keys can foresee every coin. It cannot make members
// open different values once [CheckKeys] has passed.
package threshold

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
)

// MaxMembers is the most keys in one dealing. Dealing, checking and combining
// all take time that grows with its square.
const MaxMembers = 4096

// PublicKey verifies one member's shares. As text it is hexadecimal.
type PublicKey [32]byte

// MarshalText returns the key in lower-case hexadecimal.
func (p PublicKey) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, p[:]), nil }

// UnmarshalText reads 64 hexadecimal digits.
func (p *PublicKey) UnmarshalText(text []byte) error {
	if len(text) != 2*len(p) {
		return fmt.Errorf("a coin key has %d hexadecimal digits, not %d", 2*len(p), len(text))
	}
	var key PublicKey
	if _, err := hex.Decode(key[:], text); err != nil {
		return fmt.Errorf("coin key %q is not hexadecimal", text)
	}
	*p = key
	return nil
}

// SecretKey makes one member's shares. It is safe for concurrent use.
type SecretKey struct {
	x      *scalar.Scalar
	public PublicKey
}

// NewSecretKey reads what [SecretKey.Bytes] returned.
func NewSecretKey(b []byte) (*SecretKey, error) {
	x, err := scalar.NewFromCanonicalBytes(b)
	if err != nil || x.Equal(scalar.New()) == 1 {
		return nil, errors.New("a secret coin key must be 32 bytes that hold a reduced scalar other than zero")
	}
	public := curve.NewRistrettoPoint().MulBasepoint(curve.RISTRETTO_BASEPOINT_TABLE, x)
	return &SecretKey{x: x, public: encodePoint(public)}, nil
}

// Bytes returns the secret, for storage.
func (k *SecretKey) Bytes() [32]byte { return encodeScalar(k.x) }

// Public returns the key that verifies k's shares.
func (k *SecretKey) Public() PublicKey { return k.public }

// Format prints the public half alone, whatever the verb.
func (k SecretKey) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "threshold.SecretKey(public %x)", k.public[:])
}

// Deal makes the keys of n members, any k of whom can open a coin.
func Deal(random io.Reader, n, k int) ([]*SecretKey, error) {
	if err := checkSizes(n, k); err != nil {
		return nil, err
	}
	coefficients := make([]scalar.Scalar, k)
	for i := range coefficients {
		if _, err := coefficients[i].SetRandom(random); err != nil {
			return nil, fmt.Errorf("deal coin keys: %w", err)
		}
	}
	keys := make([]*SecretKey, n)
	for member := range keys {
		at, value := position(member), scalar.New()
		for i := range coefficients {
			value.Add(value.Mul(value, at), &coefficients[i])
		}
		encoded := encodeScalar(value)
		key, err := NewSecretKey(encoded[:])
		if err != nil {
			return nil, fmt.Errorf("deal coin keys: the source is not random: %w", err)
		}
		keys[member] = key
	}
	return keys, nil
}

// CheckKeys checks that keys, in the members' order, lie on one polynomial of
// degree exactly k-1: that any k members open the same coins, and that the
// polynomial is not one that fewer would determine.
func CheckKeys(keys []PublicKey, k int) error {
	if err := checkSizes(len(keys), k); err != nil {
		return err
	}
	points := make([]curve.RistrettoPoint, len(keys))
	for i, key := range keys {
		if !decodePoint(&points[i], key) {
			return fmt.Errorf("coin key %x of member %d is not a valid public key", key[:], i)
		}
	}
	// The keys are values at 1, 2, 3 and so on. Taking differences of neighbours
	// lowers the degree by one, so k-1 times must leave a constant other than 0.
	for range k - 1 {
		for i := range len(points) - 1 {
			points[i].Sub(&points[i+1], &points[i])
		}
		points = points[:len(points)-1]
	}
	if slices.ContainsFunc(points, func(p curve.RistrettoPoint) bool { return p.Equal(&points[0]) == 0 }) {
		return fmt.Errorf("the coin keys are not those of one dealing for %d of %d members, in order: deal them again", k, len(keys))
	}
	if points[0].IsIdentity() {
		return fmt.Errorf("the coin keys let fewer than %d members open a coin: deal them again", k)
	}
	return nil
}

func checkSizes(n, k int) error {
	if n < 1 || n > MaxMembers {
		return fmt.Errorf("a threshold coin cannot have %d members: use from 1 to %d", n, MaxMembers)
	}
	if k < 1 || k > n {
		return fmt.Errorf("a coin of %d members cannot need %d shares: use from 1 to %d", n, k, n)
	}
	return nil
}
