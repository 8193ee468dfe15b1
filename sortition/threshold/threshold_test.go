package threshold

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"
)

func deal(tb testing.TB, seed byte, n, k int) ([]*SecretKey, []PublicKey) {
	tb.Helper()
	secrets, err := Deal(rand.NewChaCha8([32]byte{seed}), n, k)
	if err != nil {
		tb.Fatal(err)
	}
	publics := make([]PublicKey, n)
	for i, secret := range secrets {
		publics[i] = secret.Public()
	}
	return secrets, publics
}

func TestAnyKSharesOpenOneCoinAndFewerDoNot(t *testing.T) {
	const n, k = 7, 5
	secrets, _ := deal(t, 1, n, k)
	name := []byte("round 1")
	var all [n]Share
	for i, secret := range secrets {
		all[i], _ = secret.Share(name)
	}
	// The dealer's secret is the last coefficient that it drew.
	random, x := rand.NewChaCha8([32]byte{1}), scalar.New()
	for range k {
		if _, err := x.SetRandom(random); err != nil {
			t.Fatal(err)
		}
	}
	opened := encodePoint(curve.NewRistrettoPoint().Mul(hashToGroup(name), x))
	want := sha256.Sum256(append([]byte("coincide/threshold/v1/coin"), opened[:]...))

	for set := uint(1); set < 1<<n; set++ {
		var members []int
		var shares []Share
		for _, i := range []int{3, 0, 6, 1, 5, 2, 4} {
			if set>>i&1 == 1 {
				members, shares = append(members, i), append(shares, all[i])
			}
		}
		if got, err := Combine(members, shares); err != nil || (got == want) != (bits.OnesCount(set) >= k) {
			t.Errorf("members %v opened %x, %v; the coin is %x", members, got, err, want)
		}
	}
}

func TestProofBindsKeyNameShareAndEveryByte(t *testing.T) {
	secrets, publics := deal(t, 1, 4, 3)
	name := []byte("round 1")
	share, proof := secrets[0].Share(name)
	if err := publics[0].Verify(name, share, proof); err != nil {
		t.Fatal(err)
	}
	if s, p := secrets[0].Share(name); s != share || p != proof {
		t.Error("the same name gave other bytes")
	}
	other, _ := secrets[0].Share([]byte("round 2"))
	refusals := map[string]error{
		"another key":   publics[1].Verify(name, share, proof),
		"another name":  publics[0].Verify([]byte("round 2"), share, proof),
		"another share": publics[0].Verify(name, other, proof),
	}
	zeroShare, zeroProof := (&SecretKey{x: scalar.New()}).Share(name)
	refusals["the key zero"] = PublicKey{}.Verify(name, zeroShare, zeroProof)
	for i := range proof {
		changed := proof
		changed[i] ^= 1 << (i % 8)
		refusals[fmt.Sprint("byte ", i)] = publics[0].Verify(name, share, changed)
	}
	for what, err := range refusals {
		if !errors.Is(err, ErrInvalidShare) {
			t.Errorf("%s: %v", what, err)
		}
	}
}

func TestCheckKeysAcceptsOnlyTheDealtThreshold(t *testing.T) {
	for n := 1; n <= 7; n++ {
		for dealt := 1; dealt <= n; dealt++ {
			_, publics := deal(t, 1, n, dealt)
			for k := 0; k <= n+1; k++ {
				if err := CheckKeys(publics, k); (err == nil) != (k == dealt) {
					t.Errorf("%d of %d, checked for %d: %v", dealt, n, k, err)
				}
			}
		}
	}
}

func TestCheckKeysFindsOneWrongKey(t *testing.T) {
	_, publics := deal(t, 1, 7, 5)
	_, strangers := deal(t, 2, 7, 5)
	for i := range publics {
		for _, wrong := range []PublicKey{strangers[i], publics[(i+1)%7], {}, {1}} {
			changed := slices.Clone(publics)
			changed[i] = wrong
			if CheckKeys(changed, 5) == nil {
				t.Errorf("accepted %x for member %d", wrong, i)
			}
		}
	}
}

func TestBadArgumentsAreRefused(t *testing.T) {
	secrets, _ := deal(t, 1, 2, 2)
	s, _ := secrets[0].Share(nil)
	for want, c := range map[string]struct {
		members []int
		shares  []Share
	}{
		"0 members":       {},
		"1 shares":        {[]int{0, 1}, []Share{s}},
		"two coin shares": {[]int{1, 1}, []Share{s, s}},
		"member -1":       {[]int{-1}, []Share{s}},
		"member 4096":     {[]int{MaxMembers}, []Share{s}},
		"invalid":         {[]int{0}, []Share{{1}}},
	} {
		if _, err := Combine(c.members, c.shares); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Combine: %v, want %q", err, want)
		}
	}
	for _, sizes := range [][2]int{{0, 0}, {3, 0}, {3, 4}, {MaxMembers + 1, 1}} {
		if _, err := Deal(rand.NewChaCha8([32]byte{}), sizes[0], sizes[1]); err == nil {
			t.Errorf("dealt %v", sizes)
		}
	}
	for _, size := range []int{10, 1000} {
		if _, err := Deal(bytes.NewReader(make([]byte, size)), 4, 3); err == nil {
			t.Errorf("dealt from %d zeros", size)
		}
	}
	for _, b := range [][]byte{nil, {1}, make([]byte, 32), bytes.Repeat([]byte{0xff}, 32)} {
		if _, err := NewSecretKey(b); err == nil {
			t.Errorf("accepted the secret %x", b)
		}
	}
}

func TestKeysSurviveEncoding(t *testing.T) {
	secrets, publics := deal(t, 1, 1, 1)
	b := secrets[0].Bytes()
	if again, err := NewSecretKey(b[:]); err != nil || again.Public() != publics[0] {
		t.Errorf("got %v, %v", again, err)
	}
	text, err := json.Marshal(publics[0])
	if err != nil {
		t.Fatal(err)
	}
	var key PublicKey
	if err := json.Unmarshal(bytes.ToUpper(text), &key); err != nil || key != publics[0] {
		t.Errorf("%s gave %x, %v", text, key, err)
	}
	for _, bad := range []string{"", "00", strings.Repeat("zz", 32), strings.Repeat("00", 33)} {
		if key.UnmarshalText([]byte(bad)) == nil {
			t.Errorf("accepted %q", bad)
		}
	}
	if got, want := fmt.Sprintf("%#v", secrets[0]), fmt.Sprintf("threshold.SecretKey(public %x)", publics[0][:]); got != want {
		t.Errorf("printed as %s", got)
	}
}

func FuzzVerify(f *testing.F) {
	secrets, publics := deal(f, 1, 1, 1)
	f.Add([]byte("round"), []byte{})
	f.Add([]byte{}, append(make([]byte, 31), 0x80))
	f.Fuzz(func(t *testing.T, name, mask []byte) {
		share, proof := secrets[0].Share(name)
		honest := slices.Concat(share[:], proof[:])
		sent := slices.Clone(honest)
		for i, b := range mask {
			sent[i%len(sent)] ^= b
		}
		if err := publics[0].Verify(name, Share(sent[:32]), Proof(sent[32:])); (err == nil) != bytes.Equal(sent, honest) {
			t.Errorf("Verify(%x, %x) = %v", name, sent, err)
		}
	})
}
