package simplexnode

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/gob"
	"slices"
	"testing"

	"github.com/ava-labs/simplex"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func keysOf(seed byte) (*keys, simplex.NodeID) {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return newKeys(private, 4), simplex.NodeID(private.Public().(ed25519.PublicKey))
}

func TestAKnownSignatureHoldsForNoOtherMessageOrSigner(t *testing.T) {
	signer, id := keysOf(1)
	checker, other := keysOf(2)
	signature := must(signer.Sign([]byte("vote")))
	for _, k := range []*keys{signer, checker} {
		if err := k.Verify([]byte("vote"), signature, id); err != nil {
			t.Error(err)
		}
		if k.Verify([]byte("veto"), signature, id) == nil || k.Verify([]byte("vote"), signature, other) == nil {
			t.Error("a wrong signature passed")
		}
	}
}

func TestABlockHoldsOnlyWhatItsAncestorsDoNot(t *testing.T) {
	p := newPool()
	ended, end := context.WithCancel(t.Context())
	end() // so that a build does not wait
	build := func(metadata simplex.ProtocolMetadata, want ...string) *block {
		t.Helper()
		var got []string
		built, _ := p.BuildBlock(ended, metadata, simplex.NewBlacklist(4))
		b, _ := built.(*block)
		for i := 0; b != nil && i < len(b.txs); i++ {
			got = append(got, string(b.txs[i]))
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
		return b
	}
	p.add([]byte("a"))
	first := build(simplex.ProtocolMetadata{}, "a")
	p.add([]byte("b"))
	build(simplex.ProtocolMetadata{Round: 1, Seq: 1, Prev: first.header.Digest}, "b")
	rival := build(simplex.ProtocolMetadata{Round: 2, Seq: 1, Prev: first.header.Digest}, "b")
	p.finalized(first)
	p.add([]byte("a"))
	build(simplex.ProtocolMetadata{Round: 3, Seq: 2, Prev: rival.header.Digest})
}

func TestAReplicatedBlockArrivesWithItsCertificate(t *testing.T) {
	sender, id := keysOf(1)
	b := must(newBlock(simplex.ProtocolMetadata{Round: 7}, simplex.NewBlacklist(4), [][]byte{[]byte("tx")}, newPool()))
	vote := simplex.ToBeSignedVote{BlockHeader: b.header}
	proof := &simplex.Notarization{Vote: vote, QC: must(sender.Aggregate([]simplex.Signature{{Signer: id, Value: must(vote.Sign(sender))}}))}
	sent := &simplex.VerifiedReplicationResponse{Data: []simplex.VerifiedQuorumRound{{VerifiedBlock: b, Notarization: proof}}}
	var wire bytes.Buffer
	var got packet
	if err := gob.NewEncoder(&wire).Encode(packet{Message: asReceived(&simplex.Message{VerifiedReplicationResponse: sent})}); err != nil {
		t.Fatal(err)
	}
	if err := gob.NewDecoder(&wire).Decode(&got); err != nil {
		t.Fatal(err)
	}
	receiver, _ := keysOf(2)
	decoder{receiver, newPool()}.adopt(got.Message)
	round := got.Message.ReplicationResponse.Data[0]
	if header := must(round.Block.Verify(t.Context())).BlockHeader(); header != b.header {
		t.Errorf("got %v, want %v", header, b.header)
	}
	if err := round.Notarization.Verify(); err != nil {
		t.Error(err)
	}
	if round.Notarization.Vote.Round++; round.Notarization.Verify() == nil {
		t.Error("the certificate holds for another round")
	}
}
