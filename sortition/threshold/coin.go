package threshold

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
)

// ErrInvalidShare is the error that [PublicKey.Verify] returns.
var ErrInvalidShare = errors.New("invalid coin share")

// Share is one member's part of one coin. A key and a name have exactly one.
type Share [32]byte

// Proof shows that a share belongs to a key and a name. It holds a challenge and
// a response, and a member can make many for one share.
type Proof [64]byte

// Share returns k's share of the named coin, and its proof. The same name gives
// the same bytes. It takes constant time in the secret.
func (k *SecretKey) Share(name []byte) (Share, Proof) {
	base := hashToGroup(name)
	baseBytes := encodePoint(base)
	nonce := hashToScalar(domainNonce, k.Bytes(), baseBytes)

	var p curve.RistrettoPoint
	share := encodePoint(p.Mul(base, k.x))
	u := encodePoint(p.MulBasepoint(curve.RISTRETTO_BASEPOINT_TABLE, nonce))
	v := encodePoint(p.Mul(base, nonce))
	c := hashToScalar(domainChallenge, k.public, baseBytes, share, u, v)
	z := scalar.New().Mul(c, k.x)

	cBytes, zBytes := encodeScalar(c), encodeScalar(z.Add(z, nonce))
	return share, Proof(append(cBytes[:], zBytes[:]...))
}

// Verify returns [ErrInvalidShare] unless proof shows that s is the share of the
// named coin under p.
func (p PublicKey) Verify(name []byte, s Share, proof Proof) error {
	var key, share, u, v curve.RistrettoPoint
	c, errC := scalar.NewFromCanonicalBytes(proof[:32])
	z, errZ := scalar.NewFromCanonicalBytes(proof[32:])
	if errC != nil || errZ != nil || !decodePoint(&key, p) || !decodePoint(&share, s) {
		return ErrInvalidShare
	}
	base, minusC := hashToGroup(name), scalar.New().Neg(c)
	u.DoubleScalarMulBasepointVartime(minusC, &key, z)
	v.MultiscalarMulVartime([]*scalar.Scalar{z, minusC}, []*curve.RistrettoPoint{base, &share})
	if hashToScalar(domainChallenge, p, encodePoint(base), s, encodePoint(&u), encodePoint(&v)).Equal(c) == 0 {
		return ErrInvalidShare
	}
	return nil
}

// Combine opens a coin, where shares[i] is from members[i], counted from 0. Any
// k or more shares of distinct members give the same bytes.
//
// The caller must have verified each share, and must pass at least k: Combine
// does not know the keys, and would return unrelated bytes.
func Combine(members []int, shares []Share) ([32]byte, error) {
	if len(members) != len(shares) || len(members) == 0 {
		return [32]byte{}, fmt.Errorf("cannot open a coin from %d members and %d shares: pass one share for each member", len(members), len(shares))
	}
	var seen [MaxMembers]bool
	points := make([]*curve.RistrettoPoint, len(shares))
	for i, member := range members {
		points[i] = curve.NewRistrettoPoint()
		switch {
		case member < 0 || member >= MaxMembers:
			return [32]byte{}, fmt.Errorf("coin share of member %d: members count from 0 to %d", member, MaxMembers-1)
		case seen[member]:
			return [32]byte{}, fmt.Errorf("member %d has two coin shares: pass one", member)
		case !decodePoint(points[i], shares[i]):
			return [32]byte{}, fmt.Errorf("member %d: %w", member, ErrInvalidShare)
		}
		seen[member] = true
	}
	opened := encodePoint(curve.NewRistrettoPoint().MultiscalarMulVartime(lagrange(members), points))
	return sha256.Sum256(append([]byte(domainCoin), opened[:]...)), nil
}

// lagrange returns the weights that take the members' values to the value at 0:
// the product of all positions, over x_i times the product of each x_j - x_i.
func lagrange(members []int) []*scalar.Scalar {
	positions := make([]*scalar.Scalar, len(members))
	for i, member := range members {
		positions[i] = position(member)
	}
	weights := make([]*scalar.Scalar, len(members))
	var difference scalar.Scalar
	for i, own := range positions {
		weights[i] = scalar.New().Set(own)
		for j, other := range positions {
			if j != i {
				weights[i].Mul(weights[i], difference.Sub(other, own))
			}
		}
	}
	scalar.New().BatchInvert(weights)
	product := scalar.New().Product(positions)
	for _, weight := range weights {
		weight.Mul(weight, product)
	}
	return weights
}
