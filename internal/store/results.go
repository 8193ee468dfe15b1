package store

import (
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// putResults passes over those of a block that is pruned.
func (s *Store) putResults(c *change, r *record.Results) error {
	if r.Height < s.head.Oldest {
		return nil
	}
	entry, err := s.blockEntry(r.Height)
	if err != nil {
		return err
	}
	if entry.results, err = s.appendBytes(r.Data); err != nil {
		return err
	}
	c.set(kindBlock.key(r.Height), entry.encode())
	for file, last := s.blocks.span(entry.results); file <= last; file++ {
		c.set(kindFileUse.key(file), appendFixed(nil, s.head.Height+1))
	}
	return nil
}

// Results returns a block's by the transactions' indexes, or nil if none are stored. Its
// errors are those of [Store.Block].
func (s *Store) Results(height uint64) ([]*chain.Result, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.leave()
	entry, err := s.blockEntry(height)
	if err != nil || entry.results.Length == 0 {
		return nil, err
	}
	r := s.blocks.reader()
	defer r.close()
	data, err := r.read(entry.results)
	if height < max(s.Oldest(), s.nextOldest.Load()) { // a block that ended an epoch outlasts its results
		return nil, fmt.Errorf("the results of block %d: %w", height, ErrPruned)
	}
	if err != nil {
		return nil, fmt.Errorf("the results of block %d: %w", height, err)
	}
	results, err := record.ParseResults(data)
	return results, damaged(err)
}
