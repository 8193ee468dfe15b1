package store

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"pgregory.net/rapid"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// fewFingerprints gives all ids one of so many fingerprints, of which some share a bucket.
func fewFingerprints(count int) func(chain.Hash) fingerprint {
	return func(id chain.Hash) fingerprint {
		n := uint32(int(id[0]) % count)
		return fingerprint{tag: [2]uint32{n % 2}, hash: n / 2 * 16}
	}
}

func TestRepeatsAreExactWhenFingerprintsCollide(t *testing.T) {
	seeded(t, 30, func(t *rapid.T) {
		size := rapid.IntRange(1, 80).Draw(t, "window")
		weak := fewFingerprints(rapid.SampledFrom([]int{1, 3, 40}).Draw(t, "fingerprints"))
		m := &model{maker: newMaker(t, size), files: vfs.NewCrashableMem(), naive: naiveWindow{size: size}, oldest: 1}
		for range 3 {
			m.reopen(t)
			check(t, m.store.fillWindow(weak))
			for range 3 {
				m.commitBlocks(t)
				m.prune(t)
			}
			m.files = m.files.CrashClone(vfs.CrashCloneCfg{})
			check(t, m.store.Close())
		}
	})
}

// The ring here spans several chunks and wraps, and the buckets double.
func TestLargeWindowMatchesAMap(t *testing.T) {
	const size, each = 2*ringChunk + 37, 500
	for name, fingerprints := range map[string]func(chain.Hash) fingerprint{"secret": secretFingerprints(), "colliding": fewFingerprints(256)} {
		m, random := newMaker(t, size), rand.New(rand.NewPCG(1, 2))
		s := m.open(t, vfs.NewMem(), Options{})
		check(t, s.fillWindow(fingerprints))
		last, places := map[int]int{}, []Location{}
		recent := func(n int) bool { number, seen := last[n]; return seen && len(places)-number <= size }
		for height := uint64(1); height <= 40; height++ {
			var numbers, want []int
			for index := range each {
				n := random.IntN(3 * size)
				if numbers = append(numbers, n); recent(n) {
					want = append(want, index)
				} else {
					last[n], places = len(places), append(places, Location{height, index})
				}
			}
			b := m.block(height, m.batch(numbers[:each/3]...), m.batch(numbers[each/3:]...))
			if check(t, s.Commit(record.Write{Block: b})); !slices.Equal(b.Repeats, want) {
				t.Fatalf("%s: block %d has the repeats %v, want %v", name, height, b.Repeats, want)
			}
		}
		for n := 0; n < 3*size && name == "secret"; n++ {
			if at, ok := s.Recent(tx(n).ID()); ok != recent(n) || ok && at != places[last[n]] {
				t.Fatalf("Recent(%d) = %v, %v; want %v, %v", n, at, ok, places[last[n]], recent(n))
			}
		}
		if fresh := len(places); fresh < 3*size || fresh > 30*each {
			t.Errorf("%d were not repeats, which tests too little", fresh)
		}
		if oldest := s.window.stretches[1].number; oldest <= s.window.start() {
			t.Errorf("places are kept from before transaction %d, and the window starts at %d", oldest, s.window.start())
		}
		check(t, s.Close())
	}
}

// Buckets count in 32 bits, which a busy node uses up in a day.
func TestWindowOutlastsItsCounter(t *testing.T) {
	const size = 50
	w := newWindow(size, 0, 0, secretFingerprints())
	for n := range 20 * size {
		if n == size {
			skipped := uint64(math.MaxUint32 - 3*w.mask() - 2) // whole laps
			w.added, w.stretches[0].number = w.added+skipped, skipped
			for i := range w.buckets {
				if w.buckets[i].added != 0 {
					w.buckets[i].added += uint32(skipped)
				}
			}
		}
		w.add(w.fingerprint(tx(n).ID()), place(n))
		for asked := max(0, n-2*size); asked <= n+1; asked++ {
			want := asked <= n && asked > n-size
			if at, ok := w.find(tx(asked).ID()); ok != want || ok && at != place(asked) {
				t.Fatalf("after %d, %d gives %v, %v", n, asked, at, ok)
			}
		}
	}
}

func TestEveryBitOfAFingerprintCounts(t *testing.T) {
	flipped := func(id chain.Hash) fingerprint { // id[0] names a bit to set, from 1
		var words [4]uint32
		words[(id[0]+31)/32] = 1 << (id[0] % 32)
		return fingerprint{[2]uint32{words[1], words[2]}, words[3]}
	}
	w, other := newWindow(1000, 0, 0, flipped), secretFingerprints()
	w.add(flipped(chain.Hash{}), 0)
	for n := range 999 {
		w.add(other(tx(n).ID()), place(n+1))
	}
	for bit := range byte(97) {
		if _, found := w.find(chain.Hash{bit}); found != (bit == 0) && flipped(chain.Hash{bit}).hash%2 == 0 {
			t.Errorf("with bit %d changed, found is %v", bit, found)
		}
	}
	if id := tx(1).ID(); other(id) == secretFingerprints()(id) {
		t.Error("two windows have the same keys")
	}
}

// watchIDs calls read before each read of ids/.
func watchIDs(files vfs.FS, read func() error) vfs.FS {
	return errorfs.Wrap(files, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileReadAt && strings.Contains(op.Path, "/"+idsDir+"/") {
			return read()
		}
		return nil
	}))
}

func TestRepeatsCostOnePassOverTheWindow(t *testing.T) {
	const size = 8 * confirmRead
	var reads atomic.Int64
	m := newMaker(t, size)
	s, err := Open(testDir, Options{Genesis: m.genesis, FS: watchIDs(vfs.NewMem(), func() error { reads.Add(1); return nil })})
	check(t, err)
	defer s.Close()
	m.grow(t, s, 4, size/2)
	s.Prefetch(m.batch(span(size, 2*size+7)...).TxIDs())
	if _, ok := s.Recent(tx(size).ID()); !ok || reads.Load() != 0 {
		t.Fatalf("found: %v; new transactions and a look-up took %d reads", ok, reads.Load())
	}
	var batches []*chain.Batch
	for _, n := range rand.New(rand.NewPCG(1, 2)).Perm(size) {
		batches = append(batches, m.batch(size+n, 2*size-1-n))
	}
	b := m.block(5, batches...)
	check(t, s.Commit(record.Write{Block: b}))
	if len(b.Repeats) != 2*size || reads.Load() != size/confirmRead {
		t.Errorf("%d repeats took %d reads", len(b.Repeats), reads.Load())
	}
}

// A node never guesses at a repeat: it makes the stored id again, or fails the write.
func TestRepeatOfADamagedID(t *testing.T) {
	id := tx(4).ID()
	for name, c := range map[string]struct {
		harm func(*Store, vfs.FS, *atomic.Bool)
		want error
	}{
		"its block is sound":   {func(*Store, vfs.FS, *atomic.Bool) {}, nil},
		"its block is damaged": {func(_ *Store, files vfs.FS, _ *atomic.Bool) { flip(t, files, blocksDir, tx(4).Bytes()) }, ErrDamaged},
		"its block is unlisted": {func(s *Store, _ vfs.FS, _ *atomic.Bool) {
			check(t, s.db.pebble.Delete(kindBlock.key(1), nil))
		}, ErrDamaged},
		"its block is pruned": {func(s *Store, _ vfs.FS, _ *atomic.Bool) { check(t, s.forget(1, 2)) }, ErrDamaged},
		"the disk refuses":    {func(_ *Store, _ vfs.FS, refuse *atomic.Bool) { refuse.Store(true) }, syscall.EACCES},
	} {
		var refuse atomic.Bool
		m, files := newMaker(t, 1000), vfs.NewMem()
		s := m.open(t, watchIDs(files, func() error {
			if refuse.Load() {
				return syscall.EACCES
			}
			return nil
		}), Options{})
		m.grow(t, s, 3, 100)
		flip(t, files, idsDir, id[:])
		c.harm(s, files, &refuse)
		b := m.block(4, m.batch(500, 4, 5))
		err := s.Commit(record.Write{Block: b})
		rebuilt := bytes.Contains(readFile(t, files, testDir+"/ids/0000000000"), id[:])
		if !errors.Is(err, c.want) || rebuilt != (err == nil) || (s.Height() == 4) != (err == nil) || err == nil && !slices.Equal(b.Repeats, []int{1, 2}) {
			t.Errorf("%s: %v, at height %d with the repeats %v; rebuilt: %v", name, err, s.Height(), b.Repeats, rebuilt)
		}
		check(t, s.Close())
	}
}
