// Package appconn is the connections to an ABCI application: over a socket, over gRPC, or to
// one that is linked in. Every call ends with its context, or when a connection is lost.
package appconn

import (
	"context"
	"errors"
	"fmt"
	"sync"

	abcicli "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtsync "github.com/cometbft/cometbft/libs/sync"
	"github.com/cometbft/cometbft/version"
)

// ErrLost says that the application has gone, or has answered with an error. Nothing more can be
// asked of it, since its state is then unknown.
var ErrLost = errors.New("lost the application")

// App has the four connections that ABCI provides for. It is safe for concurrent use.
type App struct {
	consensus, mempool, query, snapshot client

	lost    context.Context
	lose    context.CancelCauseFunc
	closers []func()
	calls   sync.WaitGroup
}

// client is the part of ABCI that is used.
type client interface {
	Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error)
	Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error)
	CheckTx(context.Context, *abci.RequestCheckTx) (*abci.ResponseCheckTx, error)
	InitChain(context.Context, *abci.RequestInitChain) (*abci.ResponseInitChain, error)
	PrepareProposal(context.Context, *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error)
	ProcessProposal(context.Context, *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error)
	FinalizeBlock(context.Context, *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error)
	Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error)
	ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error)
	OfferSnapshot(context.Context, *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error)
	LoadSnapshotChunk(context.Context, *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error)
	ApplySnapshotChunk(context.Context, *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error)
}

func newApp() *App {
	a := new(App)
	a.lost, a.lose = context.WithCancelCause(context.Background())
	return a
}

// Link calls an application in this process, one method at a time.
func Link(app abci.Application) *App {
	a, c := newApp(), abcicli.NewLocalClient(new(cmtsync.Mutex), app)
	a.consensus, a.mempool, a.query, a.snapshot = c, c, c, c
	a.closers = []func(){a.calls.Wait} // its files may be closed next
	return a
}

// Lost is closed when a connection has ended.
func (a *App) Lost() <-chan struct{} { return a.lost.Done() }

// Err returns why, or nil.
func (a *App) Err() error { return context.Cause(a.lost) }

func (a *App) fail(cause error) { a.lose(fmt.Errorf("%w: %w", ErrLost, cause)) }

// Close ends the connections, and with them every call.
func (a *App) Close() {
	a.fail(errors.New("the node is stopping"))
	for _, closeOne := range a.closers {
		closeOne()
	}
}

// call runs a method on a goroutine of its own, since a linked application may heed no context.
// The method is not told when ctx ends, or a client that hangs up would break the connection.
func call[Q, R any](ctx context.Context, a *App, name string, method func(context.Context, Q) (*R, error), request Q) (*R, error) {
	if err := errors.Join(ctx.Err(), a.Err()); err != nil {
		return nil, err
	}
	answer := make(chan *R, 1)
	a.calls.Go(func() {
		switch response, err := method(a.lost, request); {
		case err != nil:
			a.fail(fmt.Errorf("%s: %w", name, err))
		case response == nil:
			a.fail(fmt.Errorf("%s has no answer", name))
		default:
			answer <- response
		}
	})
	select {
	case response := <-answer:
		return response, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-a.Lost():
		return nil, a.Err()
	}
}

// Info makes that call, as do the methods below.
func (a *App) Info(ctx context.Context) (*abci.ResponseInfo, error) {
	return call(ctx, a, "Info", a.query.Info, &abci.RequestInfo{
		Version: version.TMCoreSemVer, BlockVersion: version.BlockProtocol, P2PVersion: version.P2PProtocol, AbciVersion: version.ABCIVersion,
	})
}

// Query reads the application's state.
func (a *App) Query(ctx context.Context, q *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return call(ctx, a, "Query", a.query.Query, q)
}

// InitChain gives the first state.
func (a *App) InitChain(ctx context.Context, q *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	return call(ctx, a, "InitChain", a.consensus.InitChain, q)
}

// PrepareProposal has the application choose a block's transactions.
func (a *App) PrepareProposal(ctx context.Context, q *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return call(ctx, a, "PrepareProposal", a.consensus.PrepareProposal, q)
}

// ProcessProposal has it judge a block.
func (a *App) ProcessProposal(ctx context.Context, q *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	return call(ctx, a, "ProcessProposal", a.consensus.ProcessProposal, q)
}

// FinalizeBlock has it execute one.
func (a *App) FinalizeBlock(ctx context.Context, q *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	return call(ctx, a, "FinalizeBlock", a.consensus.FinalizeBlock, q)
}

// Commit has it keep the block that it has executed.
func (a *App) Commit(ctx context.Context) (*abci.ResponseCommit, error) {
	return call(ctx, a, "Commit", a.consensus.Commit, &abci.RequestCommit{})
}

// ListSnapshots returns those that the application has.
func (a *App) ListSnapshots(ctx context.Context) (*abci.ResponseListSnapshots, error) {
	return call(ctx, a, "ListSnapshots", a.snapshot.ListSnapshots, &abci.RequestListSnapshots{})
}

// LoadSnapshotChunk reads a part of one.
func (a *App) LoadSnapshotChunk(ctx context.Context, q *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	return call(ctx, a, "LoadSnapshotChunk", a.snapshot.LoadSnapshotChunk, q)
}

// OfferSnapshot begins a restore.
func (a *App) OfferSnapshot(ctx context.Context, q *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	return call(ctx, a, "OfferSnapshot", a.snapshot.OfferSnapshot, q)
}

// ApplySnapshotChunk goes on with it.
func (a *App) ApplySnapshotChunk(ctx context.Context, q *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	return call(ctx, a, "ApplySnapshotChunk", a.snapshot.ApplySnapshotChunk, q)
}

// CheckTxs calls CheckTx for each request, in order.
func (a *App) CheckTxs(ctx context.Context, requests []abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error) {
	if len(requests) == 0 {
		return nil, nil
	}
	check := a.checkEach
	if socket, pipelines := a.mempool.(*socketClient); pipelines {
		check = socket.checkAll
	}
	responses, err := call(ctx, a, "CheckTx", check, requests)
	if err != nil {
		return nil, err
	}
	for _, r := range *responses {
		if r == nil {
			a.fail(errors.New("CheckTx has no answer"))
			return nil, a.Err()
		}
	}
	return *responses, nil
}

func (a *App) checkEach(ctx context.Context, requests []abci.RequestCheckTx) (_ *[]*abci.ResponseCheckTx, err error) {
	responses := make([]*abci.ResponseCheckTx, len(requests))
	for i := 0; i < len(requests) && err == nil; i++ {
		responses[i], err = a.mempool.CheckTx(ctx, &requests[i])
	}
	return &responses, err
}
