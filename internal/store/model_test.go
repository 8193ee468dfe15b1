package store

import (
	"errors"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// naiveWindow is the rule for repeats, as plainly as it can be put.
type naiveWindow struct {
	size   int
	ids    []chain.Hash // of all that were not repeats
	places []Location
}

func (w *naiveWindow) admit(b *chain.Block) (repeats []int) {
	for index, tx := range b.AllTxs() {
		if _, ok := w.find(tx.ID(), w.size); ok {
			repeats = append(repeats, index)
		} else {
			w.ids, w.places = append(w.ids, tx.ID()), append(w.places, Location{b.Height, index})
		}
	}
	return repeats
}

func (w *naiveWindow) find(id chain.Hash, among int) (Location, bool) {
	for i := len(w.ids) - 1; i >= max(0, len(w.ids)-among); i-- {
		if w.ids[i] == id {
			return w.places[i], true
		}
	}
	return Location{}, false
}

// A model drives a store whose background jobs it runs itself.
type model struct {
	*maker
	files   *vfs.MemFS
	store   *Store
	naive   naiveWindow
	blocks  []*chain.Block
	waiting []*chain.Batch
	results map[uint64][]byte
	applied uint64
	oldest  uint64
}

const (
	modelTxs  = 90
	modelKeep = 2
)

func (m *model) reopen(t *rapid.T) {
	m.store = m.open(t, m.files, Options{})
	m.store.pruner.keep = modelKeep
	if rapid.Bool().Draw(t, "index") {
		check(t, m.store.openIndex())
		m.store.index.run = 25
	}
}

func (m *model) drawBatch(t *rapid.T) *chain.Batch {
	return m.batch(rapid.SliceOfN(rapid.IntRange(0, modelTxs-1), 0, 60).Draw(t, "txs")...)
}

func (m *model) commitBlocks(t *rapid.T) {
	var writes []record.Write
	for range rapid.IntRange(1, 3).Draw(t, "blocks") {
		taken := rapid.IntRange(0, len(m.waiting)).Draw(t, "waiting batches")
		b := m.block(uint64(len(m.blocks)+1), append(slices.Clone(m.waiting[:taken]), m.drawBatch(t), m.drawBatch(t))...)
		if rapid.IntRange(0, 9).Draw(t, "ends epoch") == 5 {
			m.endEpoch(b)
		}
		m.waiting, m.blocks, writes = m.waiting[taken:], append(m.blocks, b), append(writes, record.Write{Block: b})
	}
	foreseen, err := m.store.Repeats(writes[0].Block)
	check(t, err)
	check(t, m.store.Commit(writes...))
	if first := writes[0].Block; !slices.Equal(foreseen, first.Repeats) {
		t.Fatalf("block %d has the repeats %v, but %v were foreseen", first.Height, first.Repeats, foreseen)
	} else if _, err := m.store.Repeats(first); !errors.Is(err, ErrMovedOn) {
		t.Fatalf("the repeats of a stored block were foreseen, with the error %v", err)
	}
	m.commitResults(t, rapid.Uint64Range(1, uint64(len(m.blocks))).Draw(t, "results of"))
	for _, w := range writes {
		if want := m.naive.admit(w.Block); !slices.Equal(w.Block.Repeats, want) {
			t.Fatalf("block %d has the repeats %v, want %v", w.Block.Height, w.Block.Repeats, want)
		}
	}
}

func (m *model) commitResults(t *rapid.T, height uint64) {
	if m.results == nil {
		m.results = map[uint64][]byte{}
	}
	data := make([]byte, rapid.IntRange(0, 5000).Draw(t, "result bytes"))
	m.results[height] = record.EncodeResults([]*chain.Result{nil, {Code: uint32(len(m.blocks)), Data: data}})
	check(t, m.store.Commit(record.Write{Results: &record.Results{Height: height, Data: m.results[height]}}))
}

func (m *model) checkResults(t *rapid.T, height uint64) {
	got, err := m.store.Results(height)
	switch want := m.results[height]; {
	case height < m.oldest && got == nil && (err == nil || errors.Is(err, ErrPruned)):
	case height < m.oldest, err != nil, (got == nil) != (want == nil), got != nil && !slices.Equal(record.EncodeResults(got), want):
		t.Fatalf("the results of block %d are %v, %v", height, got, err)
	}
}

func (m *model) prune(t *rapid.T) {
	m.applied = rapid.Uint64Range(m.applied, uint64(len(m.blocks))).Draw(t, "applied")
	m.store.Applied(m.applied)
	catchUp(t, m.store.prune)
	m.oldest = max(m.oldest, 1+min(m.applied, uint64(max(0, len(m.blocks)-modelKeep))))
}

func (m *model) checkBlocks(t *rapid.T) {
	if m.store.Oldest() != m.oldest {
		t.Fatalf("oldest is %d, want %d", m.store.Oldest(), m.oldest)
	}
	for _, b := range m.blocks {
		if m.checkResults(t, b.Height); b.Height >= m.oldest || b.NewSet != nil {
			wantBlocks(t, m.store, b)
		} else if _, err := m.store.Block(b.Height); !errors.Is(err, ErrPruned) {
			t.Fatalf("pruned block %d: %v", b.Height, err)
		}
	}
	if got := recovered(t, m.store).Batches; !slices.EqualFunc(got, m.waiting, func(a, b *chain.Batch) bool { return a.ID() == b.ID() }) {
		t.Fatalf("%d batches wait, want %d", len(got), len(m.waiting))
	}
}

func (m *model) checkTxs(t *rapid.T) {
	for n := range modelTxs {
		id := tx(n).ID()
		want, recent := m.naive.find(id, m.naive.size)
		if got, ok := m.store.Recent(id); got != want || ok != recent {
			t.Fatalf("Recent(%d) = %v, %v; want %v, %v", n, got, ok, want, recent)
		}
		var wantErr error
		if want, _ = m.naive.find(id, len(m.naive.ids)); !recent && m.store.index == nil {
			want, wantErr = Location{}, ErrNoIndex
		} else if !recent && want.Height < m.oldest {
			want, wantErr = Location{}, ErrNotFound
		}
		if got, err := m.store.Locate(id); got != want || !errors.Is(err, wantErr) {
			t.Fatalf("Locate(%d) = %v, %v; want %v, %v", n, got, err, want, wantErr)
		}
	}
}

func (m *model) run(t *rapid.T) {
	for range 14 {
		switch rapid.SampledFrom([]string{"blocks", "prune", "index", "batch", "power loss", "restart"}).Draw(t, "step") {
		case "batch":
			m.waiting = append(m.waiting, m.drawBatch(t))
			check(t, m.store.Commit(record.Write{Batches: m.waiting}))
		case "prune":
			m.prune(t)
		case "index":
			if m.store.index != nil {
				catchUp(t, m.store.indexRun)
			}
		case "power loss":
			m.files = m.files.CrashClone(vfs.CrashCloneCfg{})
			fallthrough
		case "restart":
			check(t, m.store.Close())
			m.reopen(t)
		}
		if rapid.Bool().Draw(t, "then blocks") {
			m.commitBlocks(t)
		}
	}
	m.checkBlocks(t)
	m.checkTxs(t)
}

func TestStoreMatchesTheModel(t *testing.T) {
	seeded(t, 30, func(t *rapid.T) {
		size := rapid.IntRange(1, 70).Draw(t, "window")
		m := &model{maker: newMaker(t, size), files: vfs.NewCrashableMem(), naive: naiveWindow{size: size}, oldest: 1}
		m.reopen(t)
		defer func() { check(t, m.store.Close()) }()
		m.run(t)
	})
}

func TestPruningFreesTheDisk(t *testing.T) {
	m, files := newMaker(t, 200), vfs.NewMem()
	s := m.open(t, files, Options{Index: true, Keep: 3})
	defer s.Close()
	blocks := m.grow(t, s, 60, 50)
	s.Applied(40)
	eventually(t, "the applied blocks are pruned", func() bool { return s.Oldest() == 41 })
	s.Applied(60)
	eventually(t, "few files are left", func() bool {
		return s.Oldest() == 58 && len(filesIn(t, files, blocksDir, "")) <= 3 && len(filesIn(t, files, idsDir, "")) <= 4
	})
	wantBlocks(t, s, blocks[57:]...)
	if at, ok := s.Recent(tx(56 * 50).ID()); !ok || at.Height != 57 {
		t.Errorf("the window lost a pruned block's transaction: %v, %v", at, ok)
	}
}

func TestIndexIsBuiltWhenSwitchedOn(t *testing.T) {
	const each, count = 50, 10
	m, files := newMaker(t, 8), vfs.NewMem()
	s := m.open(t, files, Options{})
	m.grow(t, s, count, each)
	check(t, s.Close())
	for _, harm := range []func(){
		func() {},
		func() { check(t, files.Remove(filesIn(t, files, indexDir, ".sst")[0])) },
		func() {
			for _, table := range filesIn(t, files, indexDir, ".sst") {
				edit(t, files, table, func(data []byte) []byte { clear(data); return data })
			}
		},
	} {
		harm()
		s = m.open(t, files, Options{Index: true})
		eventually(t, "the index is built", func() bool { return s.index.upTo.Load() > each*count-smallSizes.generation })
		for n := range each * count {
			if at, err := s.Locate(tx(n).ID()); err != nil || at != (Location{uint64(n/each + 1), n % each}) {
				t.Fatalf("transaction %d: %v, %v", n, at, err)
			}
		}
		// An id that starts like a committed one is told apart by the stored id.
		lookalike := tx(3).ID()
		lookalike[31]++
		if at, err := s.Locate(lookalike); !errors.Is(err, ErrNotFound) {
			t.Errorf("a lookalike: %v, %v", at, err)
		}
		check(t, s.Close())
	}
}
