package store

import (
	"slices"
	"sync"

	"github.com/coincide-bft/coincide/chain"
)

// digests are the application's latest, each in the slot that its height gives.
type digests struct {
	slots uint64
	mu    sync.RWMutex
	held  map[uint64]chain.Checkpoint
}

func (d *digests) load(db *database, lag int) error {
	d.slots, d.held = uint64(lag)+1, map[uint64]chain.Checkpoint{}
	return db.scan(kindDigest.key(), kindDigest.end(), func(_, value []byte) error {
		digest, err := parseFixed[chain.Checkpoint](value)
		d.add(digest)
		return err
	})
}

// put ignores a digest that is too old to keep, as when an application replays.
func (d *digests) put(c *change, digest chain.Checkpoint) {
	slot := digest.Height % d.slots
	newer := func(other chain.Checkpoint) bool { return other.Height%d.slots == slot && other.Height > digest.Height }
	if held, _ := d.inSlot(digest.Height); newer(held) || slices.ContainsFunc(c.digests, newer) {
		return
	}
	c.digests = append(c.digests, digest)
	c.set(kindDigest.key(slot), appendFixed(nil, digest))
}

func (d *digests) add(durable ...chain.Checkpoint) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, digest := range durable {
		d.held[digest.Height%d.slots] = digest
	}
}

func (d *digests) inSlot(height uint64) (chain.Checkpoint, bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	digest, ok := d.held[height%d.slots]
	return digest, ok
}

// Digest returns the application's digest after a block, if it is among the latest.
func (s *Store) Digest(height uint64) (chain.Hash, bool) {
	if digest, ok := s.digests.inSlot(height); ok && digest.Height == height {
		return digest.Hash, true
	}
	return chain.Hash{}, false
}
