package index

import (
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
)

// cachedBlocks is enough for the readers that follow the chain to share their work.
const cachedBlocks = 4

// Block is a stored block with what came of it. It must not be changed.
type Block struct {
	*blockstore.Block
	Results *abci.ResponseFinalizeBlock
	Hashes  []chain.Hash // of its transactions
}

// Blocks reads a store, and keeps the last few blocks that were asked for.
type Blocks struct {
	Store *blockstore.Store

	mu     sync.Mutex
	recent []*reading // the least recently used first
}

type reading struct {
	height int64
	result func() (*Block, error)
}

// Get returns the block of a committed height.
func (c *Blocks) Get(height int64) (*Block, error) {
	r := &reading{height, sync.OnceValues(func() (*Block, error) { return c.read(height) })}
	c.mu.Lock()
	if at := slices.IndexFunc(c.recent, func(r *reading) bool { return r.height == height }); at >= 0 {
		r = c.recent[at]
		c.recent = slices.Delete(c.recent, at, at+1)
	} else if len(c.recent) == cachedBlocks {
		c.recent = slices.Delete(c.recent, 0, 1)
	}
	c.recent = append(c.recent, r)
	c.mu.Unlock()
	return r.result()
}

func (c *Blocks) read(height int64) (_ *Block, err error) {
	b := new(Block)
	if b.Block, err = c.Store.Block(height); err != nil {
		return nil, err
	}
	if b.Results, err = c.Store.Results(height); err != nil {
		return nil, err
	}
	b.Hashes = make([]chain.Hash, len(b.Txs))
	for i, tx := range b.Txs {
		b.Hashes[i] = chain.TxID(tx)
	}
	return b, nil
}

// Held returns the heights that clients may see. There are none if first is past last.
func (c *Blocks) Held() (first, last int64) {
	last, _ = c.Store.Committed()
	return max(c.Store.Head().Base, 1), last
}
