// Package vrf implements the verifiable random function
// ECVRF-EDWARDS25519-SHA512-TAI of RFC 9381.
//
// A key and an input have exactly one output, but a prover can make many proofs
// of it. Derive everything from the [Output], never from the [Proof].
//
// Operations take constant time in the secret key. They do not in the input,
// which is taken to be public. Keys are safe for concurrent use.
package vrf

import (
	"crypto/sha512"
	"errors"
	"fmt"

	"filippo.io/edwards25519"
)

// SeedSize is the length in bytes of the seed of a private key.
const SeedSize = 32

// ErrInvalidProof is the error that [PublicKey.Verify] returns.
var ErrInvalidProof = errors.New("invalid VRF proof")

// Output is the value of the function, which the RFC calls beta.
type Output [64]byte

// Proof shows that an output belongs to a key and an input. It holds the RFC's
// point Gamma (32 bytes), challenge c (16) and response s (32).
type Proof [80]byte

// Claimed returns the output that the proof shows if it is valid (RFC 9381, section
// 5.2), for a tenth of the cost of [PublicKey.Verify]. Anyone can claim any output, so
// it serves only to tell whether a proof is worth verifying.
func (p Proof) Claimed() (Output, bool) {
	var gamma edwards25519.Point
	if !decode(&gamma, [32]byte(p[:32])) {
		return Output{}, false
	}
	return output([32]byte(gamma.MultByCofactor(&gamma).Bytes())), true
}

// PrivateKey evaluates the function and proves its outputs.
type PrivateKey struct {
	x         edwards25519.Scalar
	nonceSeed [32]byte
	public    PublicKey
}

// NewPrivateKey derives a key from a 32-byte seed, as RFC 8032 does. The seed
// must not also serve as a signing key.
func NewPrivateKey(seed []byte) (*PrivateKey, error) {
	if len(seed) != SeedSize {
		return nil, fmt.Errorf("a VRF seed has %d bytes, not %d", SeedSize, len(seed))
	}
	digest := sha512.Sum512(seed)
	k := &PrivateKey{nonceSeed: [32]byte(digest[32:])}
	if _, err := k.x.SetBytesWithClamping(digest[:32]); err != nil {
		return nil, fmt.Errorf("derive the VRF key: %w", err)
	}
	y := new(edwards25519.Point).ScalarBaseMult(&k.x)
	k.public.encoded = [32]byte(y.Bytes())
	k.public.negated.Negate(y)
	return k, nil
}

// Public returns the key that verifies k's proofs.
func (k *PrivateKey) Public() *PublicKey {
	public := k.public
	return &public
}

// Format prints the public half alone, whatever the verb.
func (k PrivateKey) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "vrf.PrivateKey(public %x)", k.public.encoded)
}

// Evaluate returns the output for alpha, for under half the cost of
// [PrivateKey.Prove].
func (k *PrivateKey) Evaluate(alpha []byte) Output {
	var point edwards25519.Point
	hashToCurve(&point, &k.public.encoded, alpha)
	point.ScalarMult(&k.x, &point)
	return output([32]byte(point.MultByCofactor(&point).Bytes()))
}

// Prove returns the output for alpha and a proof of it (RFC 9381, section 5.1).
func (k *PrivateKey) Prove(alpha []byte) (Output, Proof) {
	var h, gamma, u, v, cleared edwards25519.Point
	hashToCurve(&h, &k.public.encoded, alpha)
	hBytes := [32]byte(h.Bytes())
	nonce := k.nonce(hBytes)
	gamma.ScalarMult(&k.x, &h)
	u.ScalarBaseMult(&nonce)
	v.ScalarMult(&nonce, &h)
	cleared.MultByCofactor(&gamma)

	gammaBytes, uBytes, vBytes, clearedBytes := encodeFour(&gamma, &u, &v, &cleared)
	c := challenge(k.public.encoded, hBytes, gammaBytes, uBytes, vBytes)
	s := reduce(c[:])
	s.MultiplyAdd(&s, &k.x, &nonce)

	var proof Proof
	copy(proof[:32], gammaBytes[:])
	copy(proof[32:48], c[:])
	copy(proof[48:], s.Bytes())
	return output(clearedBytes), proof
}

// nonce follows section 5.4.2.2.
func (k *PrivateKey) nonce(h [32]byte) edwards25519.Scalar {
	var input [64]byte
	copy(input[:32], k.nonceSeed[:])
	copy(input[32:], h[:])
	digest := sha512.Sum512(input[:])
	return reduce(digest[:])
}

// PublicKey verifies proofs. Get one from [NewPublicKey] or [PrivateKey.Public].
type PublicKey struct {
	encoded [32]byte
	negated edwards25519.Point
}

// NewPublicKey decodes a key. It refuses a non-canonical encoding, and a point
// of small order, whose outputs would be the same for every input.
func NewPublicKey(b []byte) (*PublicKey, error) {
	if len(b) != 32 {
		return nil, fmt.Errorf("a VRF public key has 32 bytes, not %d", len(b))
	}
	k := &PublicKey{encoded: [32]byte(b)}
	var y edwards25519.Point
	if !decode(&y, k.encoded) {
		return nil, fmt.Errorf("VRF public key %x is not the canonical encoding of a curve point", b)
	}
	k.negated.Negate(&y)
	if isIdentity(y.MultByCofactor(&y)) {
		return nil, fmt.Errorf("VRF public key %x has small order", b)
	}
	return k, nil
}

// Bytes returns the encoding that [NewPublicKey] reads.
func (k *PublicKey) Bytes() [32]byte { return k.encoded }

// Verify returns the output that proof shows for alpha, or [ErrInvalidProof]
// (RFC 9381, section 5.3).
func (k *PublicKey) Verify(alpha []byte, proof Proof) (Output, error) {
	var h, gamma, u, v, cleared edwards25519.Point
	var s edwards25519.Scalar
	gammaBytes := [32]byte(proof[:32])
	if _, err := s.SetCanonicalBytes(proof[48:]); err != nil || !decode(&gamma, gammaBytes) {
		return Output{}, ErrInvalidProof
	}
	c := reduce(proof[32:48])
	hashToCurve(&h, &k.encoded, alpha)
	cleared.MultByCofactor(&gamma)

	// The points are negated and c is not: q-c is not -c to a point outside the
	// prime-order group, and it is twice as long.
	gamma.Negate(&gamma)
	u.VarTimeDoubleScalarBaseMult(&c, &k.negated, &s)
	v.VarTimeMultiScalarMult([]*edwards25519.Scalar{&s, &c}, []*edwards25519.Point{&h, &gamma})

	hBytes, uBytes, vBytes, clearedBytes := encodeFour(&h, &u, &v, &cleared)
	if challenge(k.encoded, hBytes, gammaBytes, uBytes, vBytes) != [16]byte(proof[32:48]) {
		return Output{}, ErrInvalidProof
	}
	return output(clearedBytes), nil
}
