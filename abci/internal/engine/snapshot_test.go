package engine

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

var writeFixture = flag.Bool("write-fixture", false, "make testdata/snapshot1, which must never change once it is released")

// ownPart is the length of a snapshot's last two frames: the application's description, and its chunk.
const ownPart = 1 + 4 + 1 + 32

// snapshotAt5 has the application's snapshot of height 3, and two blocks.
func snapshotAt5(t testing.TB) ([]byte, chain.Hash) {
	app := newHasher()
	e := openEngine(t, app)
	if must(apply(e, 2)); must(e.Snapshot(t.Context())) != nil {
		t.Error("there is a snapshot before the application has one")
	}
	digest := must(apply(e, 5))
	write := must(e.Snapshot(t.Context()))
	app.retain = 7 // pruning must wait for it
	must(apply(e, 7))
	var snapshot bytes.Buffer
	check(write(&snapshot))
	if must(apply(e, 8)); e.Store.Head().Base != 7 {
		t.Errorf("after the snapshot, the store has %+v", e.Store.Head())
	}
	return snapshot.Bytes(), digest
}

func TestRestore(t *testing.T) {
	snapshot, digest := snapshotAt5(t)
	if *writeFixture {
		check(os.WriteFile("testdata/snapshot1", append(digest[:], snapshot...), 0o600))
	}
	if stored := must(os.ReadFile("testdata/snapshot1")); !bytes.Equal(stored, append(digest[:], snapshot...)) {
		t.Error("the digest or the snapshot is not that of format 1")
	}
	next := must(apply(openEngine(t, newHasher()), 6))
	for height, want := range map[uint64]string{0: "offer 4 commit 5 commit", 2: "has not started", 3: "4 commit 5 commit", 4: "5 commit"} {
		app := newHasher()
		e := openEngine(t, app)
		must(apply(e, height))
		app.calls = nil
		err := e.Restore(t.Context(), 11, digest, bytes.NewReader(snapshot))
		if got := strings.Join(app.calls, " "); got != want && (got != "" || !strings.Contains(fmt.Sprint(err), want)) {
			t.Errorf("from height %d: want %q, got %q and %v", height, want, got, err)
		}
		if err == nil && (e.Store.Head().ChainHeight != 11 || must(apply(e, 6)) != next) {
			t.Errorf("from height %d it does not follow the chain", height)
		}
	}
}

// Only the application can check its description of a snapshot and the chunks, which come last.
func TestAFalseSnapshotIsRefusedBeforeTheApplicationSeesIt(t *testing.T) {
	snapshot, digest := snapshotAt5(t)
	app := newHasher()
	e := openEngine(t, app)
	for i := range len(snapshot) - ownPart {
		spoilt := bytes.Clone(snapshot)
		spoilt[i] ^= 1
		if e.Restore(t.Context(), 10, digest, bytes.NewReader(snapshot[:i])) == nil {
			t.Fatalf("its first %d bytes pass", i)
		}
		// A change may be to what the digest covers by other means, and so be undone.
		if base, _, err := e.readHistory(bufio.NewReader(bytes.NewReader(spoilt)), digest, io.Discard); err == nil {
			if sound, _ := readState(bufio.NewReader(bytes.NewReader(snapshot))); !bytes.Equal(base.Encode(), sound.Encode()) {
				t.Fatalf("a change to byte %d passes", i)
			}
		} else if e.Restore(t.Context(), 10, digest, bytes.NewReader(spoilt)) == nil {
			t.Fatalf("a change to byte %d is restored", i)
		}
	}
	if err := e.Restore(t.Context(), 10, chain.Hash{1}, bytes.NewReader(snapshot)); err == nil || len(app.calls) > 0 {
		t.Fatalf("another chain's gives %v, and the application has had %q", err, app.calls)
	}
	spoilt := bytes.Clone(snapshot)
	spoilt[len(spoilt)-1] ^= 1
	err := e.Restore(t.Context(), 10, digest, bytes.NewReader(spoilt))
	if height, own, _ := e.Applied(t.Context()); !strings.Contains(fmt.Sprint(err), "REJECT_SNAPSHOT") || height != 0 || !own.IsZero() {
		t.Errorf("a false chunk gives %v, and leaves height %d", err, height)
	}
	check(e.Restore(t.Context(), 10, digest, bytes.NewReader(snapshot)))
}

// The input is a splice into a real snapshot. Given a whole one, the fuzzer spends a minute on each
// find, in trying to shorten what cannot be shortened.
func FuzzReadHistory(f *testing.F) {
	stored := must(os.ReadFile("testdata/snapshot1"))
	digest, snapshot := chain.Hash(stored), stored[len(chain.Hash{}):]
	f.Add(uint16(0), uint16(0), []byte{})
	for at := 0; at < len(snapshot); at += 50 {
		f.Add(uint16(at), uint16(1), []byte{0xff})
	}
	e := openEngine(f, newHasher())
	hashes := newHasher()
	must(apply(openEngine(f, hashes), 5))
	f.Fuzz(func(t *testing.T, at, cut uint16, insert []byte) {
		from := int(at) % len(snapshot)
		data := slices.Concat(snapshot[:from], insert, snapshot[min(from+int(cut), len(snapshot)):])
		base, _, err := e.readHistory(bufio.NewReader(bytes.NewReader(data)), digest, io.Discard)
		if err == nil && !bytes.Equal(base.Header.AppHash, hashes.hashes[base.Height()]) {
			t.Errorf("it trusts the app hash %X at height %d", base.Header.AppHash, base.Height())
		}
	})
}

// The input follows a true history, in place of the application's description and chunks.
func FuzzRestoreApplication(f *testing.F) {
	stored := must(os.ReadFile("testdata/snapshot1"))
	digest, snapshot := chain.Hash(stored), stored[len(chain.Hash{}):]
	history := snapshot[:len(snapshot)-ownPart]
	f.Add(snapshot[len(history):])
	f.Add([]byte{4, 8, 3, 24, 2, 0, 0}) // two empty chunks
	f.Fuzz(func(t *testing.T, own []byte) {
		e := openEngine(t, newHasher())
		err := e.Restore(t.Context(), 10, digest, bytes.NewReader(slices.Concat(history, own)))
		if height, got, _ := e.Applied(t.Context()); err == nil && (height != 10 || got != digest) || err != nil && height != 0 {
			t.Errorf("it gives %v, and leaves height %d with the digest %v", err, height, got)
		}
	})
}
