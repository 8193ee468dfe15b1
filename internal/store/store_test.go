package store

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

func TestNewStoreIsEmptyAndRecovering(t *testing.T) {
	s := newMaker(t, 8).open(t, vfs.NewMem(), Options{})
	defer s.Close()
	if got := recovered(t, s); !reflect.DeepEqual(got, record.Recovered{Guard: record.Guard{Recovering: true}}) {
		t.Errorf("recovered %+v", got)
	}
	if s.Height() != 0 || s.Oldest() != 1 {
		t.Errorf("height %d, oldest %d", s.Height(), s.Oldest())
	}
	for height := range uint64(2) {
		if _, err := s.Block(height); !errors.Is(err, ErrNotFound) {
			t.Errorf("block %d: %v", height, err)
		}
	}
	if _, err := s.Locate(tx(1).ID()); !errors.Is(err, ErrNoIndex) {
		t.Errorf("Locate: %v", err)
	}
}

func TestRecoverHasWhatIsNotFinal(t *testing.T) {
	m, files := newMaker(t, 8), vfs.NewMem()
	s := m.open(t, files, Options{})
	final, dropped, waiting := m.batch(1), m.batch(2), m.batch(3)
	body, block := chain.Body{Batches: []chain.Hash{waiting.ID()}}, m.block(1, final)
	third, second := m.votes(3, 1), m.votes(2, 2, 3)
	check(t, s.Commit(
		record.Write{Batches: []*chain.Batch{final, dropped, waiting}, Height: 1, Votes: m.votes(1, 1), Bodies: []chain.Body{block.Body()}},
		record.Write{Height: 3, Votes: third}, record.Write{Height: 2, Votes: second, Bodies: []chain.Body{body, body}},
	))
	check(t, s.Close())
	s = m.open(t, files, Options{})
	check(t, s.Commit(
		record.Write{Block: block, State: []byte("one"), Drop: []chain.Hash{dropped.ID(), final.ID(), {1}}, Guard: &record.Guard{SilentThrough: 9}},
		record.Write{Batches: []*chain.Batch{final}, Height: 1, Votes: m.votes(1, 4)}, // both too late
		record.Write{Height: 2, Bodies: []chain.Body{body}},
	))
	want := record.Recovered{
		State: []byte("one"), Votes: []chain.Vote{third[0].Vote(), second[0].Vote(), second[1].Vote()},
		Bodies: []chain.Body{body}, Batches: []*chain.Batch{waiting}, Guard: record.Guard{SilentThrough: 9},
	}
	for range 2 {
		if got := recovered(t, s); !reflect.DeepEqual(got, want) {
			t.Errorf("recovered %+v\nwant %+v", got, want)
		}
		wantBlocks(t, s, block)
		check(t, s.db.scan(kindVote.key(), kindVote.key(2), func(key, _ []byte) error { return fmt.Errorf("vote %x outlived its height", key) }))
		check(t, s.Close())
		s = m.open(t, files, Options{})
	}
	check(t, s.Close())
}

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSyncTo
}

func TestSyncsAndCopies(t *testing.T) {
	var syncs atomic.Int64
	m := newMaker(t, 8)
	s, err := Open(testDir, Options{Genesis: m.genesis, FS: errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if isSync(op) {
			syncs.Add(1)
		}
		return nil
	}))})
	check(t, err)
	defer s.Close()
	large := func(n byte) []*chain.Batch {
		return []*chain.Batch{m.batchOf(chain.NewTx(bytes.Repeat([]byte{n}, 2*smallAppend)))}
	}
	check(t, s.Commit(record.Write{Batches: large(0)}))
	held, bodies := large(1), []chain.Body{{Payload: []byte("p")}}
	for _, c := range []struct {
		name  string
		write record.Write
		syncs int64
	}{
		{"votes", record.Write{Height: 1, Votes: m.votes(1, 1, 2), Bodies: bodies}, 1},
		{"a small batch", record.Write{Batches: []*chain.Batch{m.batch(1)}}, 1},
		{"a large batch", record.Write{Batches: held}, 2},
		{"what is there already", record.Write{Batches: held, Height: 1, Bodies: bodies}, 0},
		{"a block of a batch that is there", record.Write{Block: m.block(1, held...)}, 1},
		{"a small block", record.Write{Block: m.block(2, m.batch(2))}, 1},
	} {
		before := syncs.Load()
		check(t, s.Commit(c.write))
		if got := syncs.Load() - before; got != c.syncs {
			t.Errorf("%s: %d syncs, want %d", c.name, got, c.syncs)
		}
	}
	if size := s.durable.Load().Bytes; size > 5*smallAppend {
		t.Errorf("blocks/ has %d bytes, so a batch is there twice", size)
	}
}

func TestReadersSeeNothingBeforeTheSync(t *testing.T) {
	var hold atomic.Bool
	reached, release := make(chan struct{}), make(chan struct{})
	m := newMaker(t, 8)
	s := m.open(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if isSync(op) && strings.HasSuffix(op.Path, ".log") && hold.Swap(false) {
			close(reached)
			<-release
		}
		return nil
	})), Options{})
	defer s.Close()
	visible := func() [4]bool {
		_, recent := s.Recent(tx(1).ID())
		_, digest := s.Digest(0)
		_, err := s.Block(1)
		return [4]bool{s.Height() == 1, recent, digest, err == nil}
	}
	hold.Store(true)
	done := make(chan error)
	go func() { done <- s.Commit(record.Write{Block: m.block(1, m.batch(1)), Digest: &chain.Checkpoint{}}) }()
	<-reached
	before := visible()
	close(release)
	check(t, <-done)
	if after := visible(); before != [4]bool{} || after != [4]bool{true, true, true, true} {
		t.Errorf("height, Recent, Digest and Block: %v before the sync, %v after it", before, after)
	}
}

func TestWrongHeightFailsTheWholeCommit(t *testing.T) {
	m, files := newMaker(t, 8), vfs.NewMem()
	s := m.open(t, files, Options{})
	err := s.Commit(record.Write{Block: m.block(1, m.batch(1))}, record.Write{Block: m.block(3)})
	if err == nil || s.Commit(record.Write{Guard: &record.Guard{}}) == nil || s.Height() != 0 {
		t.Fatalf("error %v, height %d", err, s.Height())
	}
	check(t, s.Close())
	s = m.open(t, files, Options{})
	defer s.Close()
	if _, ok := s.Recent(tx(1).ID()); ok || s.Height() != 0 {
		t.Errorf("half of the commit took effect")
	}
}

func TestLatestDigestsAreKept(t *testing.T) {
	m, files := newMaker(t, 8), vfs.NewMem()
	s := m.open(t, files, Options{})
	digest := func(height int) record.Write {
		return record.Write{Digest: &chain.Checkpoint{Height: uint64(height), Hash: tx(height).ID()}}
	}
	for height := range 12 {
		check(t, s.Commit(digest(height)))
	}
	check(t, s.Commit(digest(12), digest(7), digest(3))) // the last two from a replay
	check(t, s.Close())
	s = m.open(t, files, Options{})
	defer s.Close()
	for height := range 14 {
		got, ok := s.Digest(uint64(height))
		if want := height >= 12-m.genesis.Limits.DigestLag && height <= 12; ok != want || ok && got != tx(height).ID() {
			t.Errorf("digest %d: %v, %v", height, got, ok)
		}
	}
}

func TestEvidenceIsBounded(t *testing.T) {
	m, files := newMaker(t, 8), vfs.NewMem()
	against := func(epoch uint64, signer, from, to int) (all []chain.Evidence) {
		for height := from; height < to; height++ {
			all = append(all, chain.Evidence{Epoch: epoch, Slot: chain.Slot{Height: uint64(height)}, Equivocator: chain.Equivocator{Signer: signer}})
		}
		return all
	}
	s := m.open(t, files, Options{})
	check(t, s.Commit(record.Write{Evidence: against(0, 1, 0, 10)}, record.Write{Evidence: against(0, 1, 0, 10)}))
	check(t, s.Close())
	s = m.open(t, files, Options{})
	defer s.Close()
	check(t, s.Commit(record.Write{Evidence: against(0, 1, 5, 40)}, record.Write{Evidence: against(0, 2, 0, 1)}, record.Write{Evidence: against(1, 1, 0, 1)}))
	got, err := s.Evidence()
	check(t, err)
	if want := append(append(against(0, 1, 0, 16), against(0, 2, 0, 1)...), against(1, 1, 0, 1)...); !reflect.DeepEqual(got, want) {
		t.Errorf("kept %d: %+v", len(got), got)
	}
}

func TestOpenRefusesOtherData(t *testing.T) {
	m := newMaker(t, 8)
	other := newMaker(t, 9).genesis.ID().String()
	for _, c := range []struct{ old, replacement, want string }{
		{m.genesis.ID().String(), other, "of chain " + other + ", but the genesis is of chain " + m.genesis.ID().String()},
		{"store 1\nchain", "store 2\nfuture", "format version 2, and this release reads version 1"},
		{"coincide", "???", "FORMAT is damaged"},
	} {
		files := vfs.NewMem()
		check(t, m.open(t, files, Options{}).Close())
		edit(t, files, testDir+"/FORMAT", func(text []byte) []byte { return bytes.Replace(text, []byte(c.old), []byte(c.replacement), 1) })
		for range 2 { // a refusal releases the lock
			if _, err := m.tryOpen(files, Options{}); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		}
	}
}

// TestLock runs itself as the other process.
func TestLock(t *testing.T) {
	const holderEnv = "COINCIDE_TEST_HOLD_STORE"
	o := Options{Genesis: newMaker(t, 8).genesis}
	if dir := os.Getenv(holderEnv); dir != "" {
		s, err := Open(dir, o)
		check(t, err)
		defer s.Close()
		alias := dir + "-alias"
		check(t, os.Symlink(dir, alias))
		for _, name := range []string{dir, alias} {
			if _, err := Open(name, o); !errors.Is(err, ErrLocked) {
				t.Fatalf("a second opener in one process got %v", err)
			}
		}
		fmt.Println("holding")
		_, err = io.ReadAll(os.Stdin)
		check(t, err)
		return
	}
	dir := filepath.Join(t.TempDir(), "data")
	holder := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestLock$")
	holder.Env = append(os.Environ(), holderEnv+"="+dir, "GORACE=atexit_sleep_ms=0")
	in, err := holder.StdinPipe()
	check(t, err)
	out, err := holder.StdoutPipe()
	check(t, err)
	check(t, holder.Start())
	if line, _ := bufio.NewReader(out).ReadString('\n'); line != "holding\n" {
		t.Errorf("the other process said %q", line)
	}
	if _, err := Open(dir, o); !errors.Is(err, ErrLocked) {
		t.Errorf("a second process got %v", err)
	}
	check(t, errors.Join(in.Close(), holder.Wait()))
	s, err := Open(dir, o)
	check(t, err)
	check(t, s.Close())
}

func TestReadersBesideCommitsPruningAndClose(t *testing.T) {
	const each = 40
	m := newMaker(t, 100)
	s := m.open(t, vfs.NewMem(), Options{Index: true, Keep: 20})
	m.grow(t, s, 1, each)
	var readers sync.WaitGroup
	for _, back := range []uint64{0, 5, 20} {
		readers.Go(func() {
			for {
				height := s.Height() - min(s.Height()-1, back)
				_, err := s.Block(height)
				at, missed := s.Locate(tx(int(height-1) * each).ID())
				if errors.Is(err, ErrClosed) || errors.Is(missed, ErrClosed) {
					return
				}
				if pruned := height < s.Oldest(); !pruned && (err != nil || at != Location{Height: height}) || pruned && errors.Is(err, ErrDamaged) {
					t.Errorf("block %d: %v; its first transaction: %v, %v", height, err, at, missed)
					return
				}
			}
		})
	}
	for s.Oldest() < 30 && !t.Failed() {
		m.grow(t, s, 1, each)
		s.Applied(s.Height())
	}
	check(t, errors.Join(s.Close(), s.Close()))
	readers.Wait()
	if err := s.Commit(record.Write{}); !errors.Is(err, ErrClosed) {
		t.Errorf("Commit after Close: %v", err)
	}
}
