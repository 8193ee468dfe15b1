package threshold

import (
	"crypto/sha512"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
)

// domain keeps the hashes apart. None is a prefix of another.
type domain string

const (
	domainName      domain = "coincide/threshold/v1/name"
	domainNonce     domain = "coincide/threshold/v1/nonce"
	domainChallenge domain = "coincide/threshold/v1/challenge"
	domainCoin      domain = "coincide/threshold/v1/coin"
)

// hashToGroup uses the map of RFC 9496, so nobody knows the result's logarithm.
func hashToGroup(name []byte) *curve.RistrettoPoint {
	digest := sha512.Sum512(append([]byte(domainName), name...))
	p, _ := curve.NewRistrettoPoint().SetUniformBytes(digest[:]) // fails only on another length
	return p
}

func hashToScalar(d domain, parts ...[32]byte) *scalar.Scalar {
	input := []byte(d)
	for _, part := range parts {
		input = append(input, part[:]...)
	}
	digest := sha512.Sum512(input)
	s, _ := scalar.NewFromBytesModOrderWide(digest[:]) // fails only on another length
	return s
}

// position is where the polynomial is evaluated for a member. The secret is at 0.
func position(member int) *scalar.Scalar { return scalar.NewFromUint64(uint64(member) + 1) }

func encodeScalar(s *scalar.Scalar) (b [32]byte) {
	_ = s.ToBytes(b[:]) // fails only on another length
	return b
}

func encodePoint(p *curve.RistrettoPoint) [32]byte {
	return *curve.NewCompressedRistretto().SetRistrettoPoint(p)
}

// decodePoint sets p and reports whether b is the one encoding of an element
// other than the identity, which is never a key or a share.
func decodePoint(p *curve.RistrettoPoint, b [32]byte) bool {
	_, err := p.SetCompressed((*curve.CompressedRistretto)(&b))
	return err == nil && !p.IsIdentity()
}
