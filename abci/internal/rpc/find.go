package rpc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	core "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/abci/internal/index"
	"github.com/coincide-bft/coincide/chain"
)

const searchTime = 5 * time.Second

// byHash looks a hash up, once the index has all that the client may have seen.
func byHash[T any](c *rpctypes.Context, x *index.Index, hash []byte, find func(context.Context, chain.Hash) (T, error)) (none T, _ error) {
	ctx, q := requestOf(c)
	if len(hash) != len(chain.Hash{}) {
		return none, fmt.Errorf("hash: want 32 bytes, not %d; in a URL give it as hash=0xHEX", len(hash))
	}
	if err := x.Await(ctx); err != nil {
		return none, err
	}
	found, err := inTurn(ctx, q.Read, func() (T, error) { return find(ctx, chain.Hash(hash)) })
	return found, explain(err, "the index")
}

func (s *server) findBlock(c *rpctypes.Context, hash []byte) (int64, error) {
	return byHash(c, s.index, hash, s.index.Block)
}

func (s *server) tx(c *rpctypes.Context, hash []byte, prove bool) (*core.ResultTx, error) {
	at, err := byHash(c, s.index, hash, s.index.Tx)
	if err != nil {
		return nil, err
	}
	if at.Height == 0 {
		return nil, fmt.Errorf("tx (%X) not found", hash)
	}
	return s.txAt(c, at, prove)
}

// txAt proves a transaction against the data_hash of its block's header.
func (s *server) txAt(c *rpctypes.Context, at index.Position, prove bool) (*core.ResultTx, error) {
	ctx, q := requestOf(c)
	return inTurn(ctx, q.Read, func() (*core.ResultTx, error) {
		b, err := s.blocks.Get(at.Height)
		if err != nil {
			return nil, err
		}
		r := &core.ResultTx{Hash: b.Hashes[at.Place][:], Height: at.Height, Index: uint32(at.Place), TxResult: *b.Results.TxResults[at.Place], Tx: b.Txs[at.Place]}
		size := len(r.Tx) + r.TxResult.Size()
		if prove {
			r.Proof = types.ToTxs(b.Txs).Proof(at.Place)
			size += len(r.Tx) + len(r.Proof.Proof.Aunts)*len(chain.Hash{})
		}
		return r, q.hold(ctx, size)
	})
}

func (s *server) txSearch(c *rpctypes.Context, text string, prove bool, page, perPage *int, order string) (*core.ResultTxSearch, error) {
	ctx, q := requestOf(c)
	query, err := index.ParseQuery(text)
	if err != nil {
		return nil, err
	}
	if order != "" && order != "asc" && order != "desc" {
		return nil, fmt.Errorf("order_by: want asc or desc, not %.20q", order)
	}
	if err := s.index.Await(ctx); err != nil {
		return nil, err
	}
	r := &core.ResultTxSearch{Txs: []*core.ResultTx{}}
	shown, err := inTurn(ctx, q.Report, func() ([]index.Position, error) {
		ctx, cancel := context.WithTimeout(ctx, searchTime)
		defer cancel()
		found, err := s.index.Search(ctx, query)
		if errors.Is(err, context.DeadlineExceeded) {
			return nil, fmt.Errorf("the search did not end within %v; narrow it, as with tx.height or a condition with =", searchTime)
		} else if err != nil {
			return nil, explain(err, "the index")
		}
		if r.TotalCount = len(found); order == "desc" {
			slices.Reverse(found)
		}
		found, err = pageOf(found, page, perPage)
		return slices.Clone(found), err
	})
	if err != nil {
		return nil, err
	}
	for _, at := range shown {
		tx, err := s.txAt(c, at, prove)
		if err != nil {
			return nil, err
		}
		r.Txs = append(r.Txs, tx)
	}
	return r, nil
}
