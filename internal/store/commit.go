package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// Commit makes all of the writes durable, or none. Readers see nothing of them
// before that. After an error every later Commit fails, and whether the writes
// took effect shows when the store is opened again.
func (s *Store) Commit(writes ...record.Write) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	err := s.update(func(c *change) error {
		for i := range writes {
			if err := s.apply(c, &writes[i]); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && slices.ContainsFunc(writes, func(w record.Write) bool { return w.Block != nil }) {
		s.pruner.wake.send()
		if s.index != nil {
			s.index.wake.send()
		}
	}
	return err
}

// A change is the part of a commit that goes to records/.
type change struct {
	batch    *pebble.Batch
	digests  []chain.Checkpoint
	evidence [][]byte // keys
}

// The writes to a pebble batch fail only if it is indexed, which these are not.

func (c *change) set(key, value []byte) { _ = c.batch.Set(key, value, nil) }
func (c *change) delete(key []byte)     { _ = c.batch.Delete(key, nil) }

// erase deletes a key that was set exactly once. It leaves no tombstone behind.
func (c *change) erase(key []byte) { _ = c.batch.SingleDelete(key, nil) }

// maxReusedBytes bounds the buffer that one commit leaves to the next.
const maxReusedBytes = 4 << 20

// update is the one way to change the store.
func (s *Store) update(prepare func(*change) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.failed != nil {
		return s.failed
	}
	c := &change{batch: s.db.pebble.NewBatch()}
	defer c.batch.Close()
	if s.entries = s.entries[:0]; cap(s.entries) > maxReusedBytes {
		s.entries = nil
	}
	err := prepare(c)
	if err == nil {
		err = s.persist(c)
	}
	if err != nil {
		s.failed = fmt.Errorf("writing to %s: %w", s.dir, err)
	}
	return s.failed
}

func (s *Store) persist(c *change) error {
	if c.batch.Empty() && s.head == *s.durable.Load() {
		return s.db.fuse.err()
	}
	if err := errors.Join(s.blocks.settle(c), s.ids.settle(c)); err != nil {
		return err
	}
	s.head.Commits++
	s.head.Bytes, s.head.Open = s.blocks.end, s.open.count()
	c.set(kindHead.key(), appendFixed(nil, s.head))
	s.nextOldest.Store(s.head.Oldest)
	if err := s.db.commit(c.batch); err != nil {
		return err
	}
	s.digests.add(c.digests...)
	s.durable.Store(new(s.head))
	return s.witness.note(s.head.Commits)
}

func (s *Store) apply(c *change, w *record.Write) error {
	for _, b := range w.Batches {
		if s.open.inLastBlocks(b.ID()) {
			continue
		}
		if err := s.putBatch(c, b); err != nil {
			return err
		}
	}
	if w.Height > s.head.Height {
		if err := s.putVotes(c, w); err != nil {
			return err
		}
	}
	if w.Block != nil {
		if err := s.putBlock(c, w.Block); err != nil {
			return err
		}
		c.set(kindState.key(), w.State)
	}
	for _, id := range w.Drop {
		s.open.takeBatch(c, id)
	}
	if w.Digest != nil {
		s.digests.put(c, *w.Digest)
	}
	if w.Results != nil {
		if err := s.putResults(c, w.Results); err != nil {
			return err
		}
	}
	for _, e := range w.Evidence {
		if err := s.putEvidence(c, e); err != nil {
			return err
		}
	}
	if w.Guard != nil {
		s.head.Guard = *w.Guard
	}
	if w.Trusted != nil {
		c.set(kindTrusted.key(), appendFixed(nil, *w.Trusted))
	}
	return nil
}

// appendBytes adds to blocks/.
func (s *Store) appendBytes(data []byte) (extent, error) {
	at := extent{s.blocks.end, uint32(len(data)), checksum(data)}
	return at, s.blocks.append(data)
}
