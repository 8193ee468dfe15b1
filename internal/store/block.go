package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

func (s *Store) putBlock(c *change, b *chain.Block) (err error) {
	if b.Height != s.head.Height+1 || b.Height > maxHeight {
		return fmt.Errorf("block %d cannot follow block %d", b.Height, s.head.Height)
	}
	if count := b.TxCount(); count > maxBlockTxs {
		return fmt.Errorf("block %d has %d transactions, and the limit is %d", b.Height, count, maxBlockTxs)
	}
	repeats, err := s.admit(b)
	if err != nil {
		return err
	}
	batches, err := s.takeBatches(c, b)
	if err != nil {
		return err
	}
	b.Repeats = repeats
	entry := blockEntry{blockFacts: blockFacts{Hash: b.Hash(), FirstTx: s.head.Txs, EndsEpoch: b.NewSet != nil}, repeats: repeats, time: b.ChainTime}
	s.head.Height = b.Height
	s.open.closeHeight(c, b.Height)
	if fresh := b.TxCount() - len(repeats); fresh > 0 {
		s.head.Txs += uint64(fresh)
		start := len(s.entries)
		s.entries = appendEntries(s.entries, b)
		if err := s.ids.append(s.entries[start:]); err != nil {
			return err
		}
	}
	return s.putOutline(c, outlineRecord{batches, b.Outline()}, entry)
}

// takeBatches returns where a block's batches are, and stores those that are not waiting.
func (s *Store) takeBatches(c *change, b *chain.Block) (batches []extent, err error) {
	batches = make([]extent, len(b.Batches))
	for i, batch := range b.Batches {
		var stored bool
		if batches[i], stored = s.open.takeBatch(c, batch.ID()); !stored {
			if batches[i], err = s.appendBytes(batch.Encode()); err != nil {
				return nil, err
			}
		}
		s.open.remember(batch.ID())
	}
	return batches, nil
}

// putOutline completes a block's entry, and tells pruning which files it needs.
func (s *Store) putOutline(c *change, record outlineRecord, entry blockEntry) (err error) {
	if entry.Outline, err = s.appendBytes(record.encode()); err != nil {
		return err
	}
	c.set(kindBlock.key(record.outline.Header.Height), entry.encode())
	var files []uint64
	for _, at := range slices.Concat(record.batches, []extent{entry.Outline}) {
		for file, last := s.blocks.span(at); file <= last; file++ {
			if !slices.Contains(files, file) {
				files = append(files, file)
			}
		}
	}
	for _, file := range files {
		c.set(kindFileUse.key(file), appendFixed(nil, s.head.Height+1))
		if entry.EndsEpoch {
			c.set(kindFileKept.key(file), nil)
		}
	}
	return nil
}

// Block returns a block with its Repeats and ChainTime, once it has been checked against its
// hash. The error wraps [ErrNotFound], [ErrPruned] or [ErrDamaged] if it is one of those.
func (s *Store) Block(height uint64) (*chain.Block, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.leave()
	return s.block(height)
}

func (s *Store) block(height uint64) (*chain.Block, error) {
	entry, err := s.blockEntry(height)
	if err != nil {
		return nil, err
	}
	b, err := s.readBlock(entry)
	if err == nil {
		return b, nil
	}
	if _, gone := s.blockEntry(height); gone != nil {
		return nil, gone // pruning overtook the read
	}
	return nil, fmt.Errorf("block %d: %w", height, err)
}

func (s *Store) blockEntry(height uint64) (entry blockEntry, err error) {
	if last := s.Height(); height == 0 || height > last {
		return entry, fmt.Errorf("block %d: %w: the last block is %d", height, ErrNotFound, last)
	}
	data, err := s.db.get(kindBlock.key(height))
	if err == nil && data == nil {
		if oldest := max(s.Oldest(), s.nextOldest.Load()); height < oldest {
			return entry, fmt.Errorf("block %d: %w: this node keeps the blocks from %d on", height, ErrPruned, oldest)
		}
	}
	if err == nil {
		entry, err = parseBlockEntry(data)
	}
	if err != nil {
		return entry, fmt.Errorf("block %d: its entry in %s: %w", height, s.path(recordsDir), err)
	}
	return entry, nil
}

func (s *Store) readBlock(entry blockEntry) (*chain.Block, error) {
	r := s.blocks.reader()
	defer r.close()
	data, err := r.read(entry.Outline)
	if err != nil {
		return nil, err
	}
	record, err := parseOutlineRecord(data)
	if err != nil {
		return nil, err
	}
	batches := make([]*chain.Batch, len(record.batches))
	for i, at := range record.batches {
		if batches[i], err = r.batch(at); err != nil {
			return nil, err
		}
	}
	b := record.outline.Block(batches)
	if !entry.matches(b) {
		return nil, fmt.Errorf("%w: it does not match its hash", ErrDamaged)
	}
	b.Repeats, b.ChainTime = entry.repeats, entry.time
	return b, nil
}

func (r *reader) batch(at extent) (*chain.Batch, error) {
	data, err := r.read(at)
	if err != nil {
		return nil, err
	}
	b, err := chain.ParseBatch(data)
	return b, damaged(err)
}

func (e blockEntry) matches(b *chain.Block) bool {
	return b.Hash() == e.Hash && b.Body().Root() == b.BodyRoot &&
		(b.NewSet != nil) == e.EndsEpoch && (b.NewSet == nil || b.NewSet.Hash() == b.NextSet)
}

// Replace puts a peer's copy, whose certificate and batches the caller has verified, in
// place of a damaged block, and sets its Repeats and ChainTime. A sound block is left as it is.
func (s *Store) Replace(b *chain.Block) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	entry, err := s.blockEntry(b.Height)
	if err != nil {
		return err
	}
	if !entry.matches(b) {
		return fmt.Errorf("block %d: the copy is not the block %v that was stored", b.Height, entry.Hash)
	}
	b.Repeats, b.ChainTime = entry.repeats, entry.time
	if _, err := s.readBlock(entry); !errors.Is(err, ErrDamaged) {
		return err
	}
	return s.update(func(c *change) (err error) {
		if b.Height < s.head.Oldest && !entry.EndsEpoch {
			return nil // pruned meanwhile
		}
		batches := make([]extent, len(b.Batches))
		for i, batch := range b.Batches {
			if batches[i], err = s.appendBytes(batch.Encode()); err != nil {
				return err
			}
		}
		return s.putOutline(c, outlineRecord{batches, b.Outline()}, entry)
	})
}
