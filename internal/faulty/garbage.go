package faulty

import (
	"crypto/rand"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
)

// Garbage sends votes, batches and blocks that are invalid.
func Garbage(m *Member) gossip.Tap {
	tap := m.replacing(func(v chain.Vote, _ *chain.Header) []chain.Vote {
		signature, signer, proof, value := v, v, v, v
		_, _ = rand.Read(signature.Signature[:])
		signer.Signer = m.Checker.Set().Committee.N
		proof.Proof = []byte("no proof")
		_, _ = rand.Read(value.Value[:])
		return []chain.Vote{signature, signer, proof, value}
	})
	tap.Push = func(_ peer.ID, b *chain.Batch) *chain.Batch {
		return chain.NewBatch(chain.Hash{}, m.Signer, b.Sequence(), nil, nil) // signed for no chain
	}
	tap.Serve = func(_ peer.ID, b *chain.Block) *chain.Block {
		altered := *b
		altered.Time++
		return &altered
	}
	return tap
}
