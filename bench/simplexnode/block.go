package simplexnode

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/asn1"
	"errors"

	"github.com/ava-labs/simplex"
)

// A block is a list of transactions, under the engine's header.
type block struct {
	header    simplex.BlockHeader
	blacklist simplex.Blacklist
	txs       [][]byte
	encoded   []byte
	pool      *pool // of the node that holds it
}

type blockFields struct {
	Metadata, Blacklist []byte
	Txs                 [][]byte
}

func newBlock(metadata simplex.ProtocolMetadata, blacklist simplex.Blacklist, txs [][]byte, p *pool) (*block, error) {
	encoded, err := asn1.Marshal(blockFields{metadata.Bytes(), blacklist.Bytes(), txs})
	header := simplex.BlockHeader{ProtocolMetadata: metadata, Digest: sha256.Sum256(encoded)}
	return &block{header, blacklist, txs, encoded, p}, err
}

func (b *block) BlockHeader() simplex.BlockHeader { return b.header }
func (b *block) Blacklist() simplex.Blacklist     { return b.blacklist }
func (b *block) Bytes() ([]byte, error)           { return b.encoded, nil }
func (b *block) MarshalBinary() ([]byte, error)   { return b.encoded, nil }

func (b *block) UnmarshalBinary(data []byte) error {
	b.encoded = bytes.Clone(data)
	var fields blockFields
	if rest, err := asn1.Unmarshal(b.encoded, &fields); err != nil || len(rest) > 0 {
		return errors.Join(errors.New("a block is malformed"), err)
	}
	metadata, err := simplex.ProtocolMetadataFromBytes(fields.Metadata)
	if err != nil {
		return err
	}
	b.header, b.txs = simplex.BlockHeader{ProtocolMetadata: *metadata, Digest: sha256.Sum256(data)}, fields.Txs
	return b.blacklist.FromBytes(fields.Blacklist)
}

// Verify accepts any transactions, as the other systems' empty applications do.
func (b *block) Verify(context.Context) (simplex.VerifiedBlock, error) {
	b.pool.proposed(b)
	return b, nil
}
