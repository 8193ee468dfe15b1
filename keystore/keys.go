// Package keystore holds a member's secret keys, signs and proves with them,
// and keeps them on disk.
//
// A member has three independent keys: its libp2p identity, one that signs
// votes, and one for the VRF. On a network with a threshold coin it has a
// fourth, from the dealer.
package keystore

import (
	"crypto/ed25519"
	"fmt"
	"io"
	"log/slog"
	"slices"

	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/coincide-bft/coincide/sortition/threshold"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

type seed [32]byte

// Keys is one member's secret keys, from [Generate] or [Load]. It never changes,
// is safe for concurrent use, and shows only public keys when printed or logged.
type Keys struct {
	// A function, because fmt reaches through unexported fields and pointers
	// without calling any method.
	secrets func() *secrets
}

type secrets struct {
	identity, signing voi.PrivateKey
	vrfSeed           seed
	vrf               *vrf.PrivateKey
	coin              *threshold.SecretKey
}

// Generate makes new keys from random, which is crypto/rand.Reader unless the
// keys need not be secret. The same bytes give the same keys.
func Generate(random io.Reader) (*Keys, error) {
	var seeds [3]seed
	for i := range seeds {
		if _, err := io.ReadFull(random, seeds[i][:]); err != nil {
			return nil, fmt.Errorf("generate keys: %w", err)
		}
	}
	return fromSeeds(seeds[0], seeds[1], seeds[2])
}

func fromSeeds(identity, signing, vrfSeed seed) (*Keys, error) {
	vrfKey, err := vrf.NewPrivateKey(vrfSeed[:])
	if err != nil {
		return nil, err
	}
	return hide(secrets{
		identity: voi.NewKeyFromSeed(identity[:]),
		signing:  voi.NewKeyFromSeed(signing[:]),
		vrfSeed:  vrfSeed,
		vrf:      vrfKey,
	}), nil
}

func hide(s secrets) *Keys { return &Keys{func() *secrets { return &s }} }

// WithCoin returns a copy of k that has coin as its threshold coin key.
func (k *Keys) WithCoin(coin *threshold.SecretKey) *Keys {
	s := *k.secrets()
	s.coin = coin
	return hide(s)
}

// IdentityKey returns a copy of the secret key of the libp2p host.
func (k *Keys) IdentityKey() ed25519.PrivateKey {
	return ed25519.PrivateKey(slices.Clone(k.secrets().identity))
}

// IdentityPublic returns the Ed25519 key from which the peer id derives.
func (k *Keys) IdentityPublic() [32]byte { return [32]byte(k.secrets().identity[voi.SeedSize:]) }

// SigningPublic returns the Ed25519 key that verifies [Keys.Sign].
func (k *Keys) SigningPublic() [32]byte { return [32]byte(k.secrets().signing[voi.SeedSize:]) }

// VRFPublic returns the key that verifies [Keys.Prove].
func (k *Keys) VRFPublic() [32]byte { return k.secrets().vrf.Public().Bytes() }

// CoinPublic returns the key that verifies [Keys.CoinShare], if there is one.
func (k *Keys) CoinPublic() (threshold.PublicKey, bool) {
	coin := k.secrets().coin
	if coin == nil {
		return threshold.PublicKey{}, false
	}
	return coin.Public(), true
}

// Sign signs msg with the signing key. The caller puts a domain tag in msg.
func (k *Keys) Sign(msg []byte) [64]byte { return [64]byte(voi.Sign(k.secrets().signing, msg)) }

// SignIdentity signs msg with the identity key, to show that the key is held.
// libp2p signs with it too, so msg must begin with a domain tag.
func (k *Keys) SignIdentity(msg []byte) [64]byte {
	return [64]byte(voi.Sign(k.secrets().identity, msg))
}

// Prove returns the VRF's output for alpha, and a proof of it.
func (k *Keys) Prove(alpha []byte) (vrf.Output, vrf.Proof) { return k.secrets().vrf.Prove(alpha) }

// Evaluate returns the VRF's output for alpha, without the cost of a proof.
func (k *Keys) Evaluate(alpha []byte) vrf.Output { return k.secrets().vrf.Evaluate(alpha) }

// CoinShare returns this member's share of the named coin and its proof, or
// false if it has no coin key.
func (k *Keys) CoinShare(name []byte) (threshold.Share, threshold.Proof, bool) {
	coin := k.secrets().coin
	if coin == nil {
		return threshold.Share{}, threshold.Proof{}, false
	}
	share, proof := coin.Share(name)
	return share, proof, true
}

// String names the keys by the public signing key.
func (k Keys) String() string {
	if k.secrets == nil {
		return "keys(none)"
	}
	return fmt.Sprintf("keys(signing %x)", k.SigningPublic())
}

// LogValue logs what [Keys.String] returns.
func (k Keys) LogValue() slog.Value { return slog.StringValue(k.String()) }
