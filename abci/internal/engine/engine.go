// Package engine drives an ABCI application as a Coincide node's.
//
// A proposer checks the transactions in its draft, and gives them to PrepareProposal. The block's
// payload records the answer, ProcessProposal judges it, and FinalizeBlock is given it. Blocks that
// nobody proposed are hidden from the application, as CometBFT's failed rounds are.
package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync/atomic"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/abci/internal/appconn"
	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/abci/internal/mempool"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

// Config is what an engine is opened with.
type Config struct {
	Genesis    *chain.Genesis
	SigningKey chain.PublicKey
	Dir        string
	Logger     *slog.Logger

	// Linked is the application if it is in this process. Otherwise it is at Address.
	Linked  abci.Application
	Address appconn.Address

	// IdleBlocks is the time after which a block is made without transactions; 0 for never.
	IdleBlocks  time.Duration
	MempoolSize int
	NoRecheck   bool
}

// Engine is a node's application.
type Engine struct {
	// These are for reading, from any goroutine.
	App     *appconn.App
	Store   *blockstore.Store
	Pool    *mempool.Pool
	Genesis *types.GenesisDoc

	cfg     Config
	log     *slog.Logger
	journal *journal
	node    *node.Node // set before serving is closed
	serving chan struct{}
	failure chan error   // that the node's calls cannot return
	held    atomic.Int64 // the first block that a snapshot is yet to write, or 0

	// The rest belongs to the node's calls.
	state   *blockstore.State // nil until InitChain or a restore
	results []chain.Result
	retain  int64
}

var (
	_ node.BlockBuilder         = (*Engine)(nil)
	_ node.Checker              = (*Engine)(nil)
	_ node.Initializer          = (*Engine)(nil)
	_ node.Persister            = (*Engine)(nil)
	_ node.Querier              = (*Engine)(nil)
	_ node.Reporter             = (*Engine)(nil)
	_ node.VerifyingSnapshotter = (*Engine)(nil)
)

// Open waits for the application, and replays the blocks that it lacks.
func Open(ctx context.Context, cfg Config) (*Engine, error) {
	e := &Engine{cfg: cfg, log: cfg.Logger, serving: make(chan struct{}), failure: make(chan error, 1)}
	if err := e.open(ctx); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *Engine) open(ctx context.Context) (err error) {
	if e.Genesis, err = genesisOf(e.cfg.Genesis); err != nil {
		return fmt.Errorf("the first state in the genesis: %w", err)
	}
	if e.Store, err = blockstore.Open(filepath.Join(e.cfg.Dir, "blocks"), e.log); err != nil {
		return err
	}
	if err := e.connect(ctx); err != nil {
		return err
	}
	return e.openPool(ctx)
}

func (e *Engine) openPool(ctx context.Context) error {
	leftovers, err := e.Store.Leftovers()
	if err != nil {
		return err
	}
	head := e.Store.Head()
	e.Pool = mempool.New(mempool.Config{
		App: e.App, Self: e.cfg.SigningKey, Size: e.cfg.MempoolSize, NoRecheck: e.cfg.NoRecheck, Since: head.Created, Logger: e.log,
	}, leftovers)
	const mostBlocks = 10_000
	for height, txs := head.Height, 0; height >= max(head.Base, head.Height-mostBlocks, 1) && txs < mempool.CacheSize; height-- {
		b, err := e.Store.Block(height)
		if err != nil {
			return err
		}
		results, err := e.Store.Results(height)
		if err != nil {
			return err
		}
		e.Pool.Remember(b, results.TxResults)
		txs += len(b.Txs)
	}
	e.Store.SetCommitted(head.Height)
	return e.Pool.Commit(ctx, func() error { return nil })
}

// Close must come after the node's.
func (e *Engine) Close() (err error) {
	if e.App != nil {
		e.App.Close()
		err = e.journal.strikeIfDown(context.Background(), e.cfg.Address)
	}
	if e.Store != nil {
		err = errors.Join(err, e.Store.Close())
	}
	return errors.Join(err, e.journal.close())
}

// Serve takes transactions, and asks for blocks when there are none, until ctx ends or the
// application fails. No block is built or judged before it is called.
func (e *Engine) Serve(ctx context.Context, n *node.Node) error {
	e.node = n
	close(e.serving)
	if n.Rules().ClockDrift <= 0 {
		e.log.Warn("the rule clock_drift is off, so one faulty member can move the application's time ahead for good; turn it on with 'rules set'")
	}
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return e.requestBlocks(ctx) })
	tasks.Go(func() error {
		if err := e.Store.Await(ctx, 1); err != nil { // an application can check nothing before its first Commit
			return err
		}
		if state, err := e.Store.State(e.Store.Head().Height); err == nil { // or later blocks have pruned it
			e.setRoom(state, n.Rules().Limits)
		}
		return e.Pool.Run(ctx, n)
	})
	tasks.Go(func() error {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-e.failure:
			return err
		case <-e.App.Lost():
			return e.App.Err()
		}
	})
	return tasks.Wait()
}

// fail ends Serve, and so the node. It returns when the node has stopped, since the call that it is
// in cannot tell a failure from a refusal.
func (e *Engine) fail(ctx context.Context, err error) error {
	select {
	case e.failure <- err:
	default:
	}
	<-ctx.Done()
	return err
}

// Init has nothing to do. InitChain waits for the first block, since an application that is to be
// restored from a snapshot must not have had it.
func (e *Engine) Init(context.Context, *chain.Genesis) error { return nil }

// Applied implements [node.Application].
func (e *Engine) Applied(context.Context) (uint64, chain.Hash, error) {
	return e.Store.Head().ChainHeight, e.digest(), nil
}

func (e *Engine) digest() chain.Hash {
	if e.Store.Head().Base == 0 {
		return chain.Hash{}
	}
	return e.state.Digest()
}

// Results implements [node.Reporter].
func (e *Engine) Results(context.Context) ([]chain.Result, error) { return e.results, nil }

// Durable lets the node prune what the application no longer wants kept.
func (e *Engine) Durable(context.Context) (uint64, error) {
	if e.retain == 0 {
		return 0, nil
	}
	before, err := e.Store.Summary(e.Store.Head().Base - 1)
	if err != nil {
		return 0, err
	}
	return before.ChainHeight, nil
}

// CheckTx implements [node.Checker], for what comes through the node's own API.
func (e *Engine) CheckTx(ctx context.Context, tx []byte) error {
	if err := e.Store.Await(ctx, 1); err != nil {
		return err
	}
	return e.Pool.CheckBare(ctx, tx)
}

// Query gives a path to the application as a query's data, which is how a key-value store takes its key.
func (e *Engine) Query(ctx context.Context, path string) ([]byte, uint64, error) {
	height := e.Store.Head().ChainHeight
	r, err := e.App.Query(ctx, &abci.RequestQuery{Data: []byte(path)})
	if err != nil {
		return nil, 0, err
	}
	if !r.IsOK() {
		return nil, 0, fmt.Errorf("code %d: %.200q", r.Code, r.Log)
	}
	if s, err := e.Store.Summary(r.Height); err == nil && r.Height < e.Store.Head().Height {
		height = s.ChainHeight
	} else if err == nil {
		height = max(height, s.ChainHeight)
	}
	if len(r.Value) == 0 {
		return nil, height, node.ErrNotFound
	}
	return r.Value, height, nil
}
