package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/gogoproto/proto"
)

// A checker holds the calls that reach one application against the grammar in CometBFT's
// spec/abci/abci++_comet_expected_behavior.md. That has a start for each run of the node: Info,
// then InitChain, a snapshot or neither, and then heights. A height is any number of
// PrepareProposal and ProcessProposal, one FinalizeBlock, and Commit.
//
// The grammar takes the node and the application to crash together. Where the application lives
// on, the checker follows its view: a block that it has executed must be committed before the next.
type checker struct {
	*ledger
	name string
	seen map[string]bool // transactions that CheckTx has had, in any run

	appRun
	nodeRun
}

type appRun struct {
	known, started bool // by the first Info; by InitChain, a snapshot or an earlier run
	height         int64
	open           *abci.ResponseFinalizeBlock // executed, and not committed
	offer          *abci.RequestOfferSnapshot  // being restored
	chunks         uint32
}

type nodeRun struct {
	greeted, initialized, finalized bool
	checking, committing            int  // calls under way
	admitted                        bool // a new transaction, since the last Commit
}

func callName(request proto.Message) string {
	return strings.TrimPrefix(proto.MessageName(request), "tendermint.abci.Request")
}

func (c *checker) restarted(app bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.nodeRun = (nodeRun{}); app {
		c.appRun = appRun{}
	}
}

func (c *checker) record(request proto.Message, check func() error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := check(); err != nil {
		c.faults = append(c.faults, fmt.Errorf("%s, %s after height %d: %w", c.name, callName(request), c.height, err))
	}
}

// asked is called before the application sees a request.
func (c *checker) asked(request proto.Message) {
	c.record(request, func() error {
		c.calls[callName(request)]++
		if _, isInfo := request.(*abci.RequestInfo); isInfo {
			return nil
		} else if !c.greeted {
			return errors.New("Info must come first")
		}
		return c.checkRequest(request)
	})
}

func (c *checker) checkRequest(request proto.Message) error {
	switch q := request.(type) {
	case *abci.RequestQuery, *abci.RequestListSnapshots, *abci.RequestLoadSnapshotChunk:
		return nil
	case *abci.RequestInitChain:
		if c.height > 0 || c.initialized || c.open != nil || c.offer != nil {
			return errors.New("the chain has begun")
		}
		c.maxBytes = q.ConsensusParams.Block.MaxBytes
		return nil
	case *abci.RequestOfferSnapshot:
		if c.started {
			return errors.New("the chain has begun")
		} else if !bytes.Equal(q.AppHash, c.results[int64(q.Snapshot.Height)].GetAppHash()) {
			return errors.New("its app hash is not that of its height")
		}
		return nil
	case *abci.RequestApplySnapshotChunk:
		if c.offer == nil || q.Index != c.chunks {
			return fmt.Errorf("chunk %d is not due", q.Index)
		}
		return nil
	case *abci.RequestCheckTx:
		return c.checkTx(q)
	case *abci.RequestPrepareProposal:
		return errors.Join(c.due(q.Height, false), c.prepare(q))
	case *abci.RequestProcessProposal:
		return errors.Join(c.due(q.Height, false), c.process(q))
	case *abci.RequestFinalizeBlock:
		return errors.Join(c.due(q.Height, !c.finalized), c.finalize(q))
	case *abci.RequestCommit:
		if c.committing++; c.open == nil {
			return errors.New("there is no block to commit")
		} else if c.checking > 0 {
			return errors.New("CheckTx is under way")
		}
		return nil
	}
	return errors.New("that call must never be made")
}

// due lets a node that is recovering execute the open block again.
func (c *checker) due(height int64, recovering bool) error {
	switch {
	case !c.started:
		return errors.New("the chain has not begun")
	case c.open != nil && (!recovering || height != c.height+1):
		return errors.New("Commit is missing")
	case height != c.height+1:
		return fmt.Errorf("height %d is out of sequence", height)
	}
	return nil
}

func (c *checker) checkTx(q *abci.RequestCheckTx) error {
	seen, recheck := c.seen[string(q.Tx)], q.Type == abci.CheckTxType_Recheck
	c.seen[string(q.Tx)], c.admitted = true, c.admitted || !seen
	switch c.checking++; {
	case !c.started:
		return errors.New("the chain has not begun")
	case c.committing > 0:
		return errors.New("Commit is under way")
	case recheck && !seen:
		return errors.New("it was never checked")
	case recheck && c.admitted:
		return errors.New("a new transaction came between Commit and the recheck")
	}
	return nil
}

// answered is called before the node sees a response.
func (c *checker) answered(request, response proto.Message) {
	c.record(request, func() error {
		switch r := response.(type) {
		case *abci.ResponseInfo:
			if c.greeted = true; !c.known {
				c.known, c.height, c.started = true, r.LastBlockHeight, r.LastBlockHeight > 0
			}
		case *abci.ResponseInitChain:
			if c.started, c.initialized, c.genesis = true, true, r.Validators; len(c.genesis) == 0 {
				c.genesis = request.(*abci.RequestInitChain).Validators
			}
		case *abci.ResponseOfferSnapshot:
			if c.offer, c.chunks = nil, 0; r.Result == abci.ResponseOfferSnapshot_ACCEPT {
				c.offer = request.(*abci.RequestOfferSnapshot)
			}
		case *abci.ResponseApplySnapshotChunk:
			if c.chunks++; c.offer != nil && c.chunks == c.offer.Snapshot.Chunks {
				c.started, c.height, c.offer, c.greeted = true, int64(c.offer.Snapshot.Height), nil, false
			}
		case *abci.ResponseCheckTx:
			c.checking--
		case *abci.ResponseFinalizeBlock:
			c.open, c.finalized = r, true
		case *abci.ResponseCommit:
			open := c.open
			if c.committing, c.admitted = c.committing-1, false; open != nil {
				c.height, c.open = c.height+1, nil
				return c.committed(c.height, open)
			}
		}
		return nil
	})
}
