package index

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
)

// ErrOff is the answer about transactions when they are not indexed. Clients know it by its first words.
var ErrOff = errors.New("transaction indexing is disabled: the node runs with --tx-index=false")

// Position is where a transaction was executed.
type Position struct {
	Height int64
	Place  int
}

// A cursor goes through the blocks that have a term.
type cursor struct {
	iter *pebble.Iterator
	term term
}

// seek moves to the first such block from a height on. It returns a height past last if there is none.
func (c cursor) seek(height, last int64) int64 {
	for ; height <= last; height = (height>>segmentBits + 1) << segmentBits {
		key := c.term.key(nil, height)
		if prefix := key[:len(key)-2]; c.iter.SeekGE(key) && bytes.HasPrefix(c.iter.Key(), prefix) {
			return height>>segmentBits<<segmentBits + int64(binary.BigEndian.Uint16(c.iter.Key()[len(prefix):]))
		}
		if c.iter.Error() != nil {
			break
		}
	}
	return last + 1
}

// scan visits in order the held blocks, between two heights, that have all of the terms. It gives
// the places that have them all.
func (x *Index) scan(ctx context.Context, terms []term, from, to int64, visit func(height int64, places []int) error) (err error) {
	cursors := make([]cursor, len(terms))
	for i, t := range terms {
		iter, failure := x.db.NewIter(nil)
		if failure != nil {
			return failure
		}
		defer func() { err = errors.Join(err, iter.Close()) }()
		cursors[i] = cursor{iter, t}
	}
	first, last := x.blocks.Held()
	last = min(last, to)
	for height, agreed, i := max(first, from), 0, 0; ctx.Err() == nil; i = (i + 1) % len(cursors) {
		found := cursors[i].seek(height, last)
		if found > last {
			return nil
		}
		if agreed++; found > height {
			height, agreed = found, 1
		}
		if agreed < len(cursors) {
			continue
		}
		places := placesOf(cursors[0].iter.Value())
		for _, c := range cursors[1:] {
			places = common(places, placesOf(c.iter.Value()))
		}
		if err := visit(height, places); err != nil && !errors.Is(err, blockstore.ErrNotFound) { // it was pruned meanwhile
			return err
		}
		height, agreed = height+1, 0
	}
	return ctx.Err()
}

// common returns what two rising lists share, in the room of the first.
func common(a, b []int) []int {
	both := a[:0]
	for _, place := range a {
		for len(b) > 0 && b[0] < place {
			b = b[1:]
		}
		if len(b) > 0 && b[0] == place {
			both = append(both, place)
		}
	}
	return both
}

const noLimit = 1 << 62

// Block returns the height of the block that has a hash, or 0.
func (x *Index) Block(ctx context.Context, hash chain.Hash) (found int64, err error) {
	err = x.scan(ctx, []term{hashTerm(termBlock, hash[:])}, 0, noLimit, func(height int64, _ []int) error {
		s, err := x.blocks.Store.Summary(height)
		if err == nil && bytes.Equal(s.Header.LastBlockId.Hash, hash[:]) {
			found = height
		}
		return err
	})
	return found, err
}

// Tx returns a transaction's last success, or else its last failure. The height is 0 if there is neither.
func (x *Index) Tx(ctx context.Context, hash chain.Hash) (best Position, err error) {
	if !x.txs {
		return best, ErrOff
	}
	succeeded := false
	err = x.scan(ctx, []term{hashTerm(termTx, hash[:])}, 0, noLimit, func(height int64, places []int) error {
		b, err := x.blockWith(height, places)
		if err != nil {
			return err
		}
		for _, place := range places {
			if ok := b.Results.TxResults[place].IsOK(); b.Hashes[place] == hash && (ok || !succeeded) {
				best, succeeded = Position{height, place}, ok
			}
		}
		return nil
	})
	return best, err
}

func (x *Index) blockWith(height int64, places []int) (*Block, error) {
	b, err := x.blocks.Get(height)
	if err == nil && len(places) > 0 && places[len(places)-1] >= len(b.Txs) {
		return nil, fmt.Errorf("the index does not fit the block of height %d; stop the node and remove the index's folder", height)
	}
	return b, err
}
