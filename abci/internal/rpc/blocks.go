package rpc

import (
	"cmp"
	"fmt"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	core "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
)

const (
	maxMetas   = 20 // in an answer of blockchain
	headerSize = int(types.MaxHeaderBytes)
)

// heightOf checks a height, which by default is the latest. Some things are known a block ahead.
// Clients know the refusals by CometBFT's words.
func (s *server) heightOf(asked *int64, ahead int64) (int64, error) {
	first, last := s.blocks.Held()
	if last == 0 || first > last+ahead {
		return 0, fmt.Errorf("this node has no block yet; its height is %d", last)
	}
	switch last += ahead; {
	case asked == nil:
		return last, nil
	case *asked <= 0:
		return 0, fmt.Errorf("height must be greater than 0, but got %d", *asked)
	case *asked > last:
		return 0, fmt.Errorf("height %d must be less than or equal to the current blockchain height %d", *asked, last)
	case *asked < first:
		return 0, fmt.Errorf("height %d is not available, lowest height is %d", *asked, first)
	}
	return *asked, nil
}

// cometBlock gives a block in CometBFT's form. Its id is Coincide's hash, which is not that of this
// header, and its last commit has no signatures.
func (s *server) cometBlock(b *blockstore.Block) (*core.ResultBlock, error) {
	before, err := s.Engine.Store.Summary(b.Height - 1)
	if err != nil {
		return nil, err
	}
	params, last := types.ConsensusParamsFromProto(before.Params), types.BlockID{Hash: before.Header.LastBlockId.Hash}
	commit := &types.Commit{BlockID: last, Signatures: []types.CommitSig{}}
	if len(last.Hash) > 0 {
		commit.Height = b.Height - 1
	}
	block := types.MakeBlock(b.Height, types.ToTxs(b.Txs), commit, []types.Evidence{})
	block.Populate(cmtversion.Consensus{Block: version.BlockProtocol, App: params.Version.App}, s.Engine.Genesis.ChainID, b.Time, last,
		before.Header.ValidatorsHash, before.Header.NextValidatorsHash, params.Hash(), before.Header.AppHash, before.Header.LastResultsHash, b.ProposerAddress)
	return &core.ResultBlock{BlockID: types.BlockID{Hash: b.Hash}, Block: block}, nil
}

func (s *server) readBlock(c *rpctypes.Context, asked *int64) (*core.ResultBlock, error) {
	ctx, q := requestOf(c)
	return inTurn(ctx, q.Read, func() (*core.ResultBlock, error) {
		height, err := s.heightOf(asked, 0)
		if err != nil {
			return nil, err
		}
		b, err := s.Engine.Store.Block(height)
		if err != nil {
			return nil, err
		}
		return s.cometBlock(b)
	})
}

func (s *server) block(c *rpctypes.Context, height *int64) (*core.ResultBlock, error) {
	ctx, q := requestOf(c)
	r, err := s.readBlock(c, height)
	if err != nil {
		return nil, err
	}
	return r, q.hold(ctx, r.Block.Size())
}

func (s *server) header(c *rpctypes.Context, height *int64) (*core.ResultHeader, error) {
	ctx, q := requestOf(c)
	r, err := s.readBlock(c, height)
	if err != nil {
		return nil, err
	}
	return &core.ResultHeader{Header: &r.Block.Header}, q.hold(ctx, headerSize)
}

// blockByHash gives an empty answer for a hash that is not known, as CometBFT does.
func (s *server) blockByHash(c *rpctypes.Context, hash []byte) (*core.ResultBlock, error) {
	height, err := s.findBlock(c, hash)
	if height == 0 || err != nil {
		return &core.ResultBlock{}, err
	}
	return s.block(c, &height)
}

func (s *server) headerByHash(c *rpctypes.Context, hash cmtbytes.HexBytes) (*core.ResultHeader, error) {
	height, err := s.findBlock(c, hash)
	if height == 0 || err != nil {
		return &core.ResultHeader{}, err
	}
	return s.header(c, &height)
}

func (s *server) blockchain(c *rpctypes.Context, from, to int64) (*core.ResultBlockchainInfo, error) {
	ctx, q := requestOf(c)
	if from < 0 || to < 0 {
		return nil, fmt.Errorf("heights must be non-negative, not %d and %d", from, to)
	}
	first, last := s.blocks.Held()
	if to == 0 || to > last {
		to = last
	}
	if from = max(from, first, to-maxMetas+1); from > to {
		return nil, fmt.Errorf("min height %d can't be greater than max height %d", from, to)
	}
	r := &core.ResultBlockchainInfo{LastHeight: last}
	for height := to; height >= from; height-- {
		b, err := s.readBlock(c, &height)
		if err != nil {
			return nil, err
		}
		r.BlockMetas = append(r.BlockMetas, &types.BlockMeta{BlockID: b.BlockID, BlockSize: b.Block.Size(), Header: b.Block.Header, NumTxs: len(b.Block.Txs)})
	}
	return r, q.hold(ctx, len(r.BlockMetas)*headerSize)
}

func (s *server) blockResults(c *rpctypes.Context, asked *int64) (*core.ResultBlockResults, error) {
	ctx, q := requestOf(c)
	return inTurn(ctx, q.Read, func() (*core.ResultBlockResults, error) {
		height, err := s.heightOf(asked, 0)
		if err != nil {
			return nil, err
		}
		r, err := s.Engine.Store.Results(height)
		if err != nil {
			return nil, err
		}
		return &core.ResultBlockResults{
			Height: height, TxsResults: r.TxResults, FinalizeBlockEvents: r.Events,
			ValidatorUpdates: r.ValidatorUpdates, ConsensusParamUpdates: r.ConsensusParamUpdates, AppHash: r.AppHash,
		}, q.hold(ctx, r.Size())
	})
}

func (s *server) validators(c *rpctypes.Context, asked *int64, page, perPage *int) (*core.ResultValidators, error) {
	ctx, q := requestOf(c)
	height, err := s.heightOf(asked, 1)
	if err != nil {
		return nil, err
	}
	set, err := s.Engine.Store.Validators(height)
	if err != nil {
		return nil, err
	}
	list, err := pageOf(set.List, page, perPage)
	const size = 100
	return &core.ResultValidators{BlockHeight: height, Validators: append([]*types.Validator{}, list...), Count: len(list), Total: len(set.List)},
		cmp.Or(err, q.hold(ctx, len(list)*size))
}

func (s *server) consensusParams(_ *rpctypes.Context, asked *int64) (*core.ResultConsensusParams, error) {
	height, err := s.heightOf(asked, 1)
	if err != nil {
		return nil, err
	}
	before, err := s.Engine.Store.Summary(height - 1)
	if err != nil {
		return nil, err
	}
	return &core.ResultConsensusParams{BlockHeight: height, ConsensusParams: types.ConsensusParamsFromProto(before.Params)}, nil
}

// pageOf has CometBFT's sizes of pages, which count from 1.
func pageOf[T any](all []T, page, perPage *int) ([]T, error) {
	const usual, most = 30, 100
	size, number := usual, 1
	if perPage != nil && *perPage > 0 {
		size = min(*perPage, most)
	}
	if page != nil {
		number = *page
	}
	if pages := max((len(all)+size-1)/size, 1); number < 1 || number > pages {
		return nil, fmt.Errorf("page should be within [1, %d] range, given %d", pages, number)
	}
	return all[(number-1)*size : min(number*size, len(all))], nil
}
