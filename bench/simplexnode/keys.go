package simplexnode

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"slices"
	"sync"

	"github.com/ava-labs/simplex"
)

var errSignature = errors.New("a signature is invalid")

// keys sign and check with Ed25519. A node's id is its public key.
type keys struct {
	private ed25519.PrivateKey
	quorum  int
	// valid holds the hashes of the signatures that this node has made or checked. Every
	// peer sends it every certificate, and each would else be checked in full.
	valid sync.Map
}

func newKeys(private ed25519.PrivateKey, members int) *keys {
	return &keys{private: private, quorum: simplex.Quorum(members)}
}

func signatureHash(signer, signature, message []byte) [sha256.Size]byte {
	return sha256.Sum256(slices.Concat(signer, signature, message))
}

func (k *keys) Sign(message []byte) ([]byte, error) {
	signature := ed25519.Sign(k.private, message)
	k.valid.Store(signatureHash(k.private.Public().(ed25519.PublicKey), signature, message), true)
	return signature, nil
}

func (k *keys) Verify(message, signature []byte, signer simplex.NodeID) error {
	if len(signer) != ed25519.PublicKeySize || len(signature) != ed25519.SignatureSize {
		return errSignature
	}
	hash := signatureHash(signer, signature, message)
	if _, known := k.valid.Load(hash); !known && !ed25519.Verify(ed25519.PublicKey(signer), message, signature) {
		return errSignature
	}
	k.valid.Store(hash, true)
	return nil
}

// IsQuorum only counts: the engine checks that signers are members, and distinct.
func (k *keys) IsQuorum(signers []simplex.NodeID) bool { return len(signers) >= k.quorum }

func (k *keys) Aggregate(signatures []simplex.Signature) (simplex.QuorumCertificate, error) {
	return &certificate{signatures, k}, nil
}

// A certificate is a list of signatures.
type certificate struct {
	Signatures []simplex.Signature
	keys       *keys
}

func (c *certificate) Signers() (signers []simplex.NodeID) {
	for _, s := range c.Signatures {
		signers = append(signers, s.Signer)
	}
	return signers
}

func (c *certificate) Verify(message []byte) error {
	for _, s := range c.Signatures {
		if err := c.keys.Verify(message, s.Value, s.Signer); err != nil {
			return err
		}
	}
	return nil
}

func (c *certificate) Bytes() (data []byte) {
	for _, s := range c.Signatures {
		data = append(append(data, s.Signer...), s.Value...)
	}
	return data
}
