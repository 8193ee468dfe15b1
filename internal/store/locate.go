package store

import (
	"errors"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
)

// maxUnindexed is the most transactions, between the index and the window, that a
// look-up reads through.
const maxUnindexed = 1 << 18

// Locate returns where a transaction was last committed other than as a repeat. The
// error wraps [ErrNotFound] if it is neither in the window nor in the blocks from
// Oldest on, and [ErrNoIndex] if the window lacks it and the index is off or not
// built yet.
func (s *Store) Locate(tx chain.Hash) (Location, error) {
	if at, ok := s.Recent(tx); ok {
		return at, nil
	}
	if s.index == nil {
		return Location{}, fmt.Errorf("transaction %v is not among the last %d, and there is %w", tx, s.limits.RepeatWindow, ErrNoIndex)
	}
	if err := s.enter(); err != nil {
		return Location{}, err
	}
	defer s.leave()
	at, err := s.search(&tx)
	if errors.Is(err, ErrPruned) { // pruning overtook the search
		at, err = s.search(&tx)
	}
	if err == nil && at == 0 {
		err = ErrNotFound
	}
	if err != nil {
		return Location{}, fmt.Errorf("transaction %v: %w", tx, err)
	}
	return at.location(), nil
}

// search looks behind the window, and returns 0 if it finds nothing.
func (s *Store) search(tx *chain.Hash) (found place, err error) {
	kept, err := s.firstKeptTx()
	if err != nil {
		return 0, err
	}
	match := func(e *txEntry) {
		if e.id == *tx {
			found = e.place
		}
	}
	// A commit in progress moves the window ahead of what is durable.
	indexed := max(s.index.upTo.Load(), kept)
	window := min(s.window.start(), s.durable.Load().Txs)
	behind := window - min(window, indexed)
	if behind <= maxUnindexed {
		if err := s.eachTx(window-behind, window, match); err != nil {
			return 0, err
		}
	}
	for generation := indexed/s.sizes.generation + 1; generation > kept/s.sizes.generation && found == 0; generation-- {
		numbers, err := s.index.candidates(generation-1, tx)
		if err != nil {
			return 0, fmt.Errorf("the index: %w; stop the node and remove %s, which it builds again", err, s.path(indexDir))
		}
		for _, n := range numbers {
			if n >= kept && found == 0 {
				if err := s.eachTx(n, n+1, match); err != nil {
					return 0, err
				}
			}
		}
	}
	if found == 0 && behind > maxUnindexed {
		return 0, fmt.Errorf("%w yet: %d are still to be indexed", ErrNoIndex, behind)
	}
	return found, nil
}
