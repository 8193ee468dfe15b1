package node

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// maxBlockResultBytes bounds the data of one block's results.
const maxBlockResultBytes = 64 << 20

// blockResults are a block's results, by the indexes of its transactions.
type blockResults struct {
	height  uint64
	byIndex []*chain.Result
	encoded []byte // as they are stored; nil if they were read from the store
}

func (r *blockResults) at(index int) *chain.Result {
	if r == nil || index >= len(r.byIndex) {
		return nil
	}
	return r.byIndex[index]
}

// resultCache has the newest results, which may not be on disk yet, and those that were read
// last, since a client mostly asks for many of one block.
type resultCache struct {
	newest, read atomic.Pointer[blockResults]
	// replayThrough is the last block that may have been applied before, and so may have results
	// in the store. Only the goroutine that calls the application uses it.
	replayThrough uint64
}

// Results returns what the application made of a block's transactions, by their indexes: nil
// for a repeat, and none at all unless this node's [Reporter] has applied the block. They
// must not be changed.
func (n *Node) Results(height uint64) ([]*chain.Result, error) {
	if err := n.shows(height); err != nil {
		return nil, err
	}
	r, err := n.resultsOf(height)
	if r == nil {
		return nil, err
	}
	return r.byIndex, nil
}

func (n *Node) resultsOf(height uint64) (*blockResults, error) {
	for _, r := range [...]*blockResults{n.results.newest.Load(), n.results.read.Load()} {
		if r != nil && r.height == height {
			return r, nil
		}
	}
	byIndex, err := n.store.Results(height)
	if errors.Is(err, ErrDamaged) {
		return nil, fmt.Errorf("%w; ask another node", err)
	}
	if byIndex == nil {
		return nil, ownError(err)
	}
	r := &blockResults{height: height, byIndex: byIndex}
	n.results.read.Store(r)
	return r, nil
}

// receipt completes the place of a committed transaction with its result.
func (n *Node) receipt(id chain.Hash, height uint64, index int) (Receipt, error) {
	receipt := Receipt{Hash: id, Height: height, Index: index}
	if _, reports := n.cfg.App.(Reporter); !reports {
		return receipt, nil
	}
	r, err := n.resultsOf(height)
	if err != nil && !errors.Is(err, ErrPruned) {
		return Receipt{}, fmt.Errorf("transaction %v is in block %d, but: %w", id, height, err)
	}
	receipt.Result = r.at(index)
	return receipt, nil
}

// collectResults asks the application about the block that it applied last. It returns nil if
// there are no results.
func (n *Node) collectResults(ctx context.Context, b *chain.Block) (*blockResults, error) {
	reporter, reports := n.cfg.App.(Reporter)
	if !reports {
		return nil, nil
	}
	given, err := reporter.Results(ctx)
	txs := b.TxCount() - len(b.Repeats)
	if err != nil || len(given) == 0 && (txs > 0 || len(b.Repeats) == 0) {
		return nil, err
	}
	if len(given) != txs {
		return nil, fmt.Errorf("it gave %d results for %d transactions", len(given), txs)
	}
	r := &blockResults{height: b.Height, encoded: record.EncodeResults(n.byIndex(b, given))}
	if r.byIndex, err = record.ParseResults(r.encoded); err != nil { // a copy that shares nothing with the application
		return nil, err
	}
	n.results.newest.Store(r)
	return r, nil
}

// byIndex puts each result at its transaction's index, and drops data that is past the limits.
// That is not an error: otherwise anyone who can cause a long result could stop every node.
func (n *Node) byIndex(b *chain.Block, given []chain.Result) []*chain.Result {
	results, room, dropped := make([]*chain.Result, b.TxCount()), maxBlockResultBytes, 0
	for index := range b.Txs() {
		if results[index], given = &given[0], given[1:]; len(results[index].Data) > min(room, chain.MaxResultBytes) {
			results[index] = &chain.Result{Code: results[index].Code}
			dropped++
		}
		room -= len(results[index].Data)
	}
	if dropped > 0 {
		n.warn("long results", fmt.Sprintf("%d results of block %d keep only their codes: the limits are %d bytes of data each, and %d in a block",
			dropped, b.Height, chain.MaxResultBytes, maxBlockResultBytes))
	}
	return results
}

// lacksResults reports whether the store keeps a block, but has no readable results for it.
func (n *Node) lacksResults(height uint64) bool {
	stored, err := n.store.Results(height)
	return stored == nil && !errors.Is(err, ErrNotFound) && !errors.Is(err, ErrPruned)
}

// resultsToStore returns the bytes to write for a block that was just applied, or nil if it has
// no results, or is a replay whose results are intact on disk.
func (n *Node) resultsToStore(r *blockResults) []byte {
	if r == nil || r.height <= n.results.replayThrough && !n.lacksResults(r.height) {
		return nil
	}
	n.results.replayThrough = max(n.results.replayThrough, r.height) // a failed restore may set the application back
	return r.encoded
}

// recoverResults runs at the start. It stores the results of the application's last block, if
// the node crashed before it had written them, or they are damaged.
func (n *Node) recoverResults(ctx context.Context, applied uint64) error {
	n.results.replayThrough = n.store.Height()
	if _, reports := n.cfg.App.(Reporter); !reports || !n.lacksResults(applied) {
		return nil
	}
	b, err := n.store.Block(applied)
	if err != nil {
		return nil // a damaged block must not keep the node from starting
	}
	if _, err := n.collectResults(ctx, b); err != nil {
		return fmt.Errorf("asking the application for the results of block %d: %w", applied, err)
	}
	return n.saveResults()
}

// saveResults writes the newest results if the store lacks them. It is for the start and the
// end, when the replica is not running.
func (n *Node) saveResults() error {
	r := n.results.newest.Load()
	if r == nil || !n.lacksResults(r.height) {
		return nil
	}
	return n.store.Commit(record.Write{Results: &record.Results{Height: r.height, Data: r.encoded}})
}
