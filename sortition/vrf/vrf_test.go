package vrf

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"filippo.io/edwards25519"
)

func testKey(tb testing.TB, fill byte) *PrivateKey {
	tb.Helper()
	key, err := NewPrivateKey(bytes.Repeat([]byte{fill}, SeedSize))
	if err != nil {
		tb.Fatal(err)
	}
	return key
}

// torsion returns the eight points of small order.
func torsion(t *testing.T) []*edwards25519.Point {
	t.Helper()
	generator, err := new(edwards25519.Point).SetBytes(unhex(t, "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"))
	if err != nil {
		t.Fatal(err)
	}
	points := []*edwards25519.Point{generator}
	for !isIdentity(points[len(points)-1]) && len(points) <= 8 {
		points = append(points, new(edwards25519.Point).Add(points[len(points)-1], generator))
	}
	if len(points) != 8 {
		t.Fatal("the generator does not have order 8")
	}
	return points
}

func TestProofBindsKeyInputAndEveryByte(t *testing.T) {
	key, alpha := testKey(t, 1), bytes.Repeat([]byte("long input "), 100)
	output, proof := key.Prove(alpha)
	if got, err := key.Public().Verify(alpha, proof); err != nil || got != output {
		t.Fatalf("Verify gave %x, %v", got, err)
	}
	if _, err := testKey(t, 2).Public().Verify(alpha, proof); !errors.Is(err, ErrInvalidProof) {
		t.Errorf("another key: %v", err)
	}
	if _, err := key.Public().Verify(alpha[:len(alpha)-1], proof); !errors.Is(err, ErrInvalidProof) {
		t.Errorf("another input: %v", err)
	}
	for i := range proof {
		changed := proof
		changed[i] ^= 1 << (i % 8)
		if _, err := key.Public().Verify(alpha, changed); !errors.Is(err, ErrInvalidProof) {
			t.Errorf("byte %d changed: %v", i, err)
		}
	}
}

func TestUnreducedResponseIsRefused(t *testing.T) {
	key := testKey(t, 1)
	_, proof := key.Prove(nil)
	q, _ := new(big.Int).SetString("1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed", 16)
	s, before := proof[48:], reduce(proof[48:])
	slices.Reverse(s)
	q.Add(q, new(big.Int).SetBytes(s)).FillBytes(s)
	slices.Reverse(s)
	if after := reduce(s); after.Equal(&before) == 0 {
		t.Fatal("s+q is not s modulo the group's order")
	}
	if _, err := key.Public().Verify(nil, proof); !errors.Is(err, ErrInvalidProof) {
		t.Errorf("s+q: %v", err)
	}
}

func TestSmallOrderKeysAreRefused(t *testing.T) {
	for _, p := range torsion(t) {
		if _, err := NewPublicKey(p.Bytes()); err == nil || !strings.Contains(err.Error(), "small order") {
			t.Errorf("%x: %v", p.Bytes(), err)
		}
	}
}

func TestEveryNonCanonicalPointIsRefused(t *testing.T) {
	ones := strings.Repeat("ff", 30)
	encodings := []string{"01" + strings.Repeat("00", 30) + "80", "ec" + ones + "ff"} // x is -0
	for low := 0xed; low <= 0xff; low++ {                                             // y is p or more
		encodings = append(encodings, fmt.Sprintf("%x%s7f", low, ones), fmt.Sprintf("%x%sff", low, ones))
	}
	onCurve := 0
	for _, encoding := range encodings {
		if _, err := new(edwards25519.Point).SetBytes(unhex(t, encoding)); err == nil {
			onCurve++
		}
		if _, err := NewPublicKey(unhex(t, encoding)); err == nil || !strings.Contains(err.Error(), "canonical") {
			t.Errorf("%s: %v", encoding, err)
		}
	}
	if onCurve != 26 {
		t.Errorf("%d of the encodings are points, want 26", onCurve)
	}
}

// A prover that adds a point of small order to Gamma gets a valid proof whenever
// the challenge cancels it. That must not buy it a second output.
func TestOtherProofsGiveTheSameOutput(t *testing.T) {
	key, alpha := testKey(t, 1), []byte("step")
	encode := func(p *edwards25519.Point) [32]byte { return [32]byte(p.Bytes()) }
	var h, gamma, u, v edwards25519.Point
	hashToCurve(&h, &key.public.encoded, alpha)
	for _, small := range torsion(t) {
		gamma.Add(gamma.ScalarMult(&key.x, &h), small)
		var c [16]byte
		var nonce edwards25519.Scalar
		for try := 1; try == 1 || c[0]%8 != 0; try++ {
			nonce = reduce(fmt.Append(nil, try))
			c = challenge(key.public.encoded, encode(&h), encode(&gamma), encode(u.ScalarBaseMult(&nonce)), encode(v.ScalarMult(&nonce, &h)))
		}
		s := reduce(c[:])
		proof := Proof(slices.Concat(gamma.Bytes(), c[:], s.MultiplyAdd(&s, &key.x, &nonce).Bytes()))
		if got, err := key.Public().Verify(alpha, proof); err != nil || got != key.Evaluate(alpha) {
			t.Errorf("Gamma + %x: %x, %v", small.Bytes(), got, err)
		}
	}
}

func TestWrongLengthsAreRefused(t *testing.T) {
	for _, size := range []int{0, 31, 33, 64} {
		if _, err := NewPrivateKey(make([]byte, size)); err == nil {
			t.Errorf("accepted a seed of %d bytes", size)
		}
		if _, err := NewPublicKey(make([]byte, size)); err == nil {
			t.Errorf("accepted a key of %d bytes", size)
		}
	}
}

func TestPrivateKeyPrintsItsPublicHalf(t *testing.T) {
	key := testKey(t, 1)
	for _, verb := range []string{"%v", "%#v", "%d", "%x"} {
		if got, want := fmt.Sprintf(verb, *key), fmt.Sprintf("vrf.PrivateKey(public %x)", key.Public().Bytes()); got != want {
			t.Errorf("%s gave %s", verb, got)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(edwards25519.NewGeneratorPoint().Bytes())
	f.Add(bytes.Repeat([]byte{0xff}, 32))
	f.Fuzz(func(t *testing.T, data []byte) {
		var b [32]byte
		copy(b[:], data)
		p, err := new(edwards25519.Point).SetBytes(b[:])
		want := err == nil && [32]byte(p.Bytes()) == b
		if got := decode(new(edwards25519.Point), b); got != want {
			t.Errorf("decode(%x) = %v, and encoding it again says %v", b, got, want)
		}
	})
}

func FuzzVerify(f *testing.F) {
	key := testKey(f, 1)
	f.Add([]byte("step"), []byte{})
	f.Add([]byte{}, []byte{1})
	f.Fuzz(func(t *testing.T, alpha, mask []byte) {
		output, honest := key.Prove(alpha)
		proof := honest
		for i, b := range mask {
			proof[i%len(proof)] ^= b
		}
		got, err := key.Public().Verify(alpha, proof)
		if (err == nil) != (proof == honest) || err == nil && got != output {
			t.Errorf("Verify(%x, %x) = %x, %v", alpha, proof, got, err)
		}
	})
}

func BenchmarkVRF(b *testing.B) {
	key, alpha := testKey(b, 1), make([]byte, 96)
	public := key.Public()
	_, proof := key.Prove(alpha)
	b.Run("Evaluate", func(b *testing.B) {
		for b.Loop() {
			key.Evaluate(alpha)
		}
	})
	b.Run("Prove", func(b *testing.B) {
		for b.Loop() {
			key.Prove(alpha)
		}
	})
	b.Run("Verify", func(b *testing.B) {
		for b.Loop() {
			if _, err := public.Verify(alpha, proof); err != nil {
				b.Fatal(err)
			}
		}
	})
}
