package chain

import (
	"sync"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/coincide-bft/coincide/sortition/threshold"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

// Signer holds a member's secret keys. keystore.Keys is one.
type Signer interface {
	SigningPublic() [32]byte
	Sign(message []byte) [64]byte
	Prove(alpha []byte) (vrf.Output, vrf.Proof)
	Evaluate(alpha []byte) vrf.Output
	CoinShare(name []byte) (threshold.Share, threshold.Proof, bool)
}

// Claim says that a key signed a message.
type Claim struct {
	Key       PublicKey
	Message   []byte
	Signature Signature
}

// Crypto checks signatures and VRF proofs. The real one is built in; a simulator
// may give [Genesis.WithCrypto] a faster stand-in.
type Crypto interface {
	// Signatures reports whether every claim is true.
	Signatures(claims []Claim) bool
	// Output returns the VRF output that proof proves for alpha under key.
	Output(key PublicKey, alpha []byte, proof vrf.Proof) (vrf.Output, bool)
}

// Below this many signatures a batch check costs more than it saves.
const minSignatureBatch = 3

// ed25519Crypto is the real Crypto. It keeps each key that it has met in its
// decoded form, so it must be given members' keys only.
type ed25519Crypto struct {
	signing keyCache[ed25519.ExpandedPublicKey]
	vrf     keyCache[vrf.PublicKey]
}

func (c *ed25519Crypto) Signatures(claims []Claim) bool {
	options := &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}
	var batch *ed25519.BatchVerifier
	if len(claims) >= minSignatureBatch {
		batch = ed25519.NewBatchVerifierWithCapacity(len(claims))
	}
	for i := range claims {
		claim := &claims[i]
		key := c.signing.get(claim.Key, func(b []byte) (*ed25519.ExpandedPublicKey, error) {
			return ed25519.NewExpandedPublicKey(b)
		})
		switch {
		case key == nil:
			return false
		case batch != nil:
			batch.AddExpandedWithOptions(key, claim.Message, claim.Signature[:], options)
		case !ed25519.VerifyExpandedWithOptions(key, claim.Message, claim.Signature[:], options):
			return false
		}
	}
	return batch == nil || batch.VerifyBatchOnly(nil)
}

func (c *ed25519Crypto) Output(key PublicKey, alpha []byte, proof vrf.Proof) (vrf.Output, bool) {
	decoded := c.vrf.get(key, vrf.NewPublicKey)
	if decoded == nil {
		return vrf.Output{}, false
	}
	output, err := decoded.Verify(alpha, proof)
	return output, err == nil
}

type keyCache[K any] struct {
	mu   sync.RWMutex
	keys map[PublicKey]*K
}

// get returns the decoded key, or nil if it cannot be decoded.
func (c *keyCache[K]) get(key PublicKey, decode func([]byte) (*K, error)) *K {
	c.mu.RLock()
	decoded := c.keys[key]
	c.mu.RUnlock()
	if decoded != nil {
		return decoded
	}
	raw := key
	decoded, err := decode(raw[:])
	if err != nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.keys == nil {
		c.keys = map[PublicKey]*K{}
	}
	c.keys[key] = decoded
	return decoded
}
