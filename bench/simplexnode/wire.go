package simplexnode

import (
	"context"
	"crypto/ed25519"
	"encoding/gob"
	"fmt"
	"slices"

	"github.com/ava-labs/simplex"
)

// A packet holds one of the two. It is sent with gob.
type packet struct {
	Message *simplex.Message
	Tx      []byte
}

func init() {
	gob.RegisterName("block", &block{})
	gob.RegisterName("certificate", &certificate{})
}

// asReceived turns the forms in which the engine sends blocks into those in which it takes them.
func asReceived(m *simplex.Message) *simplex.Message {
	if proposal := m.VerifiedBlockMessage; proposal != nil {
		return &simplex.Message{BlockMessage: &simplex.BlockMessage{Block: proposal.VerifiedBlock.(*block), Vote: proposal.Vote}}
	}
	sent := m.VerifiedReplicationResponse
	if sent == nil {
		return m
	}
	response := &simplex.ReplicationResponse{LatestRound: unverified(sent.LatestRound), LatestSeq: unverified(sent.LatestFinalizedSeq)}
	for _, round := range sent.Data {
		response.Data = append(response.Data, *unverified(&round))
	}
	return &simplex.Message{ReplicationResponse: response}
}

func unverified(r *simplex.VerifiedQuorumRound) *simplex.QuorumRound {
	if r == nil {
		return nil
	}
	round := &simplex.QuorumRound{Notarization: r.Notarization, Finalization: r.Finalization, EmptyNotarization: r.EmptyNotarization}
	if r.VerifiedBlock != nil {
		round.Block = r.VerifiedBlock.(*block)
	}
	return round
}

// A decoder ties the blocks and certificates that a node reads to its pool and its keys.
type decoder struct {
	keys *keys
	pool *pool
}

func (d decoder) adopt(m *simplex.Message) {
	d.adoptRound(&simplex.QuorumRound{Notarization: m.Notarization, Finalization: m.Finalization, EmptyNotarization: m.EmptyNotarization})
	if m.BlockMessage != nil {
		d.adoptRound(&simplex.QuorumRound{Block: m.BlockMessage.Block})
	}
	if response := m.ReplicationResponse; response != nil {
		d.adoptRound(response.LatestRound)
		d.adoptRound(response.LatestSeq)
		for _, round := range response.Data {
			d.adoptRound(&round)
		}
	}
}

func (d decoder) adoptRound(r *simplex.QuorumRound) {
	if r == nil {
		return
	}
	if r.Block != nil {
		r.Block.(*block).pool = d.pool
	}
	if r.Notarization != nil {
		r.Notarization.QC.(*certificate).keys = d.keys
	}
	if r.Finalization != nil {
		r.Finalization.QC.(*certificate).keys = d.keys
	}
	if r.EmptyNotarization != nil {
		r.EmptyNotarization.QC.(*certificate).keys = d.keys
	}
}

func (d decoder) DeserializeBlock(_ context.Context, data []byte) (simplex.Block, error) {
	b := &block{pool: d.pool}
	return b, b.UnmarshalBinary(data)
}

func (d decoder) DeserializeQuorumCertificate(data []byte) (simplex.QuorumCertificate, error) {
	const each = ed25519.PublicKeySize + ed25519.SignatureSize
	if len(data)%each != 0 {
		return nil, fmt.Errorf("a certificate has %d bytes, and not a multiple of %d", len(data), each)
	}
	c := &certificate{keys: d.keys}
	for s := range slices.Chunk(data, each) {
		c.Signatures = append(c.Signatures, simplex.Signature{Signer: s[:ed25519.PublicKeySize], Value: s[ed25519.PublicKeySize:]})
	}
	return c, nil
}
