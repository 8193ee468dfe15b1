package engine

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"math"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
)

const (
	// CodeLeftOut is the result, in the node's own receipts, of a transaction that its block did
	// not give to the application.
	CodeLeftOut = math.MaxUint32
	// stopGrace is how long a node that is stopping lets the application finish a block.
	stopGrace = 10 * time.Second
)

// start calls InitChain, unless the application has a state.
func (e *Engine) start(ctx context.Context) error {
	if e.state != nil {
		return nil
	}
	g := e.Genesis
	var updates []abci.ValidatorUpdate
	for _, v := range g.Validators {
		updates = append(updates, types.TM2PB.NewValidatorUpdate(v.PubKey, v.Power))
	}
	validators, err := blockstore.NewValidators(updates)
	if err != nil {
		return err
	}
	response, err := e.App.InitChain(ctx, &abci.RequestInitChain{
		Time: g.GenesisTime, ChainId: g.ChainID, InitialHeight: g.InitialHeight, AppStateBytes: g.AppState,
		ConsensusParams: new(g.ConsensusParams.ToProto()), Validators: validators.Updates(),
	})
	if err != nil {
		return err
	}
	if len(response.Validators) > 0 {
		if validators, err = blockstore.NewValidators(response.Validators); err != nil {
			return fmt.Errorf("InitChain: %w", err)
		}
	}
	s := blockstore.Summary{Header: cmtproto.Header{Height: g.InitialHeight - 1, Time: g.GenesisTime, AppHash: g.AppHash, LastResultsHash: types.NewResults(nil).Hash()}}
	if len(response.AppHash) > 0 {
		s.Header.AppHash = response.AppHash
	}
	if s.Params, err = updated(g.ConsensusParams.ToProto(), response.ConsensusParams); err != nil {
		return fmt.Errorf("InitChain: %w", err)
	}
	none, _ := blockstore.NewValidators(nil) // nothing in it can be wrong
	e.state = blockstore.NewState(s, [3]*blockstore.Validators{none, validators, validators})
	return nil
}

func updated(params cmtproto.ConsensusParams, update *cmtproto.ConsensusParams) (cmtproto.ConsensusParams, error) {
	if update == nil {
		return params, nil
	}
	next := types.ConsensusParamsFromProto(params).Update(update)
	if next.ABCI.VoteExtensionsEnableHeight != 0 {
		return params, errVoteExtensions
	}
	if err := next.ValidateBasic(); err != nil {
		return params, fmt.Errorf("its consensus parameters: %w", err)
	}
	return next.ToProto(), nil
}

// Apply implements [node.Application] with FinalizeBlock and Commit.
func (e *Engine) Apply(ctx context.Context, b *chain.Block) (chain.Hash, error) {
	if e.results = nil; !b.Proposed() {
		return e.digest(), e.Store.Skip(b.Height)
	}
	if err := e.start(ctx); err != nil {
		return chain.Hash{}, err
	}
	p, err := parsePayload(b, int64(chain.MaxLimits().PayloadBytes))
	if err != nil {
		return chain.Hash{}, fmt.Errorf("the members certified a block that is not of an ABCI chain: %w", err)
	}
	block := e.next(b)
	block.Txs, block.ProposerAddress = p.txs, p.proposer
	response, err := e.execute(ctx, block, b)
	if err != nil {
		return chain.Hash{}, err
	}
	e.results = make([]chain.Result, b.TxCount()-len(b.Repeats))
	leftOut := chain.Result{Code: CodeLeftOut, Data: []byte("left out of this block")}
	for i := range e.results {
		e.results[i] = leftOut
	}
	for i, place := range p.places {
		if r := response.TxResults[i]; place >= 0 && r.IsOK() {
			e.results[place] = chain.Result{Data: r.Data}
		} else if place >= 0 {
			e.results[place] = chain.Result{Code: r.Code, Data: []byte(r.Log)}
		}
	}
	return e.digest(), nil
}

// execute has the application execute the next block, stores what came of it, and then has it
// commit. The chain's block is nil for one from a snapshot.
func (e *Engine) execute(ctx context.Context, block *blockstore.Block, b *chain.Block) (*abci.ResponseFinalizeBlock, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	ctx, cancel := withGrace(ctx)
	defer cancel()
	done, err := e.finalize(ctx, block)
	if err != nil {
		return nil, err
	}
	done.Leftovers = e.Pool.Settle(b, block.Txs, done.Results.TxResults)
	if err := e.Store.Append(done); err != nil {
		return nil, err
	}
	e.state = done.After
	if err := e.Pool.Commit(ctx, func() error { return e.commit(ctx, block.Height) }); err != nil {
		return nil, err
	}
	e.Store.SetCommitted(block.Height)
	return done.Results, e.Store.Prune(min(e.retain, cmp.Or(e.held.Load(), e.retain)))
}

// withGrace returns a context that ends stopGrace after ctx.
func withGrace(ctx context.Context) (context.Context, context.CancelFunc) {
	graced, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-graced.Done():
		case <-time.After(stopGrace):
			cancel()
		}
	})
	return graced, func() { stop(); cancel() }
}

func (e *Engine) finalize(ctx context.Context, block *blockstore.Block) (*blockstore.Executed, error) {
	before, request := e.state, block.RequestFinalizeBlock
	request.DecidedLastCommit.Votes = before.Validators[0].Votes()
	if err := e.journal.note(finalizing, block.Height); err != nil {
		return nil, err
	}
	r, err := e.App.FinalizeBlock(ctx, &request)
	if err != nil {
		return nil, err
	}
	if len(r.TxResults) != len(block.Txs) {
		return nil, fmt.Errorf("FinalizeBlock of height %d gave %d results for %d transactions", block.Height, len(r.TxResults), len(block.Txs))
	}
	done := &blockstore.Executed{Block: block.Encode(), Results: r, Before: before}
	s := blockstore.Summary{
		Link: blockstore.Link{Previous: before.Digest(), Block: sha256.Sum256(done.Block)}, ChainHeight: block.ChainHeight,
		Header: cmtproto.Header{
			Height: block.Height, Time: block.Time, LastBlockId: cmtproto.BlockID{Hash: block.Hash},
			AppHash: r.AppHash, LastResultsHash: types.NewResults(r.TxResults).Hash(),
		},
	}
	if s.Params, err = updated(before.Params, r.ConsensusParamUpdates); err != nil {
		return nil, fmt.Errorf("FinalizeBlock of height %d: %w", block.Height, err)
	}
	validators, err := before.Validators[2].With(r.ValidatorUpdates)
	if err != nil {
		e.log.Warn("passed over a validator update", "height", block.Height, "error", err)
	}
	done.After = blockstore.NewState(s, [3]*blockstore.Validators{before.Validators[1], before.Validators[2], validators})
	return done, nil
}

func (e *Engine) commit(ctx context.Context, height int64) error {
	if err := e.journal.noteCommit(ctx, e.App, height); err != nil {
		return err
	}
	response, err := e.App.Commit(ctx)
	if err != nil {
		return err
	}
	e.retain = max(e.retain, response.RetainHeight)
	return e.journal.note(idle, height)
}
