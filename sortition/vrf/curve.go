package vrf

import (
	"crypto/sha512"

	"filippo.io/edwards25519"
	"filippo.io/edwards25519/field"
)

// The bytes with which RFC 9381 keeps its hashes apart.
const (
	suite           = 0x03
	domainCurve     = 0x01
	domainChallenge = 0x02
	domainOutput    = 0x03
	domainEnd       = 0x00
)

// hashToCurve sets h by try and increment (section 5.4.1.1). Half of all tries
// succeed, so nobody can find an input that outlasts the one-byte counter.
func hashToCurve(h *edwards25519.Point, key *[32]byte, alpha []byte) {
	input := make([]byte, 0, 256) // on the stack, unless alpha is long
	input = append(input, suite, domainCurve)
	input = append(input, key[:]...)
	input = append(input, alpha...)
	input = append(input, 0, domainEnd)
	for counter := &input[len(input)-2]; ; *counter++ {
		digest := sha512.Sum512(input)
		if decode(h, [32]byte(digest[:32])) && !isIdentity(h.MultByCofactor(h)) {
			return
		}
	}
}

// challenge follows section 5.4.3.
func challenge(y, h, gamma, u, v [32]byte) [16]byte {
	input := append(make([]byte, 0, 3+5*32), suite, domainChallenge)
	for _, point := range [...][32]byte{y, h, gamma, u, v} {
		input = append(input, point[:]...)
	}
	digest := sha512.Sum512(append(input, domainEnd))
	return [16]byte(digest[:16])
}

// output hashes Gamma times the cofactor (section 5.2).
func output(cleared [32]byte) Output {
	input := [3 + 32]byte{0: suite, 1: domainOutput, 34: domainEnd}
	copy(input[2:], cleared[:])
	return sha512.Sum512(input[:])
}

// reduce reads up to 64 little-endian bytes as a scalar.
func reduce(b []byte) edwards25519.Scalar {
	var wide [64]byte
	var s edwards25519.Scalar
	copy(wide[:], b)
	_, _ = s.SetUniformBytes(wide[:]) // fails only on another length
	return s
}

// decode sets p and reports whether b is the canonical encoding of a point. The
// library also accepts a y that is not reduced, and a negative zero for x.
// Encoding y alone again finds the first without the cost of an inversion.
func decode(p *edwards25519.Point, b [32]byte) bool {
	if _, err := p.SetBytes(b[:]); err != nil {
		return false
	}
	negative := b[31]&0x80 != 0
	b[31] &^= 0x80
	var y, zero field.Element
	if _, err := y.SetBytes(b[:]); err != nil || [32]byte(y.Bytes()) != b {
		return false
	}
	x, _, _, _ := p.ExtendedCoordinates()
	return !negative || x.Equal(&zero) == 0
}

func isIdentity(p *edwards25519.Point) bool {
	return p.Equal(edwards25519.NewIdentityPoint()) == 1
}

// encodeFour encodes four points with one field inversion in place of four
// (Montgomery's trick), in constant time.
func encodeFour(a, b, c, d *edwards25519.Point) (aBytes, bBytes, cBytes, dBytes [32]byte) {
	var xs, ys, zs, before [4]field.Element
	var product field.Element
	product.One()
	for i, p := range [...]*edwards25519.Point{a, b, c, d} {
		x, y, z, _ := p.ExtendedCoordinates()
		xs[i], ys[i], zs[i], before[i] = *x, *y, *z, product
		product.Multiply(&product, z)
	}
	product.Invert(&product)

	var encoded [4][32]byte
	for i := len(encoded) - 1; i >= 0; i-- {
		var inverse field.Element
		inverse.Multiply(&product, &before[i])
		product.Multiply(&product, &zs[i])
		encoded[i] = [32]byte(ys[i].Multiply(&ys[i], &inverse).Bytes())
		encoded[i][31] |= byte(xs[i].Multiply(&xs[i], &inverse).IsNegative() << 7)
	}
	return encoded[0], encoded[1], encoded[2], encoded[3]
}
