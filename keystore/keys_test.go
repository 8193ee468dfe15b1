package keystore

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/sortition/threshold"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

func testKeys(t *testing.T, n byte) (*Keys, *threshold.SecretKey) {
	t.Helper()
	random := rand.NewChaCha8([32]byte{n})
	keys, err := Generate(random)
	if err != nil {
		t.Fatal(err)
	}
	coins, err := threshold.Deal(random, 1, 1)
	if err != nil {
		t.Fatal(err)
	}
	return keys, coins[0]
}

func TestEachKeyDoesItsOwnJob(t *testing.T) {
	keys, _ := testKeys(t, 1)
	msg := []byte("message")
	identity, signing, vrfKey := keys.IdentityPublic(), keys.SigningPublic(), keys.VRFPublic()
	if identity == signing || signing == vrfKey || vrfKey == identity {
		t.Error("two keys are the same")
	}
	if signature := keys.Sign(msg); !ed25519.Verify(signing[:], msg, signature[:]) {
		t.Error("the signature does not verify")
	}
	clear(keys.IdentityKey())
	signature := keys.SignIdentity(msg)
	if !ed25519.Verify(identity[:], msg, signature[:]) || !bytes.Equal(signature[:], ed25519.Sign(keys.IdentityKey(), msg)) {
		t.Error("the identity's signature is wrong")
	}
	public, err := vrf.NewPublicKey(vrfKey[:])
	if err != nil {
		t.Fatal(err)
	}
	output, proof := keys.Prove(msg)
	if got, err := public.Verify(msg, proof); err != nil || got != output || got != keys.Evaluate(msg) {
		t.Errorf("the VRF gave %x, %v", got, err)
	}
}

func TestWithCoinLeavesTheOriginal(t *testing.T) {
	keys, coin := testKeys(t, 1)
	share, proof, ok := keys.WithCoin(coin).CoinShare([]byte("round"))
	if err := coin.Public().Verify([]byte("round"), share, proof); !ok || err != nil {
		t.Errorf("share: %v, %v", ok, err)
	}
	if _, _, ok := keys.CoinShare(nil); ok {
		t.Error("the original has a coin key")
	}
}

func TestGenerateNeedsEnoughRandomness(t *testing.T) {
	if _, err := Generate(bytes.NewReader(make([]byte, 95))); err == nil {
		t.Error("made keys from 95 bytes")
	}
}

func TestSecretsAreNeverPrinted(t *testing.T) {
	keys, err := Generate(strings.NewReader(strings.Repeat("Z", 96)))
	if err != nil {
		t.Fatal(err)
	}
	holder := struct {
		pointer *Keys
		value   Keys
	}{keys, *keys}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		fmt.Fprintf(&out, verb+verb+verb+"\n", keys, *keys, holder)
	}
	for _, handler := range []slog.Handler{slog.NewTextHandler(&out, nil), slog.NewJSONHandler(&out, nil)} {
		slog.New(handler).Info("keys", "pointer", keys, "value", *keys, "holder", holder)
	}
	for _, secret := range []string{"ZZZZ", "5a5a5a5a", "90 90 90", "0x5a, 0x5a", "90,90,90", "WlpaWlpa"} {
		if strings.Contains(out.String(), secret) {
			t.Errorf("found %q in:\n%s", secret, &out)
		}
	}
	if want := fmt.Sprintf(`"pointer":"keys(signing %x)"`, keys.SigningPublic()); !strings.Contains(out.String(), want) {
		t.Errorf("no %s in:\n%s", want, &out)
	}
}
