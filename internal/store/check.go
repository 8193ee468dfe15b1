package store

import (
	"cmp"
	"context"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
)

// A checker reads all of a copy back, one record or block at a time. It repairs nothing.
type checker struct {
	ctx   context.Context
	store *Store // with only what reading needs

	next      uint64 // the height of the next block from Oldest on
	epochEnds uint64 // blocks so far that ended an epoch
	firstTx   uint64 // of the block at Oldest
	open      uint64 // votes, bodies and batches that are not final
	hasState  bool
}

// check returns the first damage in a copy whose records are db. witnessed is how many
// commits the original is known to have had.
func (f folder) check(ctx context.Context, db *database, limits chain.Limits, witnessed uint64) (err error) {
	s := &Store{folder: f, limits: limits, db: db, blocks: f.stream(blocksDir, kindBlocksTail), ids: f.stream(idsDir, kindIDsTail)}
	if s.head, err = readHead(db); err != nil {
		return f.inRecords(err)
	}
	if s.head.Commits < witnessed {
		return f.inRecords(fmt.Errorf("%w: its last writes are lost, so its log or manifest is cut short, changed or missing", ErrDamaged))
	}
	// A node that lost power has the ends of its streams only in its records.
	err = cmp.Or(s.blocks.resume(db, s.head.Bytes), s.ids.resume(db, s.head.Txs*entrySize))
	if err = cmp.Or(err, s.blocks.close(), s.ids.close()); err != nil {
		return err
	}
	s.blocks.exact, s.ids.exact = true, true
	c := checker{ctx: ctx, store: s, next: s.head.Oldest}
	for _, step := range []func() error{c.records, c.complete, c.blocks, c.ids} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (f folder) inRecords(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", f.path(recordsDir), err)
}

// records parses each record. Pebble has held it against a checksum.
func (c *checker) records() error {
	return c.store.inRecords(c.store.db.scan(nil, nil, func(key, value []byte) (err error) {
		if len(key) == 0 {
			return fmt.Errorf("%w: a record has no key", ErrDamaged)
		}
		switch kind(key[0]) {
		case kindBlock:
			err = c.entry(keyNumber(key, 0), value)
		case kindDigest, kindTrusted:
			_, err = parseFixed[chain.Checkpoint](value)
		case kindEvidence:
			_, err = chain.ParseEvidence(value)
			err = damaged(err)
		case kindFileUse:
			_, err = parseFixed[uint64](value)
		case kindState:
			c.hasState = true
		}
		return cmp.Or(err, closing(c.ctx))
	}))
}

func (c *checker) entry(height uint64, value []byte) error {
	entry, err := parseBlockEntry(value)
	switch at := &c.store.head; {
	case err != nil:
		return fmt.Errorf("block %d: %w", height, err)
	case height > at.Height:
		return fmt.Errorf("%w: it has block %d, but says that the last is %d", ErrDamaged, height, at.Height)
	case height > c.next:
		return fmt.Errorf("%w: it lacks block %d", ErrDamaged, c.next)
	case height == at.Oldest:
		c.firstTx = entry.FirstTx
	}
	c.next = max(c.next, height+1)
	return nil
}

// complete finds the records that are missing, and reads what is not final yet.
func (c *checker) complete() error {
	s, r := c.store, c.store.blocks.reader()
	defer r.close()
	err := walkUncommitted(s.db.pebble, s.head.Height, uncommittedVisitor{
		batch: func(pending pendingBatch) error { c.open++; _, err := r.batch(pending.At); return err },
		vote:  func(uint64, uint64, chain.Vote) { c.open++ },
		body:  func(uint64, uint64, chain.Body) { c.open++ },
	})
	switch {
	case err != nil:
		return err
	case c.next <= s.head.Height:
		err = fmt.Errorf("%w: it lacks block %d", ErrDamaged, c.next)
	case s.head.Height > 0 && !c.hasState:
		err = fmt.Errorf("%w: it lacks the chain's state", ErrDamaged)
	case c.open != s.head.Open:
		err = fmt.Errorf("%w: it has %d votes, bodies and batches in place of %d", ErrDamaged, c.open, s.head.Open)
	}
	return s.inRecords(err)
}

// blocks reads each block, those that pruning kept for their member sets included.
func (c *checker) blocks() error {
	return c.store.db.scan(kindBlock.key(), kindBlock.end(), func(key, value []byte) error {
		entry, err := parseBlockEntry(value)
		if err != nil {
			return err
		}
		b, err := c.store.readBlock(entry)
		if err != nil {
			return fmt.Errorf("block %d: %w", keyNumber(key, 0), err)
		}
		if b.Epoch > c.epochEnds {
			return c.store.inRecords(fmt.Errorf("%w: it lacks a block that ended an epoch before block %d", ErrDamaged, b.Height))
		}
		if entry.EndsEpoch {
			c.epochEnds++
		}
		return closing(c.ctx)
	})
}

// ids reads the entries of the kept blocks, and of the window for repeats.
func (c *checker) ids() error {
	s, r := c.store, c.store.ids.reader()
	defer r.close()
	buffer := make([]byte, entryRead*entrySize)
	var e txEntry
	for tx := min(c.firstTx, s.windowStart(s.head.Txs)); tx < s.head.Txs; {
		data := buffer[:min(s.head.Txs-tx, entryRead)*entrySize]
		if err := cmp.Or(r.readAt(data, tx*entrySize), closing(c.ctx)); err != nil {
			return err
		}
		for ; len(data) > 0; data, tx = data[entrySize:], tx+1 {
			if !parseEntry(data, &e) {
				return fmt.Errorf("the id of transaction %d: %w", tx, s.ids.damagedAt(tx*entrySize, entrySize))
			}
		}
	}
	return nil
}
