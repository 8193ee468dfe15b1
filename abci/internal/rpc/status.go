package rpc

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/cometbft/cometbft/p2p"
	core "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/version"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/client"
)

// chunkBytes is the most of the genesis that one answer holds.
const chunkBytes = 16 << 20

func (s *server) health(*rpctypes.Context) (*core.ResultHealth, error) {
	return &core.ResultHealth{}, s.Node.Err()
}

func (s *server) status(c *rpctypes.Context) (*core.ResultStatus, error) {
	ctx, q := requestOf(c)
	const size = 1 << 10
	if err := q.hold(ctx, size); err != nil {
		return nil, err
	}
	own, key := s.Node.Status(), ed25519.PubKey(s.SigningKey[:])
	r := &core.ResultStatus{
		NodeInfo: p2p.DefaultNodeInfo{
			ProtocolVersion: p2p.ProtocolVersion{Block: version.BlockProtocol},
			DefaultNodeID:   p2p.PubKeyToID(key), Network: s.Engine.Genesis.ChainID, Moniker: own.Name,
			Version: version.TMCoreSemVer, // clients choose their dialect by it
			Other:   p2p.DefaultNodeInfoOther{TxIndex: "off", RPCAddress: "tcp://" + s.Address},
		},
		SyncInfo:      core.SyncInfo{CatchingUp: own.State == client.Syncing},
		ValidatorInfo: core.ValidatorInfo{Address: key.Address(), PubKey: key},
	}
	if s.TxIndex {
		r.NodeInfo.Other.TxIndex = "on"
	}
	for {
		first, last := s.blocks.Held()
		if last == 0 {
			return r, nil
		}
		err := s.describe(r, first, last)
		if now, _ := s.blocks.Held(); !errors.Is(err, blockstore.ErrNotFound) || now == first {
			return r, err
		}
	}
}

// describe adds the blocks that are held. As in a header, a block's app hash is the one before it.
func (s *server) describe(r *core.ResultStatus, first, last int64) error {
	latest, err := s.Engine.Store.State(last)
	if err != nil {
		return err
	}
	info := &r.SyncInfo
	info.LatestBlockHeight, info.LatestBlockTime, info.LatestBlockHash = last, latest.Header.Time, latest.Header.LastBlockId.Hash
	r.NodeInfo.ProtocolVersion.App = latest.Params.GetVersion().GetApp()
	for _, v := range latest.Validators[1].List {
		if slices.Equal(v.Address, r.ValidatorInfo.Address) {
			r.ValidatorInfo.VotingPower = v.VotingPower
		}
	}
	if first > last { // it has just been restored
		return nil
	}
	var summaries [3]*blockstore.Summary
	for i, height := range []int64{first - 1, first, last - 1} {
		if summaries[i], err = s.Engine.Store.Summary(height); err != nil {
			return err
		}
	}
	info.EarliestBlockHeight, info.EarliestBlockTime, info.EarliestBlockHash = first, summaries[1].Header.Time, summaries[1].Header.LastBlockId.Hash
	info.EarliestAppHash, info.LatestAppHash = summaries[0].Header.AppHash, summaries[2].Header.AppHash
	return nil
}

func (s *server) genesis(c *rpctypes.Context) (*core.ResultGenesis, error) {
	ctx, q := requestOf(c)
	data, err := s.genesisJSON()
	if err != nil {
		return nil, err
	}
	if len(data) > chunkBytes {
		return nil, fmt.Errorf("the genesis has %d bytes, and one answer holds %d; use genesis_chunked", len(data), chunkBytes)
	}
	return &core.ResultGenesis{Genesis: s.Engine.Genesis}, q.hold(ctx, len(data))
}

func (s *server) genesisChunked(c *rpctypes.Context, chunk uint) (*core.ResultGenesisChunk, error) {
	ctx, q := requestOf(c)
	data, err := s.genesisJSON()
	if err != nil {
		return nil, err
	}
	chunks := slices.Collect(slices.Chunk(data, chunkBytes))
	if chunk >= uint(len(chunks)) {
		return nil, fmt.Errorf("chunk: want 0 to %d, not %d", len(chunks)-1, chunk)
	}
	if err := q.hold(ctx, len(chunks[chunk])); err != nil {
		return nil, err
	}
	return &core.ResultGenesisChunk{ChunkNumber: int(chunk), TotalChunks: len(chunks), Data: base64.StdEncoding.EncodeToString(chunks[chunk])}, nil
}

func (s *server) abciInfo(c *rpctypes.Context) (*core.ResultABCIInfo, error) {
	ctx, q := requestOf(c)
	r, err := inTurn(ctx, q.Query, func() (*abci.ResponseInfo, error) { return s.Engine.App.Info(ctx) })
	if err != nil {
		return nil, explain(err, "the application")
	}
	return &core.ResultABCIInfo{Response: *r}, q.hold(ctx, r.Size())
}

func (s *server) abciQuery(c *rpctypes.Context, path string, data cmtbytes.HexBytes, height int64, prove bool) (*core.ResultABCIQuery, error) {
	ctx, q := requestOf(c)
	if err := checkSize("the query", len(path)+len(data)); err != nil {
		return nil, err
	}
	r, err := inTurn(ctx, q.Query, func() (*abci.ResponseQuery, error) {
		return s.Engine.App.Query(ctx, &abci.RequestQuery{Path: path, Data: data, Height: height, Prove: prove})
	})
	if err != nil {
		return nil, explain(err, "the application")
	}
	return &core.ResultABCIQuery{Response: *r}, q.hold(ctx, r.Size())
}

// checkSize keeps a client from having the application's gRPC server, which takes 4 MiB, refuse a
// request. The node could not tell that from a failure of the application.
func checkSize(what string, size int) error {
	const most = 4<<20 - 1<<10
	if size > most {
		return fmt.Errorf("%s is too large: it has %d bytes, and the limit is %d", what, size, most)
	}
	return nil
}
