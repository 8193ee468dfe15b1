package store

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/coincide-bft/coincide/chain"
)

// Recent looks for a transaction in the window for repeats, without reading the disk. It
// never misses one. It goes by fingerprints, so it takes another transaction for the one
// asked about with a chance of the window's size in 2⁹⁵. A block's Repeats do not rest on it.
func (s *Store) Recent(tx chain.Hash) (Location, bool) {
	at, ok := s.window.find(tx)
	if !ok || at.location().Height > s.Height() {
		return Location{}, false
	}
	return at.location(), true
}

// Prefetch makes Recent several times faster for these transactions, if it is called soon.
func (s *Store) Prefetch(txs []chain.Hash) {
	var buffer [lookAhead]fingerprint
	for some := range slices.Chunk(txs, lookAhead) {
		for i, id := range some {
			buffer[i] = s.window.fingerprint(id)
		}
		s.window.mu.RLock()
		s.window.prefetch(buffer[:len(some)])
		s.window.mu.RUnlock()
	}
}

// windowStart returns the number of the window's first transaction.
func (s *Store) windowStart(txs uint64) uint64 { return txs - min(txs, uint64(s.limits.RepeatWindow)) }

func (s *Store) loadWindow() error { return s.fillWindow(secretFingerprints()) }

func (s *Store) fillWindow(fingerprint func(chain.Hash) fingerprint) error {
	start := s.windowStart(s.head.Txs)
	s.window = newWindow(s.limits.RepeatWindow, start, int(s.head.Txs-start), fingerprint)
	if err := s.eachTx(start, s.head.Txs, func(e *txEntry) { s.window.add(fingerprint(e.id), e.place) }); err != nil {
		return fmt.Errorf("the window for repeats: %w", err)
	}
	return nil
}

// arrivals are the transactions of the block that is being committed, by their index.
type arrivals struct {
	block        *chain.Block
	starts       []int // the index of each batch's first
	fingerprints []fingerprint
}

func (w *window) arrivalsOf(b *chain.Block) arrivals {
	a := arrivals{b, make([]int, len(b.Batches)), make([]fingerprint, 0, b.TxCount())}
	for i, batch := range b.Batches {
		a.starts[i] = len(a.fingerprints)
		for _, id := range batch.TxIDs() {
			a.fingerprints = append(a.fingerprints, w.fingerprint(id))
		}
	}
	return a
}

func (a arrivals) id(index int) chain.Hash {
	batch := sort.SearchInts(a.starts, index+1) - 1
	return a.block.Batches[batch].TxIDs()[index-a.starts[batch]]
}

// admit takes a block's transactions into the window, and returns the indexes of the repeats.
// Each is one whose whole id was compared, so every node finds the same.
func (s *Store) admit(b *chain.Block) (repeats []int, err error) {
	a := s.window.arrivalsOf(b)
	earlier, err := s.confirm(s.window.matches(a.fingerprints), a)
	if err != nil {
		return nil, fmt.Errorf("looking for the repeats in block %d: %w", b.Height, err)
	}
	return s.window.admit(a, earlier), nil
}

// admit is given what confirm returned. An arrival that was in the window before the block is
// no repeat if the block itself has pushed it out by its turn.
func (w *window) admit(a arrivals, earlier []uint64) (repeats []int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, f := range w.prefetched(a.fingerprints) {
		repeat := earlier != nil && earlier[i] > w.first()
		if !repeat {
			sameID := func(age uint32) bool { return a.id(w.place(age).location().Index) == a.id(i) }
			_, repeat = w.search(f, uint32(i-len(repeats)), sameID)
		}
		if repeat {
			repeats = append(repeats, i)
		} else {
			w.add(f, placeOf(a.block.Height, i))
		}
	}
	return repeats
}

// ErrMovedOn says that a block is not the next one.
var ErrMovedOn = errors.New("the store has moved on")

// Repeats returns those that a block would have if it were committed next.
func (s *Store) Repeats(b *chain.Block) (repeats []int, err error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.leave()
	at, w := s.durable.Load(), s.window
	a := w.arrivalsOf(b)
	w.mu.RLock()
	matches, next := w.matches(a.fingerprints), w.base+w.added
	w.mu.RUnlock()
	if at.Height+1 != b.Height || at.Txs != next {
		return nil, ErrMovedOn
	}
	earlier, err := s.confirm(matches, a)
	if s.Height() != at.Height { // pruning may have overtaken the reads
		return nil, ErrMovedOn
	} else if err != nil {
		return nil, err
	}
	after := make(map[chain.Hash]uint64, len(a.fingerprints)) // as in earlier
	for i, tx := range b.AllTxs() {
		last, seen := after[tx.ID()]
		if !seen && earlier != nil {
			last = earlier[i]
		}
		if last > s.windowStart(next) {
			repeats = append(repeats, i)
		} else {
			next++
			after[tx.ID()] = next
		}
	}
	return repeats, nil
}

// confirmRead is the most entries of ids/ that confirm reads at once.
const confirmRead = 1 << 8

// confirm compares each match's stored id with the arrival's. It returns, for each arrival, 1
// more than the number of the same transaction in the window, or 0; and nil if nothing matches.
// It reads forwards, so whatever a block holds, it costs one pass over the window's entries at most.
func (s *Store) confirm(matches []match, a arrivals) (earlier []uint64, err error) {
	if len(matches) == 0 {
		return nil, nil
	}
	slices.SortFunc(matches, func(a, b match) int { return cmp.Compare(a.number, b.number) })
	r := s.ids.reader()
	defer r.close()
	buffer, earlier := make([]byte, confirmRead*entrySize), make([]uint64, len(a.fingerprints))
	var e txEntry
	for len(matches) > 0 {
		from, near := matches[0].number, 1
		for near < len(matches) && matches[near].number < from+confirmRead {
			near++
		}
		data := buffer[:(matches[near-1].number-from+1)*entrySize]
		if err := r.readAt(data, from*entrySize); err != nil {
			return nil, err
		}
		for _, m := range matches[:near] {
			if !parseEntry(data[(m.number-from)*entrySize:], &e) {
				// This makes the entry again from its block.
				if err := s.eachTx(m.number, m.number+1, func(rebuilt *txEntry) { e = *rebuilt }); err != nil {
					return nil, err
				}
			}
			if e.id == a.id(m.index) {
				earlier[m.index] = m.number + 1
			}
		}
		matches = matches[near:]
	}
	return earlier, nil
}
