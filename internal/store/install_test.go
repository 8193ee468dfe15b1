package store

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"os"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/snapshot"
)

// extend commits the state's next block to each store, and returns it as the last has it.
func (m *maker) extend(t tester, state *chain.State, numbers []int, stores ...*Store) (b *chain.Block) {
	t.Helper()
	made := &chain.Block{Batches: []*chain.Batch{m.batch(numbers...)}, Certificate: m.block(1).Certificate}
	made.Header = state.Header(made.Body())
	check(t, state.Apply(made))
	var repeats []int
	for i, s := range stores {
		b = new(*made)
		if check(t, s.Commit(record.Write{Block: b, State: state.Encode()})); i > 0 && !slices.Equal(b.Repeats, repeats) {
			t.Fatalf("block %d has the repeats %v and %v", b.Height, repeats, b.Repeats)
		}
		repeats = b.Repeats
	}
	return b
}

func nodePartOf(t tester, s *Store, state *chain.State) []byte {
	t.Helper()
	var part bytes.Buffer
	check(t, s.WriteNodePart(&part, state, nil))
	return part.Bytes()
}

func makeSnapshot(t tester, s *Store, state *chain.State) *snapshot.Manifest {
	t.Helper()
	draft := s.snapshots.Begin(snapshot.Manifest{Block: state.Tip()})
	m, err := draft.Write(s.ctx, func(w io.Writer) error { return s.WriteNodePart(w, state, nil) }, nil)
	check(t, err)
	return m
}

func install(t tester, s *Store, from *snapshot.Folder, b *chain.Block) {
	t.Helper()
	d, err := s.snapshots.Download(from.Manifest(b.Height))
	check(t, err)
	for _, chunk := range d.Missing() {
		data, err := from.Chunk(b.Height, chunk)
		check(t, err)
		check(t, d.Put(chunk, data))
	}
	in, err := s.Prepare(d, []*chain.Block{b.Outline().Block(b.Batches)})
	check(t, err)
	check(t, s.Install(in, nil))
}

// The window may be shorter than a block, or overlap what the store had, or leave a gap of files.
func TestInstalledStoreGoesOnAsTheOriginal(t *testing.T) {
	seeded(t, 40, func(t *rapid.T) {
		m, files := newMaker(t, rapid.SampledFrom([]int{4, 150, 5000}).Draw(t, "window")), vfs.NewCrashableMem()
		original, s := m.open(t, vfs.NewMem(), Options{}), m.open(t, files, Options{})
		defer func() { check(t, errors.Join(original.Close(), s.Close())) }()
		state, made := chain.NewState(m.genesis), 0
		grow := func(least int, stores ...*Store) (b *chain.Block) {
			for range rapid.IntRange(least, 6).Draw(t, "blocks") {
				from := max(made-rapid.IntRange(0, 20).Draw(t, "repeats"), 0)
				made += rapid.IntRange(0, 200).Draw(t, "txs")
				b = m.extend(t, state, span(from, made), stores...)
			}
			return b
		}
		grow(0, original, s)
		b := grow(1, original)
		waiting, later := chain.NewBatch(chain.Hash{}, unsigned{m.keys}, 99, []chain.Tx{tx(-1)}, nil), m.votes(b.Height+1, 1)
		check(t, s.Commit(
			record.Write{Batches: []*chain.Batch{waiting}, Height: b.Height, Votes: m.votes(b.Height, 1)},
			record.Write{Height: b.Height + 1, Votes: later, Guard: &record.Guard{SilentThrough: 77}},
		))
		then, part := state.Clone(), nodePartOf(t, original, state)
		makeSnapshot(t, original, state)
		install(t, s, original.snapshots, b)
		if rapid.Bool().Draw(t, "power loss") {
			crashed := files.CrashClone(vfs.CrashCloneCfg{})
			check(t, s.Close())
			s = m.open(t, crashed, Options{Index: true})
		}
		got := recovered(t, s)
		if len(got.Batches) != 1 || len(got.Votes) != 1 || got.Votes[0].Height != b.Height+1 || got.Guard != (record.Guard{Recovering: true, SilentThrough: 77}) {
			t.Fatalf("recovered %+v", got)
		}
		if _, err := s.Block(b.Height - 1); b.Height > 1 && !errors.Is(err, ErrPruned) || s.Oldest() != b.Height {
			t.Fatalf("the block before: %v", err)
		}
		wantBlocks(t, s, b)
		for n := range made {
			want, wanted := original.Recent(tx(n).ID())
			if at, found := s.Recent(tx(n).ID()); at != want || found != wanted {
				t.Fatalf("transaction %d is at %v, want %v", n, at, want)
			}
		}
		grow(1, original, s)
		if !bytes.Equal(nodePartOf(t, s, then), part) || !bytes.Equal(nodePartOf(t, s, state), nodePartOf(t, original, state)) {
			t.Fatalf("the two stores make different snapshots")
		}
		check(t, s.Backup("/backup"))
		check(t, restore(s.ctx, folder{s.fs, "/backup", smallSizes}, folder{s.fs, "/restored", smallSizes}, m.genesis))
		restored, err := open("/restored", Options{FS: s.fs, Genesis: m.genesis}, smallSizes)
		check(t, err)
		defer restored.Close()
		if restored.snapshots.Manifest(b.Height) == nil {
			t.Fatalf("the backup lacks the snapshot")
		}
	})
}

func TestPruningLeavesWhatSnapshotsNeed(t *testing.T) {
	m := newMaker(t, 300)
	s, whole, state := m.open(t, vfs.NewMem(), Options{Snapshots: true}), m.open(t, vfs.NewMem(), Options{}), chain.NewState(m.genesis)
	defer s.Close()
	defer whole.Close()
	s.pruner.keep = 1
	states := []*chain.State{nil}
	for i := range 20 {
		m.extend(t, state, span(i*100, i*100+100), s, whole)
		states = append(states, state.Clone())
	}
	for _, step := range []struct{ applied, snapshot, oldest uint64 }{{8, 8, 8}, {10, 10, 8}, {12, 12, 10}, {20, 0, 10}} {
		s.Applied(step.applied)
		if catchUp(t, s.prune); step.snapshot != 0 {
			if at := states[step.snapshot]; makeSnapshot(t, s, at).Hash() != makeSnapshot(t, whole, at).Hash() {
				t.Errorf("pruning has changed the snapshot at %d", step.snapshot)
			}
		}
		if catchUp(t, s.prune); s.Oldest() != step.oldest {
			t.Errorf("%+v: the oldest block is %d", step, s.Oldest())
		}
	}
	s.pruner.snapshots = false
	if catchUp(t, s.prune); s.Oldest() != 20 || len(s.snapshots.List()) > 0 {
		t.Errorf("with snapshots turned off, the oldest block is %d", s.Oldest())
	}
}

// snapshotFixture never changes. Block 6 holds the transactions 45 to 59, of which five are
// repeats; the window is 16; the digest after a block is the id of the transaction of that number.
const snapshotFixture = "testdata/snapshot1"

func openFixture(t tester) (*Store, *snapshot.Folder, *chain.Block) {
	t.Helper()
	var g chain.Genesis
	var b chain.Block
	for name, into := range map[string]any{"/genesis.json": &g, "/block.json": &b} {
		data, err := os.ReadFile(snapshotFixture + name)
		check(t, err)
		check(t, json.Unmarshal(data, into))
	}
	files := vfs.NewMem()
	_, err := vfs.Clone(vfs.Default, files, snapshotFixture, "/fixture")
	check(t, err)
	f, err := snapshot.Open(snapshot.Dir{FS: files, Path: "/fixture"}, 1, b.Height, slog.New(slog.DiscardHandler))
	check(t, err)
	s, err := Open(testDir, Options{FS: files, Genesis: &g})
	check(t, err)
	return s, f, &b
}

func TestSnapshotOfFormat1Opens(t *testing.T) {
	s, from, b := openFixture(t)
	defer s.Close()
	install(t, s, from, b)
	app, err := io.ReadAll(s.snapshots.App(s.snapshots.Manifest(6)))
	check(t, err)
	stored, err := s.Block(6)
	check(t, err)
	digest, _ := s.Digest(5)
	at, _ := s.Recent(tx(44).ID())
	_, older := s.Recent(tx(43).ID())
	if string(app) != "the application's state\n" || digest != tx(5).ID() || at != (Location{5, 9}) || older || !slices.Equal(stored.Repeats, span(0, 5)) {
		t.Errorf("%q, the digest %v, a transaction at %v, the repeats %v", app, digest, at, stored.Repeats)
	}
	if stored.ChainTime != b.ChainTime || b.ChainTime == 0 {
		t.Errorf("the time is %d, want %d", stored.ChainTime, b.ChainTime)
	}
}

func fixturePart(t tester) (*Store, *snapshot.Manifest, []byte, []*chain.Block) {
	t.Helper()
	s, from, b := openFixture(t)
	part, err := from.Chunk(b.Height, 0)
	check(t, err)
	return s, from.Manifest(b.Height), part, []*chain.Block{b}
}

func TestNodePartThatDoesNotFitIsRefused(t *testing.T) {
	s, m, part, blocks := fixturePart(t)
	defer s.Close()
	flipped := func(at int) []byte { data := slices.Clone(part); data[at] ^= 1; return data }
	otherMembers := *blocks[0]
	otherMembers.NextSet[0]++
	renamed := *m
	renamed.Block.Hash = otherMembers.Hash()
	for name, c := range map[string]struct {
		m      *snapshot.Manifest
		part   []byte
		blocks []*chain.Block
	}{
		"no block":        {m, part, nil},
		"another block":   {m, part, []*chain.Block{&otherMembers}},
		"another digest":  {&snapshot.Manifest{Block: m.Block}, part, blocks},
		"another tip":     {m, flipped(20), blocks},
		"other members":   {&renamed, bytes.Replace(part, m.Block.Hash[:], renamed.Block.Hash[:], 1), []*chain.Block{&otherMembers}},
		"another id":      {m, flipped(len(part) - 9), blocks},
		"a huge state":    {m, flipped(0), blocks},
		"one byte more":   {m, append(slices.Clone(part), 0), blocks},
		"one byte less":   {m, part[:len(part)-1], blocks},
		"nothing but one": {m, part[:1], blocks},
	} {
		if _, err := s.prepare(c.m, bytes.NewReader(c.part), c.blocks); !errors.Is(err, ErrUnfit) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzNodePart(f *testing.F) {
	s, m, part, blocks := fixturePart(f)
	defer s.Close()
	f.Add(part)
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := s.prepare(m, bytes.NewReader(data), blocks); err == nil {
			if p := s.readNodePart(&partReader{from: bufio.NewReader(bytes.NewReader(data))}); p.state.Tip() != m.Block {
				t.Errorf("a part for %v passes", p.state.Tip())
			}
		} else if !errors.Is(err, ErrUnfit) {
			t.Error(err)
		}
	})
}
