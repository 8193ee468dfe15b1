package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	core "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/abci/internal/index"
	"github.com/coincide-bft/coincide/abci/internal/mempool"
	"github.com/coincide-bft/coincide/chain"
)

func (q *request) checkWrite(tx types.Tx) error {
	if len(tx) == 0 {
		return cmp.Or(q.CheckWriter(), errors.New(`tx is missing or empty; in a URL give it as tx="TEXT" or tx=0xHEX, and in JSON as base64`))
	}
	return cmp.Or(q.CheckWriter(), checkSize("tx", len(tx)))
}

// checkTx counts as a write, since it changes the state against which later transactions are checked.
func (s *server) checkTx(c *rpctypes.Context, tx types.Tx) (*core.ResultCheckTx, error) {
	ctx, q := requestOf(c)
	if err := q.checkWrite(tx); err != nil {
		return nil, err
	}
	if err := s.Engine.Store.Await(ctx, 1); err != nil {
		return nil, explain(err, "the first block")
	}
	r, err := inTurn(ctx, q.Query, func() (*abci.ResponseCheckTx, error) { return s.Engine.Pool.Check(ctx, tx) })
	if err != nil {
		return nil, explain(err, "CheckTx")
	}
	return &core.ResultCheckTx{ResponseCheckTx: *r}, q.hold(ctx, r.Size())
}

func (s *server) broadcast(c *rpctypes.Context, tx types.Tx) (*mempool.Ticket, error) {
	ctx, q := requestOf(c)
	if err := cmp.Or(q.checkWrite(tx), explain(ctx.Err(), "an earlier call of the batch")); err != nil {
		return nil, err
	}
	return s.Engine.Pool.Broadcast(tx)
}

func (s *server) broadcastAsync(c *rpctypes.Context, tx types.Tx) (*core.ResultBroadcastTx, error) {
	ticket, err := s.broadcast(c, tx)
	if err != nil {
		return nil, err
	}
	return &core.ResultBroadcastTx{Hash: ticket.Hash[:]}, nil
}

func (s *server) broadcastSync(c *rpctypes.Context, tx types.Tx) (*core.ResultBroadcastTx, error) {
	ticket, err := s.broadcast(c, tx)
	if err != nil {
		return nil, err
	}
	r, err := ticket.Wait(c.Context())
	if err != nil {
		return nil, explain(err, "CheckTx; the transaction may still be committed")
	}
	return &core.ResultBroadcastTx{Code: r.Code, Data: r.Data, Log: r.Log, Codespace: r.Codespace, Hash: ticket.Hash[:]}, nil
}

func (s *server) broadcastCommit(c *rpctypes.Context, tx types.Tx) (*core.ResultBroadcastTxCommit, error) {
	ctx, q := requestOf(c)
	if err := q.checkWrite(tx); err != nil {
		return nil, err
	}
	release, err := q.Waiter(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	_, last := s.blocks.Held()
	w := &waiter{hash: chain.TxID(tx), after: last, done: make(chan executed, 1)}
	s.waiters.add(w)
	defer s.waiters.remove(w)
	ticket, err := s.broadcast(c, tx)
	if err != nil {
		return nil, err
	}
	check, err := ticket.Wait(ctx)
	if err != nil {
		return nil, explain(err, "CheckTx; the transaction may still be committed")
	}
	r := &core.ResultBroadcastTxCommit{CheckTx: *check, Hash: ticket.Hash[:]}
	if !check.IsOK() {
		return r, nil
	}
	select {
	case e := <-w.done:
		r.Height, r.TxResult = e.height, *e.result
		return r, nil
	case <-ctx.Done():
		return nil, explain(ctx.Err(), fmt.Sprintf("tx to be included in a block; it may still be, so ask the route tx for %X", ticket.Hash[:]))
	}
}

func (s *server) numUnconfirmed(*rpctypes.Context) (*core.ResultUnconfirmedTxs, error) {
	txs, bytes := s.Engine.Pool.Size()
	return &core.ResultUnconfirmedTxs{Count: txs, Total: txs, TotalBytes: int64(bytes)}, nil
}

// A waiter wants the first execution of a transaction after a height.
type waiter struct {
	hash  chain.Hash
	after int64
	done  chan executed
}

type executed struct {
	height int64
	result *abci.ExecTxResult
}

type waiters struct {
	mu     sync.Mutex
	byHash map[chain.Hash][]*waiter
}

func (all *waiters) add(w *waiter) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.byHash[w.hash] = append(all.byHash[w.hash], w)
}

func (all *waiters) remove(w *waiter) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byHash[w.hash] = slices.DeleteFunc(all.byHash[w.hash], func(other *waiter) bool { return other == w }); len(all.byHash[w.hash]) == 0 {
		delete(all.byHash, w.hash)
	}
}

func (all *waiters) any() bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	return len(all.byHash) > 0
}

func (all *waiters) tell(b *index.Block) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for place, hash := range b.Hashes {
		for _, w := range all.byHash[hash] {
			if b.Height > w.after && len(w.done) == 0 {
				w.done <- executed{b.Height, b.Results.TxResults[place]}
			}
		}
	}
}

// tellWaiters follows the blocks after a height until ctx ends.
func (s *server) tellWaiters(ctx context.Context, height int64) error {
	for ctx.Err() == nil {
		if err := s.Engine.Store.Await(ctx, height+1); err != nil {
			return err
		}
		first, last := s.blocks.Held()
		if !s.waiters.any() || first > last {
			height = last
			continue
		}
		height = max(height+1, first)
		if b, err := s.blocks.Get(height); err == nil {
			s.waiters.tell(b)
		} else if !errors.Is(err, blockstore.ErrNotFound) {
			return err
		}
	}
	return ctx.Err()
}
