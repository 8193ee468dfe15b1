// Package index finds transactions by their hashes and events, and blocks by their hashes. It
// follows the block store in the background, and holds nothing that cannot be made again from that.
//
// A term is the hash of something to look for. For each block that has a term there is one entry,
// which lists the places of the transactions. So an event that all of a block's transactions share
// costs one write, and nothing is read in order to write. Entries are grouped in segments of
// heights: the database never rewrites a finished one, and pruning drops it whole.
package index

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
)

const (
	formatVersion = 1
	segmentBits   = 14

	keyEntry = 'e' // segment, term, the height within the segment
	keyState = 's'

	termBlock = 'b' // a block's hash
	termTx    = 't' // a transaction's
	termEvent = 'v' // an attribute's tag, alone or with its value
)

// A term is a kind, and the first 16 bytes of a hash.
type term [17]byte

func hashTerm(kind byte, hash []byte) term {
	t := term{kind}
	copy(t[1:], hash)
	return t
}

// An eventTerm's text is a tag, or a tag, a zero byte and a value. No tag in a query has that byte.
func eventTerm(text []byte) term {
	hash := sha256.Sum256(text)
	return hashTerm(termEvent, hash[:])
}

// anyTx is the term of every transaction.
var anyTx = term{termEvent}

func segmentKey(key []byte, height int64) []byte {
	return binary.BigEndian.AppendUint64(append(key, keyEntry), uint64(height>>segmentBits))
}

func (t term) key(key []byte, height int64) []byte {
	return binary.BigEndian.AppendUint16(append(segmentKey(key, height), t[:]...), uint16(height&(1<<segmentBits-1)))
}

// state is written with each block's entries.
type state struct {
	Version int64
	Store   int64 // when that was created
	Txs     bool  // whether they are indexed
	Height  int64
	Pruned  int64 // the segments before this height's are gone
}

// Index is safe for concurrent use.
type Index struct {
	blocks *Blocks
	db     *pebble.DB
	txs    bool

	mu      sync.Mutex
	state   state
	changed chan struct{}
}

// Open opens the index in a folder, or makes one. Without txs it finds only blocks. One that was
// made otherwise, or of another store, begins again.
func Open(dir string, blocks *Blocks, txs bool, log *slog.Logger) (*Index, error) {
	db, err := blockstore.OpenDatabase(dir, log)
	if err != nil {
		return nil, err
	}
	x := &Index{blocks: blocks, db: db, txs: txs, changed: make(chan struct{})}
	if err := x.resume(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w; remove the folder, and it is made again", dir, err), db.Close())
	}
	return x, nil
}

func (x *Index) resume() error {
	head := x.blocks.Store.Head()
	x.state = state{Version: formatVersion, Store: head.Created, Txs: x.txs}
	data, closer, err := x.db.Get([]byte{keyState})
	if errors.Is(err, pebble.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	defer closer.Close()
	var was state
	if _, err := binary.Decode(data, binary.BigEndian, &was); err != nil ||
		was.Version != formatVersion || was.Store != head.Created || was.Txs != x.txs || was.Height > head.Height {
		return x.db.DeleteRange([]byte{keyEntry}, []byte{keyState + 1}, pebble.NoSync)
	}
	x.state = was
	return nil
}

// Close must come after every other call.
func (x *Index) Close() error { return x.db.Close() }

// Run follows the store until ctx ends.
func (x *Index) Run(ctx context.Context) error {
	for s, _ := x.current(); ctx.Err() == nil; s, _ = x.current() {
		if err := x.blocks.Store.Await(ctx, s.Height+1); err != nil {
			return err
		}
		if err := x.step(s); err != nil {
			return fmt.Errorf("indexing height %d: %w", s.Height+1, err)
		}
	}
	return ctx.Err()
}

// step adds the next block, or passes over those that are not held. The writes to a batch cannot fail.
func (x *Index) step(s state) error {
	batch := x.db.NewBatch()
	defer batch.Close()
	first, last := x.blocks.Held()
	if s.Height++; s.Height < first {
		s.Height = min(first-1, last)
	} else if b, err := x.blocks.Get(s.Height); err == nil {
		x.add(batch, b)
	} else if !errors.Is(err, blockstore.ErrNotFound) {
		return err
	}
	if first>>segmentBits > s.Pruned>>segmentBits {
		_ = batch.DeleteRange(segmentKey(nil, s.Pruned), segmentKey(nil, first), nil)
		s.Pruned = first
	}
	data, _ := binary.Append(nil, binary.BigEndian, s) // it has a fixed size
	_ = batch.Set([]byte{keyState}, data, nil)
	if err := batch.Commit(pebble.NoSync); err != nil {
		return err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	close(x.changed)
	x.state, x.changed = s, make(chan struct{})
	return nil
}

func (x *Index) add(batch *pebble.Batch, b *Block) {
	entries := []entry{{term: hashTerm(termBlock, b.Hash)}}
	if x.txs && len(b.Txs) > 0 {
		entries = append(entries, entriesOf(b)...)
	}
	slices.SortFunc(entries, func(a, b entry) int { return slices.Compare(a.term[:], b.term[:]) }) // the database takes them faster
	var key []byte
	for _, e := range entries {
		key = e.term.key(key[:0], b.Height)
		_ = batch.Set(key, e.steps, nil)
	}
}

func (x *Index) current() (state, <-chan struct{}) {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.state, x.changed
}

// Await returns once the index has all that clients could see at the call.
func (x *Index) Await(ctx context.Context) error {
	for _, last := x.blocks.Held(); ; {
		s, changed := x.current()
		if s.Height >= last {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("the index has come to height %d of %d; try again later", s.Height, last)
		}
	}
}
