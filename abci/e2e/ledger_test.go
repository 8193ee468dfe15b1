package e2e

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

// A ledger is what the applications of one network have been told. It holds each call's content
// against the contract, and against what the other applications were given.
type ledger struct {
	mu        sync.Mutex // also guards the checkers
	maxBytes  int64
	genesis   []abci.ValidatorUpdate
	proposals map[string]*abci.RequestFinalizeBlock // as ProcessProposal saw them, by hash
	blocks    map[int64]*abci.RequestFinalizeBlock
	results   map[int64]*abci.ResponseFinalizeBlock
	executed  map[string]int // in how many places of the chain a transaction is
	calls     map[string]int
	faults    []error
}

func newLedger() *ledger {
	return &ledger{
		proposals: map[string]*abci.RequestFinalizeBlock{}, blocks: map[int64]*abci.RequestFinalizeBlock{},
		results: map[int64]*abci.ResponseFinalizeBlock{}, executed: map[string]int{}, calls: map[string]int{},
	}
}

// validators returns those of a height, by CometBFT's own rules. An update counts two blocks later.
func (l *ledger) validators(height int64) (*types.ValidatorSet, error) {
	set := new(types.ValidatorSet)
	for h := int64(0); height > 0 && h <= max(height-2, 0); h++ {
		updates := l.results[h].GetValidatorUpdates()
		if h == 0 {
			updates = l.genesis
		}
		changes, err := types.PB2TM.ValidatorUpdates(updates)
		if err := cmp.Or(err, set.UpdateWithChangeSet(changes)); err != nil {
			return nil, err
		}
	}
	return set, nil
}

// checkHeader takes what PrepareProposal, ProcessProposal and FinalizeBlock have in common.
func (l *ledger) checkHeader(b *abci.RequestFinalizeBlock, maxBytes int64) error {
	last, errLast := l.validators(b.Height - 1)
	own, errOwn := l.validators(b.Height)
	next, errNext := l.validators(b.Height + 1)
	if err := errors.Join(errLast, errOwn, errNext); err != nil {
		return err
	}
	before, size := l.blocks[b.Height-1], types.ComputeProtoSizeForTxs(types.ToTxs(b.Txs))
	switch {
	case size > maxBytes || maxBytes > l.maxBytes:
		return fmt.Errorf("%d bytes of transactions, under limits of %d and %d", size, maxBytes, l.maxBytes)
	case before != nil && !b.Time.After(before.Time):
		return fmt.Errorf("the time %v is not after %v", b.Time, before.Time)
	case !bytes.Equal(b.NextValidatorsHash, next.Hash()):
		return errors.New("the hash is not that of the next validators")
	case len(b.ProposerAddress) > 0 && !own.HasAddress(b.ProposerAddress):
		return errors.New("the proposer is no validator")
	case !slices.EqualFunc(b.DecidedLastCommit.Votes, last.Validators, func(vote abci.VoteInfo, v *types.Validator) bool {
		return bytes.Equal(vote.Validator.Address, v.Address) && vote.Validator.Power == v.VotingPower
	}):
		return errors.New("the votes are not those of the last block's validators")
	}
	return nil
}

func (l *ledger) prepare(q *abci.RequestPrepareProposal) error {
	b := &abci.RequestFinalizeBlock{Txs: q.Txs, Height: q.Height, Time: q.Time, NextValidatorsHash: q.NextValidatorsHash, ProposerAddress: q.ProposerAddress}
	for _, vote := range q.LocalLastCommit.Votes {
		b.DecidedLastCommit.Votes = append(b.DecidedLastCommit.Votes, abci.VoteInfo{Validator: vote.Validator})
	}
	return l.checkHeader(b, q.MaxTxBytes)
}

func (l *ledger) process(q *abci.RequestProcessProposal) error {
	b := &abci.RequestFinalizeBlock{
		Txs: q.Txs, DecidedLastCommit: q.ProposedLastCommit, Misbehavior: q.Misbehavior, Hash: q.Hash, Height: q.Height, Time: q.Time,
		NextValidatorsHash: q.NextValidatorsHash, ProposerAddress: q.ProposerAddress,
	}
	if earlier := l.proposals[string(q.Hash)]; earlier != nil && !equal(earlier, b) {
		return errors.New("another proposal had that hash")
	}
	l.proposals[string(q.Hash)] = b
	return l.checkHeader(b, l.maxBytes)
}

func (l *ledger) finalize(b *abci.RequestFinalizeBlock) error {
	if proposal := l.proposals[string(b.Hash)]; proposal == nil || !equal(proposal, b) {
		return errors.New("it is not what ProcessProposal was given")
	}
	if earlier := l.blocks[b.Height]; earlier == nil {
		l.blocks[b.Height] = b
		for _, tx := range b.Txs {
			l.executed[string(tx)]++
		}
	} else if !equal(earlier, b) {
		return errors.New("another block had that height")
	}
	return nil
}

func (l *ledger) committed(height int64, r *abci.ResponseFinalizeBlock) error {
	if earlier := l.results[height]; earlier != nil && !bytes.Equal(earlier.AppHash, r.AppHash) {
		return fmt.Errorf("the app hash of height %d is %X, and elsewhere %X", height, r.AppHash, earlier.AppHash)
	}
	l.results[height] = r
	return nil
}

func equal(a, b *abci.RequestFinalizeBlock) bool {
	x, errX := a.Marshal()
	y, errY := b.Marshal()
	return errX == nil && errY == nil && bytes.Equal(x, y)
}

// A tally is a copy of a ledger's counts.
type tally struct {
	height          int64
	executed, calls map[string]int
	fault           error
}

func (l *ledger) tally() tally {
	l.mu.Lock()
	defer l.mu.Unlock()
	return tally{int64(len(l.results)), maps.Clone(l.executed), maps.Clone(l.calls), errors.Join(l.faults...)}
}
