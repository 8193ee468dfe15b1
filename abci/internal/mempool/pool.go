// Package mempool stands between clients, an ABCI application's CheckTx and the node. It keeps
// this node's transactions until a block gives them to the application, and offers again those
// that a block leaves out.
package mempool

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
)

const (
	// DefaultSize is how many transactions may wait, unless the operator says otherwise.
	DefaultSize = 20_000
	maxBytes    = 64 << 20
	// CacheSize is the least number of successful transactions that are remembered.
	CacheSize = 1 << 17
)

// Why a transaction is not taken. The Cosmos SDK knows them by these words.
var (
	ErrKnown    = errors.New("tx already exists in cache")
	ErrFull     = errors.New("mempool is full")
	ErrTooLarge = errors.New("tx too large")
)

// Checker is the application.
type Checker interface {
	CheckTxs(ctx context.Context, requests []abci.RequestCheckTx) ([]*abci.ResponseCheckTx, error)
}

// Config is what a pool needs.
type Config struct {
	App  Checker
	Self chain.PublicKey
	Size int
	// NoRecheck spares CheckTx after each block, but for the transactions that it left out.
	NoRecheck bool
	// Since is the time, in Unix milliseconds, before which blocks owe this pool nothing. A node
	// that was wiped must not offer again what its former self has.
	Since  int64
	Logger *slog.Logger
}

// Pool is safe for concurrent use, but only one goroutine may give it blocks.
type Pool struct {
	cfg      Config
	incoming chan *Ticket
	// turn is held while the application checks transactions, and from its Commit until those that
	// wait are checked again. So its state for CheckTx always holds them, in their order.
	turn   chan struct{}
	passed map[chain.Hash]bool // others' transactions that are in that state too; turn guards it

	mu       sync.Mutex
	waiting  []*entry // oldest first
	byHash   map[chain.Hash]*entry
	admitted int // transactions that wait, here or for their check
	bytes    int // of those
	serial   int64
	outgoing []offer
	wake     chan struct{}
	dropped  []chain.Hash // whose records are still stored
	recent   [2]map[chain.Hash]struct{}
	limit    int // on a transaction's bytes
}

// An entry is a transaction that has passed CheckTx, and that the application has not been given.
type entry struct {
	hash     chain.Hash
	tx       []byte
	envelope []byte // its last offer
	serial   int64
	checked  bool // in this run
	stored   bool // as a leftover
	left     bool // by the last block, and not yet offered again
	refusals int  // see maxRefusals
	gone     bool
}

// New returns a pool that offers the stored leftovers again. They go out with its first Commit.
func New(cfg Config, leftovers [][]byte) *Pool {
	p := &Pool{
		cfg: cfg, incoming: make(chan *Ticket, cfg.Size), turn: make(chan struct{}, 1), wake: make(chan struct{}, 1),
		passed: map[chain.Hash]bool{}, byHash: map[chain.Hash]*entry{}, recent: [2]map[chain.Hash]struct{}{{}, {}},
	}
	for _, record := range leftovers {
		if len(record) >= 8+envelopeBytes {
			tx, _ := Unwrap(record[8:])
			e := &entry{hash: chain.TxID(tx), tx: tx, envelope: record[8:], serial: int64(binary.BigEndian.Uint64(record)), stored: true, left: true}
			p.adopt(e)
			p.serial = max(p.serial, e.serial)
		}
	}
	p.sort()
	return p
}

func (e *entry) record() []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(e.serial)), e.envelope...)
}

func (p *Pool) sort() {
	slices.SortStableFunc(p.waiting, func(a, b *entry) int { return cmp.Compare(a.serial, b.serial) })
}

// adopt adds an entry that no ticket has made room for.
func (p *Pool) adopt(e *entry) {
	p.waiting, p.byHash[e.hash] = append(p.waiting, e), e
	p.admitted, p.bytes = p.admitted+1, p.bytes+len(e.tx)
}

// remove is completed by sweep.
func (p *Pool) remove(e *entry) {
	if e.gone {
		return
	}
	delete(p.byHash, e.hash)
	if e.gone, p.admitted, p.bytes = true, p.admitted-1, p.bytes-len(e.tx); e.stored {
		p.dropped = append(p.dropped, e.hash)
	}
}

func (p *Pool) sweep() {
	p.waiting = slices.DeleteFunc(p.waiting, func(e *entry) bool { return e.gone })
}

func (p *Pool) succeeded(hash chain.Hash) bool {
	_, newer := p.recent[0][hash]
	_, older := p.recent[1][hash]
	return newer || older
}

func (p *Pool) remember(hash chain.Hash) {
	if len(p.recent[0]) >= CacheSize {
		clear(p.recent[1])
		p.recent[0], p.recent[1] = p.recent[1], p.recent[0]
	}
	p.recent[0][hash] = struct{}{}
}

// Remember fills the cache from a block of an earlier run.
func (p *Pool) Remember(b *blockstore.Block, results []*abci.ExecTxResult) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, tx := range b.Txs {
		if results[i].IsOK() {
			p.remember(chain.TxID(tx))
		}
	}
}

func (p *Pool) takeTurn(ctx context.Context) (end func(), err error) {
	select {
	case p.turn <- struct{}{}:
		return func() { <-p.turn }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (e *entry) rewrap(attempt uint32) { e.envelope = wrap(e.tx, attempt, rand.Uint64()) }
