package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
)

// lastTime is well within what protobuf can hold.
var lastTime = time.Date(9000, 1, 1, 0, 0, 0, 0, time.UTC)

// next returns the application's block for one of the chain's, without transactions or a proposer.
// Its time is after the last one's, whatever the rules.
func (e *Engine) next(b *chain.Block) *blockstore.Block {
	at := b.Timestamp().UTC()
	if at.After(lastTime) {
		at = lastTime
	}
	if least := e.state.Header.Time.Add(time.Millisecond); at.Before(least) {
		at = least
	}
	hash := b.Hash()
	return &blockstore.Block{ChainHeight: b.Height, RequestFinalizeBlock: abci.RequestFinalizeBlock{
		Hash: hash[:], Height: e.state.Height() + 1, Time: at, NextValidatorsHash: e.state.Validators[2].Hash,
	}}
}

// ready waits until a proposal can be built or judged, and returns the room for its transactions.
// It reports whether the node has the block already, and so takes any answer.
func (e *Engine) ready(ctx context.Context, b *chain.Block) (room int64, proposer []byte, over bool, err error) {
	select {
	case <-e.serving:
	case <-ctx.Done():
		return 0, nil, false, ctx.Err()
	}
	limits, members := e.node.Rules().Limits, e.node.Members()
	if members.Epoch != b.Epoch || e.node.Height() >= b.Height {
		return 0, nil, true, nil
	}
	if err := e.start(ctx); err != nil {
		return 0, nil, false, err
	}
	room = e.setRoom(e.state, limits)
	// An application knows a member only if one of its validators has that key.
	if address := ed25519.PubKey(members.Members[b.Proposer].SigningKey[:]).Address(); e.state.Validators[1].Has(address) {
		proposer = address
	}
	return room, proposer, false, nil
}

// setRoom returns the room for transactions in the block after a state, and has the pool refuse larger ones.
func (e *Engine) setRoom(state *blockstore.State, limits chain.Limits) (room int64) {
	maxBytes := state.Params.Block.MaxBytes
	if maxBytes == -1 {
		maxBytes = types.MaxBlockSizeBytes
	}
	// The header and the commit of CometBFT would take their share, so applications count on less than MaxBytes.
	maxBytes -= types.MaxOverheadForBlock + types.MaxHeaderBytes + types.MaxCommitBytes(len(state.Validators[1].List))
	room = max(min(maxBytes, int64(limits.PayloadBytes-maxPayloadExtra)), 0)
	const lengthBytes = 5
	e.Pool.SetLimit(int(room)-lengthBytes, limits.TxBytes)
	return room
}

// BuildBlock implements [node.BlockBuilder] with PrepareProposal.
func (e *Engine) BuildBlock(ctx context.Context, draft *chain.Block) ([]byte, error) {
	room, proposer, over, err := e.ready(ctx, draft)
	if over || err != nil {
		return nil, err
	}
	candidates, err := e.Pool.Candidates(ctx, draft, room, txSize)
	if err != nil {
		return nil, err
	}
	b := e.next(draft)
	request := &abci.RequestPrepareProposal{
		MaxTxBytes: room, Height: b.Height, Time: b.Time, NextValidatorsHash: b.NextValidatorsHash, ProposerAddress: proposer,
	}
	for _, c := range candidates {
		request.Txs = append(request.Txs, c.Tx)
	}
	for _, vote := range e.state.Validators[0].Votes() {
		request.LocalLastCommit.Votes = append(request.LocalLastCommit.Votes, abci.ExtendedVoteInfo{Validator: vote.Validator, BlockIdFlag: vote.BlockIdFlag})
	}
	response, err := e.App.PrepareProposal(ctx, request)
	if err != nil {
		return nil, err
	}
	size := int64(0)
	for _, tx := range response.Txs {
		size += txSize(tx)
	}
	if size > room {
		return nil, fmt.Errorf("PrepareProposal returned %d bytes of transactions, and max_tx_bytes was %d", size, room)
	}
	return encodePayload(proposer, response.Txs, candidates), nil
}

// ValidateBlock implements [node.BlockBuilder] with ProcessProposal.
func (e *Engine) ValidateBlock(ctx context.Context, proposal *chain.Block) error {
	room, proposer, over, err := e.ready(ctx, proposal)
	if over {
		return errors.New("its height is over")
	} else if err != nil {
		return e.fail(ctx, err)
	}
	p, err := parsePayload(proposal, room)
	if err != nil {
		return err
	}
	if !bytes.Equal(p.proposer, proposer) {
		return fmt.Errorf("it names the proposer %X, and should name %X", p.proposer, proposer)
	}
	b := e.next(proposal)
	response, err := e.App.ProcessProposal(ctx, &abci.RequestProcessProposal{
		Txs: p.txs, ProposedLastCommit: abci.CommitInfo{Votes: e.state.Validators[0].Votes()},
		Hash: b.Hash, Height: b.Height, Time: b.Time, NextValidatorsHash: b.NextValidatorsHash, ProposerAddress: proposer,
	})
	switch {
	case err != nil:
		return e.fail(ctx, err)
	case response.IsStatusUnknown():
		return e.fail(ctx, errors.New("ProcessProposal answered neither ACCEPT nor REJECT"))
	case !response.IsAccepted():
		return errors.New("ProcessProposal rejects it")
	}
	return nil
}
