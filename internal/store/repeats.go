package store

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// Recent looks for a transaction in the window for repeats, without reading the disk. It
// never misses one. It goes by fingerprints, so it takes another transaction for the one
// asked about with a chance of the window's size in 2⁹⁶. A block's Repeats do not rest on it.
func (s *Store) Recent(tx chain.Hash) (Location, bool) {
	at, ok := s.window.find(tx)
	if !ok || at.location().Height > s.Height() {
		return Location{}, false
	}
	return at.location(), true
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
	ids          []chain.Hash
	fingerprints []fingerprint
}

// admit takes a block's transactions into the window, and returns the indexes of the repeats.
// Each is one whose whole id was compared, so every node finds the same.
func (s *Store) admit(b *chain.Block) (repeats []int, err error) {
	a := arrivals{s.arrivals.ids[:0], s.arrivals.fingerprints[:0]}
	for _, batch := range b.Batches {
		a.ids = append(a.ids, batch.TxIDs()...)
	}
	for _, id := range a.ids {
		a.fingerprints = append(a.fingerprints, s.window.fingerprint(id))
	}
	if cap(a.ids)*idSize <= maxReusedBytes {
		s.arrivals = a
	}
	earlier, err := s.confirm(s.window.matches(a.fingerprints), a.ids)
	if err != nil {
		return nil, fmt.Errorf("looking for the repeats in block %d: %w", b.Height, err)
	}
	return s.window.admit(b.Height, a, earlier), nil
}

// admit is told, in the order of their indexes, which arrivals were in the window before the
// block. One of those is no repeat if the block itself has pushed it out by its turn.
func (w *window) admit(height uint64, a arrivals, earlier []match) (repeats []int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, f := range a.fingerprints {
		repeat := false
		if len(earlier) > 0 && earlier[0].index == i {
			repeat, earlier = earlier[0].number >= w.first(), earlier[1:]
		}
		if !repeat {
			sameID := func(age uint32) bool { return a.ids[w.place(age).location().Index] == a.ids[i] }
			_, repeat = w.search(f, uint32(i-len(repeats)), sameID)
		}
		if repeat {
			repeats = append(repeats, i)
		} else {
			w.add(f, placeOf(height, i))
		}
	}
	return repeats
}

// confirmRead is the most entries of ids/ that confirm reads at once.
const confirmRead = 1 << 8

// confirm returns the matches whose stored id is the one in ids, in the order of their indexes.
// It reads forwards, so a block costs one pass over the window's entries at most, whatever it holds.
func (s *Store) confirm(matches []match, ids []chain.Hash) ([]match, error) {
	if len(matches) == 0 {
		return nil, nil
	}
	slices.SortFunc(matches, func(a, b match) int { return cmp.Compare(a.number, b.number) })
	r := s.ids.reader()
	defer r.close()
	buffer, confirmed := make([]byte, confirmRead*entrySize), matches[:0]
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
				if err := s.eachTx(m.number, m.number+1, func(mended *txEntry) { e = *mended }); err != nil {
					return nil, err
				}
			}
			if e.id == ids[m.index] {
				confirmed = append(confirmed, m)
			}
		}
		matches = matches[near:]
	}
	slices.SortFunc(confirmed, func(a, b match) int { return cmp.Compare(a.index, b.index) })
	return confirmed, nil
}
