package store

import (
	"hash/maphash"
	"sync"

	"github.com/coincide-bft/coincide/chain"
)

// Location is where a transaction was committed.
type Location struct {
	Height uint64
	Index  int // among all of the block's transactions, repeats included
}

// A place is a Location in 8 bytes. The largest block that a genesis allows has
// fewer than maxBlockTxs transactions.
type place uint64

const (
	indexBits   = 23
	maxBlockTxs = 1 << indexBits
	maxHeight   = 1<<(64-indexBits) - 1
)

func placeOf(height uint64, index int) place { return place(height<<indexBits | uint64(index)) }

func (p place) location() Location { return Location{uint64(p >> indexBits), int(p % maxBlockTxs)} }

// A txEntry stands for a transaction that was not a repeat.
type txEntry struct {
	id    chain.Hash
	place place
}

const (
	ringChunk = 1 << 10 // entries by which the ring grows
	minSlots  = 1 << 6
	lookAhead = 32 // ids whose slots are read at once
)

// A window holds the latest transactions that were not repeats: a ring in their
// order, and a table with linear probing, at most half full, to find them by id.
type window struct {
	size int
	seed maphash.Seed // secret, so that nobody can aim ids at one slot

	mu    sync.RWMutex
	ring  []*[ringChunk]txEntry
	next  int // the position to fill next
	count int
	first uint64 // the number of the oldest transaction
	table []slot

	prefetched slot // keeps the compiler from dropping prefetch's reads
}

// A slot is 32 bits of an id's hash and its position in the ring plus one, or 0.
type slot uint64

func newSlot(hash uint32, position int) slot { return slot(hash)<<32 | slot(position+1) }
func (s slot) hash() uint32                  { return uint32(s >> 32) }
func (s slot) position() int                 { return int(uint32(s)) - 1 }

// newWindow returns a window that starts at transaction number first, with room in
// its table for expected entries.
func newWindow(size int, first uint64, expected int) *window {
	slots := minSlots
	for slots < 2*expected {
		slots *= 2
	}
	return &window{size: size, first: first, seed: maphash.MakeSeed(), table: make([]slot, slots)}
}

func (w *window) hash(id *chain.Hash) uint32 { return uint32(maphash.Bytes(w.seed, id[:])) }
func (w *window) mask() uint32               { return uint32(len(w.table) - 1) }

func (w *window) at(position int) *txEntry { return &w.ring[position/ringChunk][position%ringChunk] }

func (w *window) start() uint64 {
	w.mu.RLock()
	defer w.mu.RUnlock()
	return w.first
}

func (w *window) find(id chain.Hash) (place, bool) {
	hash := w.hash(&id)
	w.mu.RLock()
	defer w.mu.RUnlock()
	if e := w.lookup(&id, hash); e != nil {
		return e.place, true
	}
	return 0, false
}

func (w *window) lookup(id *chain.Hash, hash uint32) *txEntry {
	for i := hash & w.mask(); w.table[i] != 0; i = (i + 1) & w.mask() {
		if s := w.table[i]; s.hash() == hash && w.at(s.position()).id == *id {
			return w.at(s.position())
		}
	}
	return nil
}

// admit takes in the transactions of a batch, of which the first is at start, and
// appends the indexes of the repeats.
func (w *window) admit(ids []chain.Hash, start place, repeats []int) []int {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i := range ids {
		if i%lookAhead == 0 {
			w.prefetch(ids[i:min(i+lookAhead, len(ids))])
		}
		if at := start + place(i); !w.add(&ids[i], at) {
			repeats = append(repeats, at.location().Index)
		}
	}
	return repeats
}

// prefetch reads the slots that adding ids will touch. The table is far larger than
// the processor's caches, and reads that do not depend on each other overlap.
func (w *window) prefetch(ids []chain.Hash) {
	var buffer [2 * lookAhead]uint32
	hashes := buffer[:0]
	for i := range ids {
		if hashes = append(hashes, w.hash(&ids[i])); w.count == w.size {
			hashes = append(hashes, w.hash(&w.at((w.next+i)%w.size).id))
		}
	}
	for _, hash := range hashes {
		w.prefetched += w.table[hash&w.mask()]
	}
}

// add reports false for a repeat.
func (w *window) add(id *chain.Hash, at place) bool {
	hash := w.hash(id)
	if w.lookup(id, hash) != nil {
		return false
	}
	if w.count == w.size {
		w.evict(w.next)
		w.first++
	} else {
		w.grow()
	}
	*w.at(w.next) = txEntry{*id, at}
	w.insert(newSlot(hash, w.next))
	if w.next++; w.next == w.size {
		w.next = 0
	}
	return true
}

func (w *window) grow() {
	if w.count%ringChunk == 0 {
		w.ring = append(w.ring, new([ringChunk]txEntry))
	}
	if w.count++; 2*w.count <= len(w.table) {
		return
	}
	old := w.table
	w.table = make([]slot, 2*len(old))
	for _, s := range old {
		if s != 0 {
			w.insert(s)
		}
	}
}

func (w *window) insert(s slot) {
	i := s.hash() & w.mask()
	for w.table[i] != 0 {
		i = (i + 1) & w.mask()
	}
	w.table[i] = s
}

// evict empties a position's slot, and moves back the later ones that probed past it.
func (w *window) evict(position int) {
	mask, gone := w.mask(), newSlot(w.hash(&w.at(position).id), position)
	hole := gone.hash() & mask
	for w.table[hole] != gone {
		hole = (hole + 1) & mask
	}
	for i := (hole + 1) & mask; w.table[i] != 0; i = (i + 1) & mask {
		if (i-w.table[i].hash())&mask >= (i-hole)&mask {
			w.table[hole], hole = w.table[i], i
		}
	}
	w.table[hole] = 0
}

// Recent looks for a transaction in the window for repeats, without reading the disk.
func (s *Store) Recent(tx chain.Hash) (Location, bool) {
	at, ok := s.window.find(tx)
	if !ok || at.location().Height > s.Height() {
		return Location{}, false
	}
	return at.location(), true
}

// windowStart returns the number of the window's first transaction.
func (s *Store) windowStart(txs uint64) uint64 { return txs - min(txs, uint64(s.limits.RepeatWindow)) }
