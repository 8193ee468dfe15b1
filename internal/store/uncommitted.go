package store

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// rememberedBatches is how many of the last committed batches, at least, are known
// again when they are written late.
const rememberedBatches = 1 << 12

// uncommitted lists what is on disk for the heights that have no block yet.
type uncommitted struct {
	batches   map[chain.Hash]extent
	heights   map[uint64]*openHeight
	committed [2]map[chain.Hash]bool // the newer and the older ones
}

type openHeight struct {
	votes  []uint64              // serials
	bodies map[chain.Hash]uint64 // root → serial
}

func newUncommitted() uncommitted {
	return uncommitted{
		batches: map[chain.Hash]extent{}, heights: map[uint64]*openHeight{},
		committed: [2]map[chain.Hash]bool{{}, {}},
	}
}

func (u *uncommitted) height(height uint64) *openHeight {
	if u.heights[height] == nil {
		u.heights[height] = &openHeight{bodies: map[chain.Hash]uint64{}}
	}
	return u.heights[height]
}

func (u *uncommitted) count() uint64 {
	n := len(u.batches)
	for _, h := range u.heights {
		n += len(h.votes) + len(h.bodies)
	}
	return uint64(n)
}

func (s *Store) putBatch(c *change, b *chain.Batch) error {
	id := b.ID()
	if _, ok := s.open.batches[id]; ok {
		return nil
	}
	at, err := s.appendBytes(b.Encode())
	s.open.batches[id] = at
	c.set(kindBatch.key(at.Offset), appendFixed(nil, pendingBatch{id, at}))
	return err
}

// takeBatch strikes a batch off the list, and returns where its bytes are.
func (u *uncommitted) takeBatch(c *change, id chain.Hash) (extent, bool) {
	at, ok := u.batches[id]
	if ok {
		delete(u.batches, id)
		c.erase(kindBatch.key(at.Offset))
	}
	return at, ok
}

func (u *uncommitted) inLastBlocks(id chain.Hash) bool {
	return u.committed[0][id] || u.committed[1][id]
}

func (u *uncommitted) remember(id chain.Hash) {
	if len(u.committed[0]) == rememberedBatches {
		clear(u.committed[1])
		u.committed[0], u.committed[1] = u.committed[1], u.committed[0]
	}
	u.committed[0][id] = true
}

func (s *Store) putVotes(c *change, w *record.Write) error {
	for _, b := range w.Named {
		if err := s.putBatch(c, b); err != nil {
			return err
		}
	}
	h := s.open.height(w.Height)
	for _, v := range w.Votes {
		s.head.Serial++
		h.votes = append(h.votes, s.head.Serial)
		c.set(kindVote.key(w.Height, s.head.Serial), v.Encode())
	}
	for _, body := range w.Bodies {
		if root := body.Root(); h.bodies[root] == 0 {
			s.head.Serial++
			h.bodies[root] = s.head.Serial
			c.set(kindBody.key(w.Height, s.head.Serial), body.Encode())
		}
	}
	return nil
}

// closeHeight deletes a height's votes and bodies.
func (u *uncommitted) closeHeight(c *change, height uint64) {
	h := u.height(height)
	for _, serial := range h.votes {
		c.erase(kindVote.key(height, serial))
	}
	for _, serial := range h.bodies {
		c.erase(kindBody.key(height, serial))
	}
	delete(u.heights, height)
}
