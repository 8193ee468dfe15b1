package simplexnode

import (
	"context"
	"slices"
	"sync"

	"github.com/ava-labs/simplex"
)

// storage appends each final block and its certificate to a file, with a sync. It reads
// them from memory.
type storage struct {
	file  simplex.WriteAheadLog
	pool  *pool
	apply func(height uint64, txs [][]byte)

	mu     sync.Mutex
	blocks []simplex.VerifiedFinalizedBlock
}

func (s *storage) NumBlocks() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return uint64(len(s.blocks))
}

func (s *storage) Retrieve(seq uint64) (simplex.VerifiedBlock, simplex.Finalization, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if seq >= uint64(len(s.blocks)) {
		return nil, simplex.Finalization{}, simplex.ErrBlockNotFound
	}
	return s.blocks[seq].VerifiedBlock, s.blocks[seq].Finalization, nil
}

func (s *storage) Index(_ context.Context, final simplex.VerifiedBlock, proof simplex.Finalization) error {
	b := final.(*block)
	if err := s.file.Append(slices.Concat(b.encoded, proof.QC.Bytes())); err != nil {
		return err
	}
	s.mu.Lock()
	s.blocks = append(s.blocks, simplex.VerifiedFinalizedBlock{VerifiedBlock: b, Finalization: proof})
	s.mu.Unlock()
	s.apply(b.header.Seq+1, b.txs)
	s.pool.finalized(b)
	return nil
}
