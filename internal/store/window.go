package store

import (
	"hash/maphash"
	"sort"
	"sync"

	"github.com/coincide-bft/coincide/chain"
)

// A fingerprint stands for an id in memory, in 96 bits.
type fingerprint struct {
	tag  [2]uint32
	hash uint32 // its low bits choose a bucket
}

// secretFingerprints returns a function with random keys, so that nobody can aim ids at
// one bucket, or at the fingerprint of another.
func secretFingerprints() func(chain.Hash) fingerprint {
	first, second := maphash.MakeSeed(), maphash.MakeSeed()
	return func(id chain.Hash) fingerprint {
		tag := maphash.Bytes(first, id[:])
		return fingerprint{[2]uint32{uint32(tag), uint32(tag >> 32)}, uint32(maphash.Bytes(second, id[:]))}
	}
}

// A link is a fingerprint in a bucket's list. The bits that chose the bucket say instead
// how much older the next in the list is, or are 0 at its end.
type link fingerprint

// A stretch is a run of transactions with consecutive numbers and places.
type stretch struct {
	number uint64 // of the first
	place  place
}

const (
	ringChunk  = 1 << 10 // links by which the ring grows
	minBuckets = 1 << 6
	lookAhead  = 64 // lists that are followed at once
)

// A window holds the fingerprints of the latest transactions that were not repeats: a
// ring in their order, and a hash table whose lists run through the ring from new to old.
// A list ends where it leaves the window, so nothing is ever taken out of one.
//
// A transaction's age is how many were added after it. Only one goroutine at a time may
// add, and that one may read without the lock.
type window struct {
	size        uint32
	fingerprint func(chain.Hash) fingerprint
	base        uint64 // the number of the first transaction that was added

	mu        sync.RWMutex
	ring      []*[ringChunk]link
	next      uint32 // the position to fill next
	count     uint32
	added     uint64
	buckets   []uint32 // for each list, the low bits of added once its newest was; at least count
	stretches []stretch
}

// newWindow returns a window that starts at transaction number first, with buckets for
// expected transactions.
func newWindow(size int, first uint64, expected int, fingerprint func(chain.Hash) fingerprint) *window {
	buckets := minBuckets
	for buckets < expected {
		buckets *= 2
	}
	return &window{size: uint32(size), fingerprint: fingerprint, base: first, buckets: make([]uint32, buckets)}
}

func (w *window) mask() uint32             { return uint32(len(w.buckets) - 1) }
func (w *window) number(age uint32) uint64 { return w.base + w.added - 1 - uint64(age) }
func (w *window) first() uint64            { return w.base + w.added - uint64(w.count) }

func (w *window) start() uint64 {
	w.mu.RLock()
	defer w.mu.RUnlock()
	return w.first()
}

func (w *window) at(age uint32) *link {
	position := w.next - 1 - age
	if age >= w.next {
		position += w.size
	}
	return &w.ring[position/ringChunk][position%ringChunk]
}

// newest returns the age at which a bucket's list starts: count or more if it is empty.
// A bucket that 2³² transactions have passed by leads into another's list, which does no harm.
func (w *window) newest(hash uint32) uint32 { return uint32(w.added) - w.buckets[hash&w.mask()] }

// older returns the age of what follows a link: count or more if nothing does.
func (w *window) older(l *link, age uint32) uint32 {
	gap := l.hash & w.mask()
	if gap == 0 {
		gap = w.count
	}
	return age + gap
}

func (w *window) holds(l *link, f fingerprint) bool {
	return l.tag == f.tag && (l.hash^f.hash)&^w.mask() == 0
}

// search returns the age of the newest transaction, among the latest so many, that has the
// fingerprint and is accepted.
func (w *window) search(f fingerprint, among uint32, accept func(age uint32) bool) (age uint32, found bool) {
	for age = w.newest(f.hash); age < min(among, w.count); age = w.older(w.at(age), age) {
		if w.holds(w.at(age), f) && accept(age) {
			return age, true
		}
	}
	return 0, false
}

// find goes by the fingerprint alone.
func (w *window) find(id chain.Hash) (place, bool) {
	f := w.fingerprint(id)
	w.mu.RLock()
	defer w.mu.RUnlock()
	if age, found := w.search(f, w.count, func(uint32) bool { return true }); found {
		return w.place(age), true
	}
	return 0, false
}

func (w *window) place(age uint32) place {
	number := w.number(age)
	s := w.stretches[sort.Search(len(w.stretches), func(i int) bool { return w.stretches[i].number > number })-1]
	return s.place + place(number-s.number)
}

// A match is a transaction of the window with the fingerprint at an index of a list.
type match struct {
	number uint64
	index  int
}

// matches returns all that there are. The window is far larger than the processor's caches,
// so it follows many lists in step: reads that do not depend on each other overlap.
func (w *window) matches(list []fingerprint) (found []match) {
	type cursor struct {
		index, age uint32
		link       link
	}
	var buffer [lookAhead]cursor
	for start := 0; start < len(list); start += lookAhead {
		cursors := buffer[:min(lookAhead, len(list)-start)]
		for i := range cursors {
			cursors[i].index, cursors[i].age = uint32(start+i), w.newest(list[start+i].hash)
		}
		for len(cursors) > 0 {
			live := 0
			for i := range cursors {
				if cursors[live].index, cursors[live].age = cursors[i].index, cursors[i].age; cursors[i].age < w.count {
					live++
				}
			}
			cursors = cursors[:live]
			for i := range cursors {
				cursors[i].link = *w.at(cursors[i].age)
			}
			for i := range cursors {
				c := &cursors[i]
				if w.holds(&c.link, list[c.index]) {
					found = append(found, match{w.number(c.age), int(c.index)})
				}
				c.age = w.older(&c.link, c.age)
			}
		}
	}
	return found
}

// add takes in the next transaction, and lets the oldest go if the window is full.
func (w *window) add(f fingerprint, at place) {
	if w.count < w.size {
		w.grow()
	}
	w.push(f)
	number, last := w.number(0), len(w.stretches)-1
	if last < 0 || w.stretches[last].place+place(number-w.stretches[last].number) != at {
		w.stretches = append(w.stretches, stretch{number, at})
	}
	if len(w.stretches) > 1 && w.stretches[1].number <= w.first() {
		w.stretches = w.stretches[1:]
	}
}

func (w *window) push(f fingerprint) {
	gap := w.newest(f.hash) + 1
	if w.count = min(w.count+1, w.size); gap >= w.count {
		gap = 0
	}
	w.added++
	w.buckets[f.hash&w.mask()] = uint32(w.added)
	w.ring[w.next/ringChunk][w.next%ringChunk] = link{f.tag, f.hash&^w.mask() | gap}
	if w.next++; w.next == w.size {
		w.next = 0
	}
}

// grow makes room for one more, in a window that is not full.
func (w *window) grow() {
	count := w.count
	if count%ringChunk == 0 {
		w.ring = append(w.ring, new([ringChunk]link))
	}
	if int(count) < len(w.buckets) {
		return
	}
	// Each link becomes a whole fingerprint again, and is pushed to where it is.
	for bucket := range uint32(len(w.buckets)) {
		for age := w.newest(bucket); age < count; {
			l := w.at(age)
			age, l.hash = w.older(l, age), l.hash&^w.mask()|bucket
		}
	}
	w.buckets, w.next, w.count, w.added = make([]uint32, 2*len(w.buckets)), 0, 0, 0
	for position := range count {
		w.push(fingerprint(w.ring[position/ringChunk][position%ringChunk]))
	}
}
