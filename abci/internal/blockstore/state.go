package blockstore

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/coincide-bft/coincide/chain"
)

// Block is a block as the application is given it. Heights that nobody proposed are hidden from
// the application, so its heights are not the chain's.
type Block struct {
	ChainHeight uint64
	// The request has no votes, which follow from the validators.
	abci.RequestFinalizeBlock
}

// Encode gives the chain's height in 8 bytes, and the request.
func (b *Block) Encode() []byte {
	return append(binary.BigEndian.AppendUint64(nil, b.ChainHeight), encode(&b.RequestFinalizeBlock)...)
}

// ParseBlock undoes [Block.Encode].
func ParseBlock(data []byte) (*Block, error) {
	if len(data) < 8 {
		return nil, errors.New("a block is cut short")
	}
	b := &Block{ChainHeight: binary.BigEndian.Uint64(data)}
	if err := b.Unmarshal(data[8:]); err != nil {
		return nil, fmt.Errorf("a block: %w", err)
	}
	return b, nil
}

// Summary is what came of a block. That of the height before the first is the genesis's.
type Summary struct {
	Link
	ChainHeight uint64
	// Header has the block's Height and Time, and what the next block's header takes from it:
	// LastBlockId.Hash, AppHash, LastResultsHash, ValidatorsHash and NextValidatorsHash.
	// LastCommitHash is that of the block's own validators.
	Header cmtproto.Header
	// Params hold for the next block.
	Params cmtproto.ConsensusParams
}

// Link ties a summary to all that came before it.
type Link struct {
	Previous chain.Hash // the digest before the block
	Block    chain.Hash // the SHA-256 of its encoding
}

// Digest returns the one after a block, whose [Summary.Outcome] is given. So a certified digest
// vouches for every earlier block and app hash.
func (l Link) Digest(outcome chain.Hash) chain.Hash {
	return sha256.Sum256(fmt.Appendf(nil, "coincide/1/abci\x00%s%s%s", l.Previous[:], l.Block[:], outcome[:]))
}

// Digest is what the node is told after the block.
func (s *Summary) Digest() chain.Hash { return s.Link.Digest(s.Outcome()) }

// Outcome is the hash of all but the link.
func (s *Summary) Outcome() chain.Hash { return sha256.Sum256(s.Encode()[linkBytes:]) }

const linkBytes = 2 * len(chain.Hash{})

// Encode gives the link, the chain's height in 8 bytes, the header's length in 4, the header and the parameters.
func (s *Summary) Encode() []byte {
	header := encode(&s.Header)
	data := binary.BigEndian.AppendUint64(append(append([]byte{}, s.Previous[:]...), s.Block[:]...), s.ChainHeight)
	return append(append(binary.BigEndian.AppendUint32(data, uint32(len(header))), header...), encode(&s.Params)...)
}

// ParseSummary undoes [Summary.Encode].
func ParseSummary(data []byte) (*Summary, error) {
	const fixed = linkBytes + 8 + 4
	if len(data) < fixed || uint64(binary.BigEndian.Uint32(data[fixed-4:])) > uint64(len(data)-fixed) {
		return nil, errors.New("a block's summary is cut short")
	}
	s := &Summary{Link: Link{chain.Hash(data), chain.Hash(data[linkBytes/2:])}, ChainHeight: binary.BigEndian.Uint64(data[linkBytes:])}
	end := fixed + int(binary.BigEndian.Uint32(data[fixed-4:]))
	if err := errors.Join(s.Header.Unmarshal(data[fixed:end]), s.Params.Unmarshal(data[end:])); err != nil {
		return nil, fmt.Errorf("a block's summary: %w", err)
	}
	return s, nil
}

// State is all that the next block needs. It never changes once it is made.
type State struct {
	Summary
	// Validators are those of the summary's block, and of the two after it.
	Validators [3]*Validators
}

// NewState fills in the hashes of the validators.
func NewState(s Summary, validators [3]*Validators) *State {
	s.Header.LastCommitHash, s.Header.ValidatorsHash, s.Header.NextValidatorsHash = validators[0].Hash, validators[1].Hash, validators[2].Hash
	return &State{s, validators}
}

// Height returns the application's.
func (s *Summary) Height() int64 { return s.Header.Height }

// encode is for messages whose times are in range, and so cannot fail.
func encode(message interface{ Marshal() ([]byte, error) }) []byte {
	data, err := message.Marshal()
	if err != nil {
		panic(err)
	}
	return data
}
