package store

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// Location is where a transaction was committed.
type Location struct {
	Height uint64
	Index  int // among all of the block's transactions, repeats included
}

// A place is a Location in 8 bytes. The largest block that a genesis allows has
// fewer than maxBlockTxs transactions.
type place uint64

const (
	indexBits   = 23
	maxBlockTxs = 1 << indexBits
	maxHeight   = 1<<(64-indexBits) - 1
)

func placeOf(height uint64, index int) place { return place(height<<indexBits | uint64(index)) }

func (p place) location() Location { return Location{uint64(p >> indexBits), int(p % maxBlockTxs)} }

// A txEntry stands for a transaction that was not a repeat.
type txEntry struct {
	id    chain.Hash
	place place
}

// ids/ has an entry for each transaction that was not a repeat: its id, its place
// and a checksum. A transaction's number is its position there.
const (
	idSize    = 32
	entrySize = idSize + 8 + 4
	entryRead = 1 << 12 // entries in one read
)

// appendEntries appends the entries of a block whose Repeats are set.
func appendEntries(data []byte, b *chain.Block) []byte {
	data = slices.Grow(data, (b.TxCount()-len(b.Repeats))*entrySize)
	index, repeats := -1, b.Repeats
	for _, batch := range b.Batches {
		ids := batch.TxIDs()
		for i := range ids {
			if index++; len(repeats) > 0 && repeats[0] == index {
				repeats = repeats[1:]
				continue
			}
			data = appendEntry(data, &txEntry{ids[i], placeOf(b.Height, index)})
		}
	}
	return data
}

func appendEntry(data []byte, e *txEntry) []byte {
	start := len(data)
	data = binary.BigEndian.AppendUint64(append(data, e.id[:]...), uint64(e.place))
	return binary.BigEndian.AppendUint32(data, checksum(data[start:]))
}

// parseEntry reads the entry at the start of data, and reports whether it is sound.
func parseEntry(data []byte, e *txEntry) bool {
	if len(data) < entrySize {
		return false
	}
	e.id, e.place = chain.Hash(data), place(binary.BigEndian.Uint64(data[idSize:]))
	return checksum(data[:idSize+8]) == binary.BigEndian.Uint32(data[idSize+8:])
}

// eachTx visits the transactions numbered from from until to.
func (s *Store) eachTx(from, to uint64, visit func(*txEntry)) error {
	r := s.ids.reader()
	defer r.close()
	buffer := make([]byte, min(to-from, entryRead)*entrySize)
	var e txEntry
	var rebuilt []byte // the entries from this one on, made again from their block
	for from < to {
		data := buffer[:min(to-from, entryRead)*entrySize]
		err := r.readAt(data, from*entrySize)
		if err != nil {
			return err
		}
		for ; len(data) > 0; data, from = data[entrySize:], from+1 {
			if len(rebuilt) == 0 && !parseEntry(data, &e) {
				if rebuilt, err = s.rebuildEntries(from); err != nil {
					return fmt.Errorf("the id of transaction %d is %w, and its block cannot stand in: %w",
						from, s.ids.damagedAt(from*entrySize, entrySize), err)
				}
			}
			if len(rebuilt) > 0 {
				parseEntry(rebuilt, &e)
				rebuilt = rebuilt[entrySize:]
			}
			visit(&e)
		}
	}
	return nil
}

// rebuildEntries writes anew the entries of a transaction's block, and returns them
// from that transaction on.
func (s *Store) rebuildEntries(tx uint64) ([]byte, error) {
	height, first, err := s.blockOfTx(tx)
	if err != nil {
		return nil, err
	}
	b, err := s.block(height)
	if err != nil {
		return nil, err
	}
	data := appendEntries(nil, b)
	if (tx-first+1)*entrySize > uint64(len(data)) {
		return nil, fmt.Errorf("block %d has too few transactions", height)
	}
	s.log.Warn("stored transaction ids were damaged, and are made again from their block", "height", height)
	return data[(tx-first)*entrySize:], s.ids.overwrite(data, first*entrySize)
}

// blockOfTx returns the height of a transaction's block, and the block's FirstTx.
func (s *Store) blockOfTx(tx uint64) (height, first uint64, err error) {
	at := s.durable.Load()
	for low, high := at.Oldest, at.Height; low <= high; {
		middle := low + (high-low)/2
		entry, err := s.blockEntry(middle)
		if err != nil {
			return 0, 0, err
		}
		if entry.FirstTx <= tx {
			height, first, low = middle, entry.FirstTx, middle+1
		} else {
			high = middle - 1
		}
	}
	if height == 0 {
		return 0, 0, ErrPruned
	}
	return height, first, nil
}

// firstKeptTx returns the number of the first transaction of the blocks from Oldest on.
func (s *Store) firstKeptTx() (uint64, error) {
	for {
		oldest := s.Oldest()
		if oldest == 1 {
			return 0, nil
		}
		if entry, err := s.blockEntry(oldest); err == nil || oldest == s.settledOldest() {
			return entry.FirstTx, err
		}
	}
}

// settledOldest waits for a commit that is under way, whose deletions show before it is durable.
func (s *Store) settledOldest() uint64 {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.Oldest()
}
