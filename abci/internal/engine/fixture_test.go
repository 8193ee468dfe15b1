package engine

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"slices"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/testnet"
)

var genesis, founder = func() (*chain.Genesis, *keystore.Keys) {
	g, keys, err := testnet.Found(1, chain.GenesisOptions{App: &chain.App{Name: "abci", State: []byte(`{"chain_id": "test", "validators": ` + testValidators + `}`)}})
	check(err)
	return g, keys[0]
}()

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// hasher is an application whose state is a hash of its transactions. It takes a snapshot at every third height.
type hasher struct {
	abci.BaseApplication
	hashes  map[int64][]byte
	height  int64
	open    []byte // the hash of a block that is not committed
	early   bool   // Info names that block
	retain  int64
	params  *cmtproto.ConsensusParams
	offered *abci.RequestOfferSnapshot
	calls   []string
}

func newHasher() *hasher { return &hasher{hashes: map[int64][]byte{}} }

func (h *hasher) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	if h.early && h.open != nil {
		return &abci.ResponseInfo{LastBlockHeight: h.height + 1, LastBlockAppHash: h.open}, nil
	}
	return &abci.ResponseInfo{LastBlockHeight: h.height, LastBlockAppHash: h.hashes[h.height]}, nil
}

func (h *hasher) InitChain(context.Context, *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	h.calls = append(h.calls, "init")
	return &abci.ResponseInitChain{}, nil
}

func (h *hasher) FinalizeBlock(ctx context.Context, q *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	hash := sha256.Sum256(slices.Concat(h.hashes[h.height], h.open, slices.Concat(q.Txs...)))
	r, err := h.BaseApplication.FinalizeBlock(ctx, q)
	h.open, h.calls, r.AppHash, r.ConsensusParamUpdates = hash[:], append(h.calls, fmt.Sprint(q.Height)), hash[:], h.params
	return r, err
}

func (h *hasher) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	h.height++
	h.hashes[h.height], h.open, h.calls = h.open, nil, append(h.calls, "commit")
	return &abci.ResponseCommit{RetainHeight: h.retain}, nil
}

func (h *hasher) ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	r := new(abci.ResponseListSnapshots)
	for height := int64(3); height <= h.height; height += 3 {
		r.Snapshots = append(r.Snapshots, &abci.Snapshot{Height: uint64(height), Chunks: 1})
	}
	return r, nil
}

func (h *hasher) LoadSnapshotChunk(_ context.Context, q *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return &abci.ResponseLoadSnapshotChunk{Chunk: h.hashes[int64(q.Height)]}, nil
}

func (h *hasher) OfferSnapshot(_ context.Context, q *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	h.offered, h.calls = q, append(h.calls, "offer")
	return &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_ACCEPT}, nil
}

func (h *hasher) ApplySnapshotChunk(_ context.Context, q *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	if !slices.Equal(q.Chunk, h.offered.AppHash) {
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT}, nil
	}
	h.height = int64(h.offered.Snapshot.Height)
	h.hashes[h.height] = q.Chunk
	return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ACCEPT}, nil
}

func configFor(app abci.Application, dir string) Config {
	return Config{Genesis: genesis, Dir: dir, Logger: slog.New(slog.DiscardHandler), Linked: app, MempoolSize: 10}
}

func openEngine(t testing.TB, app abci.Application) *Engine {
	e := must(Open(t.Context(), configFor(app, t.TempDir())))
	t.Cleanup(func() { check(e.Close()) })
	return e
}

// apply gives an engine the chain up to a height of the application's. Nobody has proposed the odd blocks.
func apply(e *Engine, height uint64) (digest chain.Hash, err error) {
	for h := e.Store.Head().ChainHeight + 1; h <= 2*height && err == nil; h++ {
		b := &chain.Block{Header: chain.Header{Height: h, Proposer: chain.NoProposer}}
		if h%2 == 0 {
			b.Proposer, b.Payload = 0, encodePayload(nil, [][]byte{fmt.Append(nil, "tx", h)}, nil)
		}
		digest, err = e.Apply(context.Background(), b)
	}
	return digest, err
}
