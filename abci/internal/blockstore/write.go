package blockstore

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/chain"
)

// pruneStep is the most blocks that go with one call of Prune.
const pruneStep = 256

// write makes a change and its head one step. The writes to a batch fail only if it is indexed.
func (s *Store) write(head Head, options *pebble.WriteOptions, fill func(*pebble.Batch)) error {
	batch := s.db.NewBatch()
	defer batch.Close()
	fill(batch)
	data, _ := binary.Append(nil, binary.BigEndian, head) // it has a fixed size
	_ = batch.Set([]byte{keyHead}, data, nil)
	if err := batch.Commit(options); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.head = head
	return nil
}

// Executed is a block that the application has executed, and is yet to commit.
type Executed struct {
	Block         []byte // its encoding
	Results       *abci.ResponseFinalizeBlock
	Before, After *State
	Leftovers     Leftovers
}

// Leftovers are the records of transactions that the node must offer again, by hash. Nil deletes one.
type Leftovers map[chain.Hash][]byte

// Append returns once a block is on disk. It keeps e.
func (s *Store) Append(e *Executed) error {
	head, height := s.Head(), e.After.Height()
	first := head.Base == 0
	if head.Height, head.ChainHeight = height, e.After.ChainHeight; first {
		head.Base = height
	}
	results := encode(e.Results)
	parts := map[byte][]byte{partBlock: e.Block, partResults: results}
	if len(e.Block)+len(results) >= leastFileBytes {
		record, err := s.files.write(height, e.Block, results)
		if err != nil {
			return err
		}
		parts = map[byte][]byte{partFile: record}
	}
	err := s.write(head, pebble.Sync, func(b *pebble.Batch) {
		if first {
			putState(b, e.Before)
		}
		for part, data := range parts {
			_ = b.Set(heightKey(keyHeight, height, part), data, nil)
		}
		_ = b.Set(heightKey(keyHeight, height, partSummary), e.After.Encode(), nil)
		if v := e.After.Validators; !bytes.Equal(v[1].Hash, v[2].Hash) {
			_ = b.Set(heightKey(keyValidators, height+2), v[2].Encode(), nil)
		}
		for hash, record := range e.Leftovers {
			if key := append([]byte{keyLeftover}, hash[:]...); record == nil {
				_ = b.Delete(key, nil)
			} else {
				_ = b.Set(key, record, nil)
			}
		}
	})
	if err == nil {
		s.last.Store(e)
	}
	return err
}

func putState(b *pebble.Batch, state *State) {
	_ = b.Set(heightKey(keyHeight, state.Height(), partSummary), state.Encode(), nil)
	for i, v := range state.Validators {
		_ = b.Set(heightKey(keyValidators, state.Height()+int64(i)), v.Encode(), nil)
	}
}

// Skip notes that the node has given the blocks up to a height, of which the application sees no more.
func (s *Store) Skip(chainHeight uint64) error {
	head := s.Head()
	head.ChainHeight = chainHeight
	return s.write(head, pebble.Sync, func(*pebble.Batch) {})
}

// Leftovers returns the records that are stored, in no order.
func (s *Store) Leftovers() (records [][]byte, err error) {
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: []byte{keyLeftover}, UpperBound: []byte{keyLeftover + 1}})
	if err != nil {
		return nil, err
	}
	for ok := iter.First(); ok; ok = iter.Next() {
		records = append(records, bytes.Clone(iter.Value()))
	}
	return records, iter.Close()
}

// Prune drops some of the blocks before a height, and never the last.
func (s *Store) Prune(retain int64) error {
	head := s.Head()
	from := head.Base
	if head.Base = min(retain, head.Height, from+pruneStep); head.Base <= from {
		return nil
	}
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: []byte{keyValidators}, UpperBound: heightKey(keyValidators, head.Base)})
	if err != nil {
		return err
	}
	defer iter.Close()
	options, hasFiles := pebble.NoSync, s.files.any(from, head.Base)
	if hasFiles { // a crash must not bring back a block without its file
		options = pebble.Sync
	}
	err = s.write(head, options, func(b *pebble.Batch) {
		for height := from; height < head.Base; height++ {
			_ = b.Delete(heightKey(keyHeight, height, partBlock), nil)
			_ = b.Delete(heightKey(keyHeight, height, partFile), nil)
			_ = b.Delete(heightKey(keyHeight, height, partResults), nil)
			_ = b.Delete(heightKey(keyHeight, height-1, partSummary), nil)
		}
		for iter.Last(); iter.Prev(); { // the last still holds
			_ = b.Delete(iter.Key(), nil)
		}
	})
	if err != nil || !hasFiles {
		return err
	}
	return s.files.remove(from, head.Base)
}

// BeginRestore notes the state that the application is about to be restored to, in an empty store.
func (s *Store) BeginRestore(state *State) error {
	return s.write(s.Head(), pebble.Sync, func(b *pebble.Batch) {
		_ = b.DeleteRange([]byte{keyHeight}, []byte{keyHeight + 1}, nil)
		_ = b.DeleteRange([]byte{keyValidators}, []byte{keyValidators + 1}, nil)
		_ = b.Set([]byte{keyRestoring}, binary.BigEndian.AppendUint64(nil, uint64(state.Height())), nil)
		putState(b, state)
	})
}

// Restoring returns the state of a restore that has not ended, or nil.
func (s *Store) Restoring() (*State, error) {
	data, err := s.get([]byte{keyRestoring})
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	var height int64
	if err == nil {
		_, err = binary.Decode(data, binary.BigEndian, &height)
	}
	if err != nil {
		return nil, err
	}
	return s.State(height)
}

// EndRestore makes that state the store's. With nil, it empties the store again.
func (s *Store) EndRestore(state *State) error {
	head := s.Head()
	if state != nil {
		head.Base, head.Height, head.ChainHeight = state.Height()+1, state.Height(), state.ChainHeight
	}
	return s.write(head, pebble.Sync, func(b *pebble.Batch) {
		if _ = b.Delete([]byte{keyRestoring}, nil); state == nil {
			_ = b.DeleteRange([]byte{keyHeight}, []byte{keyHeight + 1}, nil)
			_ = b.DeleteRange([]byte{keyValidators}, []byte{keyValidators + 1}, nil)
		}
	})
}
