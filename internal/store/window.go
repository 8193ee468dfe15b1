package store

import (
	"hash/maphash"
	"iter"
	"slices"
	"sort"
	"sync"

	"github.com/coincide-bft/coincide/chain"
)

// A fingerprint stands for an id in memory, in 95 bits.
type fingerprint struct {
	tag  [2]uint32
	hash uint32 // even; its low bits choose a bucket
}

// secretFingerprints returns a function with random keys, so that nobody can aim ids at
// one bucket, or at the fingerprint of another.
func secretFingerprints() func(chain.Hash) fingerprint {
	first, second := maphash.MakeSeed(), maphash.MakeSeed()
	return func(id chain.Hash) fingerprint {
		tag := maphash.Bytes(first, id[:])
		return fingerprint{[2]uint32{uint32(tag), uint32(tag >> 32)}, uint32(maphash.Bytes(second, id[:])) &^ 1}
	}
}

// bits returns the fingerprint's bits in a bucket's filter.
func (f fingerprint) bits() uint16 {
	return 1<<(f.tag[0]&15) | 1<<(f.tag[0]>>4&15) | 1<<(f.tag[0]>>8&15)
}

// A link is a fingerprint in a bucket's list. The low bits of its hash, which the bucket
// implies, say instead how much older the next in the list is, or are 0 at its end.
type link fingerprint

// A bucket starts a list, and has Bloom filters that spare most look-ups the walk along it.
// A lap is a run of twice as many transactions as there are buckets, so the window lies
// within two laps.
type bucket struct {
	added   uint32    // the low bits of window.added, just after its newest was
	filters [2]uint16 // of its transactions in that one's lap, and in the lap before
}

func (b *bucket) mayHold(bits uint16) bool {
	return b.filters[0]&bits == bits || b.filters[1]&bits == bits
}

// A stretch is a run of transactions with consecutive numbers and places.
type stretch struct {
	number uint64 // of the first
	place  place
}

const (
	ringChunk  = 1 << 10 // links by which the ring grows
	minBuckets = 1 << 5
	lookAhead  = 1 << 8 // look-ups that are prefetched at once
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
	buckets   []bucket // a power of two, and at least half of count
	stretches []stretch
}

// newWindow returns a window that starts at transaction number first, with buckets for
// expected transactions.
func newWindow(size int, first uint64, expected int, fingerprint func(chain.Hash) fingerprint) *window {
	buckets := minBuckets
	for 2*buckets < expected {
		buckets *= 2
	}
	return &window{size: uint32(size), fingerprint: fingerprint, base: first, buckets: make([]bucket, buckets)}
}

func (w *window) mask() uint32               { return uint32(2*len(w.buckets) - 1) }
func (w *window) bucket(hash uint32) *bucket { return &w.buckets[hash&w.mask()/2] }
func (w *window) number(age uint32) uint64   { return w.base + w.added - 1 - uint64(age) }
func (w *window) first() uint64              { return w.base + w.added - uint64(w.count) }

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
func (w *window) newest(b *bucket) uint32 { return uint32(w.added) - b.added }

// older returns the age of what follows a link: count or more if nothing does.
func (w *window) older(l *link, age uint32) uint32 {
	gap := l.hash & w.mask()
	if gap == 0 {
		gap = w.count
	}
	return age + gap
}

// search returns the age of the newest transaction, among the latest so many, that has the
// fingerprint and is accepted.
func (w *window) search(f fingerprint, among uint32, accept func(age uint32) bool) (age uint32, found bool) {
	b := w.bucket(f.hash)
	if !b.mayHold(f.bits()) {
		return 0, false
	}
	for age = w.newest(b); age < min(among, w.count); age = w.older(w.at(age), age) {
		if l := w.at(age); l.tag == f.tag && (l.hash^f.hash)&^w.mask() == 0 && accept(age) {
			return age, true
		}
	}
	return 0, false
}

// prefetch reads what searches for up to lookAhead fingerprints will, a step of each in turn.
// The window is far larger than the processor's caches, and reads that do not depend on each
// other overlap.
func (w *window) prefetch(some []fingerprint) {
	var buckets [lookAhead]bucket
	for i := range some {
		buckets[i] = *w.bucket(some[i].hash)
	}
	ages := make([]uint32, 0, lookAhead)
	for i := range some {
		if buckets[i].mayHold(some[i].bits()) {
			ages = append(ages, w.newest(&buckets[i]))
		}
	}
	var links [lookAhead]link
	for len(ages) > 0 {
		ages = slices.DeleteFunc(ages, func(age uint32) bool { return age >= w.count })
		for i, age := range ages {
			links[i] = *w.at(age)
		}
		for i, age := range ages {
			ages[i] = w.older(&links[i], age)
		}
	}
}

// prefetched ranges over a list, each part of which it prefetches first.
func (w *window) prefetched(list []fingerprint) iter.Seq2[int, fingerprint] {
	return func(yield func(int, fingerprint) bool) {
		for i, f := range list {
			if i%lookAhead == 0 {
				w.prefetch(list[i:min(i+lookAhead, len(list))])
			}
			if !yield(i, f) {
				return
			}
		}
	}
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

// matches returns all that there are.
func (w *window) matches(list []fingerprint) (found []match) {
	for i, f := range w.prefetched(list) {
		w.search(f, w.count, func(age uint32) bool {
			found = append(found, match{w.number(age), i})
			return false
		})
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
	b := w.bucket(f.hash)
	gap := w.newest(b) + 1
	if w.count = min(w.count+1, w.size); gap >= w.count {
		gap = 0
	}
	w.added++
	if gap == 0 {
		b.filters = [2]uint16{}
	} else if b.added&^w.mask() != uint32(w.added)&^w.mask() {
		b.filters = [2]uint16{0, b.filters[0]}
	}
	b.added, b.filters[0] = uint32(w.added), b.filters[0]|f.bits()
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
	if count <= w.mask() {
		return
	}
	// Each link becomes a whole fingerprint again, and is pushed to where it is.
	for i := range w.buckets {
		for age := w.newest(&w.buckets[i]); age < count; {
			l := w.at(age)
			age, l.hash = w.older(l, age), l.hash&^w.mask()|uint32(2*i)
		}
	}
	w.buckets, w.next, w.count, w.added = make([]bucket, 2*len(w.buckets)), 0, 0, 0
	for position := range count {
		w.push(fingerprint(w.ring[position/ringChunk][position%ringChunk]))
	}
}
