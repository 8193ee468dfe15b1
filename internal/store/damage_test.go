package store

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/durable"
	"github.com/coincide-bft/coincide/internal/record"
)

// settled returns a closed store whose blocks, of which the second has a repeat, are
// in the streams alone.
func settled(t *testing.T, m *maker) (*vfs.MemFS, []*chain.Block) {
	files := vfs.NewCrashableMem()
	s := m.open(t, files, Options{})
	defer s.Close()
	blocks := []*chain.Block{m.block(1, m.batch(1, 2)), m.block(2, m.batch(3), m.batch(2, 4)), m.block(3, m.batch(span(10, 1500)...))}
	for _, b := range blocks {
		check(t, s.Commit(record.Write{Block: b}))
	}
	return files, blocks
}

func peersCopy(b *chain.Block) *chain.Block {
	other := b.Outline().Block(b.Batches)
	other.Certificate = chain.Certificate{Step: chain.Decide, Votes: make([]chain.Endorsement, 2)}
	return other
}

func TestEveryFlippedByteIsNoticed(t *testing.T) {
	m := newMaker(t, 8)
	files, _ := settled(t, m)
	s := m.open(t, files, Options{})
	defer s.Close()
	first, err := s.blockEntry(1)
	check(t, err)
	second, err := s.blockEntry(2)
	check(t, err)
	sound := readFile(t, files, s.blocks.path(0))
	for at := first.Outline.Offset + uint64(first.Outline.Length); at < second.Outline.Offset+uint64(second.Outline.Length); at++ {
		check(t, s.blocks.overwrite([]byte{sound[at] ^ 1}, at))
		if _, err := s.Block(2); !errors.Is(err, ErrDamaged) || !strings.HasPrefix(err.Error(), "block 2: ") {
			t.Fatalf("with byte %d flipped: %v", at, err)
		}
		check(t, s.blocks.overwrite(sound[at:at+1], at))
	}
}

func TestMend(t *testing.T) {
	const first = testDir + "/blocks/0000000000"
	for name, harm := range map[string]func(vfs.FS){
		"a transaction": func(files vfs.FS) { flip(t, files, blocksDir, tx(4).Bytes()) },
		"the outline":   func(files vfs.FS) { flip(t, files, blocksDir, []byte("payload 2")) },
		"a cut file":    func(files vfs.FS) { edit(t, files, first, func(data []byte) []byte { return data[:700] }) },
		"a lost file":   func(files vfs.FS) { check(t, files.Remove(first)) },
	} {
		m := newMaker(t, 2000)
		files, blocks := settled(t, m)
		harm(files)
		s := m.open(t, files, Options{})
		if _, err := s.Block(2); !errors.Is(err, ErrDamaged) {
			t.Fatalf("%s: %v", name, err)
		}
		swapped := peersCopy(blocks[1])
		swapped.Batches = blocks[0].Batches
		if s.Replace(swapped) == nil || s.Replace(m.block(2)) == nil || s.Replace(m.block(4)) == nil {
			t.Errorf("%s: Replace took another block", name)
		}
		replacement := peersCopy(blocks[1])
		check(t, s.Replace(replacement))
		if !slices.Equal(replacement.Repeats, []int{1}) {
			t.Errorf("%s: the repeats are %v", name, replacement.Repeats)
		}
		wantBlocks(t, s, replacement)
		after := files.CrashClone(vfs.CrashCloneCfg{})
		check(t, s.Close())
		s = m.open(t, after, Options{})
		wantBlocks(t, s, replacement)
		check(t, s.Close())
	}
}

func TestDamagedIDsComeBackFromTheirBlock(t *testing.T) {
	m, id := newMaker(t, 2000), tx(4).ID()
	files, _ := settled(t, m)
	path := testDir + "/ids/0000000000"
	sound := readFile(t, files, path)
	for _, harm := range []func(){func() { flip(t, files, idsDir, id[:]) }, func() { check(t, files.Remove(path)) }} {
		harm()
		s := m.open(t, files, Options{})
		if at, ok := s.Recent(id); !ok || at != (Location{2, 2}) || !bytes.Equal(readFile(t, files, path), sound) {
			t.Errorf("Recent gave %v, %v, or the file is not as it was", at, ok)
		}
		check(t, s.Close())
	}
	flip(t, files, idsDir, id[:])
	flip(t, files, blocksDir, tx(4).Bytes())
	if _, err := m.tryOpen(files, Options{}); !errors.Is(err, ErrDamaged) {
		t.Errorf("with both damaged: %v", err)
	}
}

// voted returns a closed store with five commits of one vote each, all in the log.
func voted(t *testing.T, m *maker) vfs.FS {
	files := vfs.NewMem()
	s := m.open(t, files, Options{})
	defer s.Close()
	for n := range 5 {
		check(t, s.Commit(record.Write{Height: 1, Votes: m.votes(1, n), Guard: &record.Guard{}}))
	}
	return files
}

func TestCutLog(t *testing.T) {
	m, last := newMaker(t, 8), tx(4).ID()
	for _, synced := range []bool{false, true} {
		files := voted(t, m)
		edit(t, files, slices.Max(filesIn(t, files, recordsDir, ".log")), func(data []byte) []byte {
			before, _, _ := bytes.Cut(data, last[:])
			return before
		})
		if !synced { // a torn write, which the witness never heard of
			w, count, err := newFolder(files, testDir, smallSizes).openWitness()
			check(t, err)
			check(t, errors.Join(w.note(count-1), w.close()))
		}
		for range 2 {
			s := m.open(t, files, Options{})
			if r := recovered(t, s); len(r.Votes) != 4 || r.Guard.Recovering != synced {
				t.Errorf("synced %v: %d votes, %+v", synced, len(r.Votes), r.Guard)
			}
			check(t, s.Close())
		}
	}
}

func TestDamagedVotesAreAnError(t *testing.T) {
	m, value := newMaker(t, 8), tx(2).ID()
	for name, harm := range map[string]func(vfs.FS){
		"in the log": func(files vfs.FS) { flip(t, files, recordsDir, value[:]) },
		"in a table": func(files vfs.FS) {
			check(t, m.open(t, files, Options{}).Close())
			flip(t, files, recordsDir, value[:])
		},
		"a lost log":    func(files vfs.FS) { check(t, files.Remove(slices.Max(filesIn(t, files, recordsDir, ".log")))) },
		"a lost folder": func(files vfs.FS) { check(t, files.RemoveAll(testDir+"/"+recordsDir)) },
	} {
		files := voted(t, m)
		harm(files)
		for range 2 { // trying again does not make it go away
			if _, err := m.tryOpen(files, Options{}); !errors.Is(err, ErrDamaged) {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestDamagedWaitingBatchIsAnError(t *testing.T) {
	m := newMaker(t, 8)
	files := vfs.NewMem()
	s := m.open(t, files, Options{})
	defer s.Close()
	check(t, s.Commit(record.Write{Batches: []*chain.Batch{m.batch(1)}}))
	flip(t, files, blocksDir, tx(1).Bytes())
	if _, err := s.Recover(); !errors.Is(err, ErrDamaged) {
		t.Errorf("Recover: %v", err)
	}
}

func FuzzRecords(f *testing.F) {
	m := newMaker(f, 8)
	f.Add(blockEntry{blockFacts: blockFacts{FirstTx: 3}, repeats: []int{0, 1, 900}, results: extent{7, 8, 9}}.encode())
	f.Add(outlineRecord{[]extent{{1, 2, 3}}, m.endEpoch(m.block(1, m.batch(1))).Outline()}.encode())
	f.Add(appendEntries(nil, m.block(1, m.batch(1))))
	f.Add(appendFixed(nil, head{Height: 1}))
	f.Add([]byte("coincide store 1\nchain " + m.genesis.ID().String() + "\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if e, err := parseBlockEntry(data); err == nil {
			again, err := parseBlockEntry(e.encode())
			if err != nil || again.blockFacts != e.blockFacts || !slices.Equal(again.repeats, e.repeats) || !slices.IsSorted(e.repeats) {
				t.Errorf("%+v came back as %+v, %v", e, again, err)
			}
		}
		if r, err := parseOutlineRecord(data); err == nil && len(r.encode()) != len(data) {
			t.Errorf("an outline record of %d bytes is written with %d", len(data), len(r.encode()))
		}
		if h, err := parseFixed[head](data); err == nil && len(appendFixed(nil, h)) != len(data) {
			t.Errorf("a head was read from %d bytes", len(data))
		}
		if e := new(txEntry); parseEntry(data, e) && !bytes.HasPrefix(data, e.id[:]) {
			t.Errorf("the id %v is not in the entry", e.id)
		}
		if id, err := parseFormat(string(data)); err == nil && !bytes.Contains(bytes.ToLower(data), []byte(id.String())) {
			t.Errorf("the chain %v is not in the file", id)
		}
	})
}

// Wherever a byte of records/ is flipped, the votes are all there, or the node is told.
func TestNoFlippedByteLosesVotesSilently(t *testing.T) {
	m, sound := newMaker(t, 8), vfs.NewCrashableMem()
	for _, values := range [][]int{{1, 2}, {3, 4}} {
		s := m.open(t, sound, Options{})
		check(t, s.Commit(record.Write{Height: 1, Votes: m.votes(1, values[0]), Guard: &record.Guard{}}))
		check(t, s.db.pebble.Flush())
		check(t, s.Commit(record.Write{Height: 1, Votes: m.votes(1, values[1])}))
		check(t, s.Close())
	}
	// Pebble keeps a flushed log to write over, and could replay it until then.
	logs := filesIn(t, sound, recordsDir, ".log")
	for _, flushed := range logs[:len(logs)-1] {
		check(t, sound.Remove(flushed))
	}
	check(t, durable.SyncDir(sound, testDir+"/"+recordsDir))
	for _, path := range filesIn(t, sound, recordsDir, "") {
		for at := 3; at < len(readFile(t, sound, path)); at += 61 {
			files := sound.CrashClone(vfs.CrashCloneCfg{})
			edit(t, files, path, func(data []byte) []byte { data[at] ^= 0x10; return data })
			s, err := m.tryOpen(files, Options{})
			if err == nil {
				var r record.Recovered
				if r, err = s.Recover(); err == nil && len(r.Votes) != 4 && (len(r.Votes) != 3 || !r.Guard.Recovering) {
					t.Errorf("byte %d of %s: %d votes, %+v", at, path, len(r.Votes), r.Guard)
				}
				check(t, s.Close())
			}
			if err != nil && !errors.Is(err, ErrDamaged) {
				t.Errorf("byte %d of %s: %v", at, path, err)
			}
		}
	}
}
