package snapshot

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/durable"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func writes(data []byte) func(io.Writer) error {
	return func(w io.Writer) error { _, err := w.Write(data); return err }
}

func open(t testing.TB, files vfs.FS, tip uint64) *Folder {
	t.Helper()
	f, err := Open(Dir{files, "/snapshots"}, 1, tip, slog.New(slog.DiscardHandler))
	check(t, err)
	return f
}

func write(t testing.TB, f *Folder, height uint64, app []byte) *Manifest {
	t.Helper()
	m, err := f.Begin(Manifest{Block: chain.Checkpoint{Height: height}}).Write(t.Context(), writes([]byte("node")), writes(app))
	check(t, err)
	return m
}

func wantOwn(t *testing.T, f *Folder, want ...uint64) {
	t.Helper()
	var got []uint64
	for _, m := range slices.Backward(f.List()) {
		got = append(got, m.Block.Height)
	}
	names, err := f.dir.FS.List(f.dir.Path)
	if check(t, err); !slices.Equal(got, want) || len(names) != 3*len(want) {
		t.Fatalf("it has the snapshots %v in %v, want %v", got, names, want)
	}
}

func FuzzParseManifest(f *testing.F) {
	whole := write(f, open(f, vfs.NewMem(), 0), 7, make([]byte, ChunkBytes+1)).Encode()
	f.Add(whole)
	f.Add(whole[:len(whole)-1])
	f.Add(append(whole[:74:74], 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := ParseManifest(data); err == nil && (!bytes.Equal(m.Encode(), data) || len(data) > MaxManifestBytes) {
			t.Errorf("%x is parsed as %+v", data, m)
		}
	})
}

func TestLargestManifest(t *testing.T) {
	m := &Manifest{Block: chain.Checkpoint{Height: 1}, Node: Part{1, make([]chain.Hash, 1)}}
	m.App = Part{(MaxChunks - 1) * ChunkBytes, make([]chain.Hash, MaxChunks-1)}
	if got, err := ParseManifest(m.Encode()); err != nil || !reflect.DeepEqual(got, m) || len(m.Encode()) != MaxManifestBytes {
		t.Fatalf("%d bytes: %v", len(m.Encode()), err)
	}
	m.App = Part{m.App.Size + 1, make([]chain.Hash, MaxChunks)}
	if _, err := ParseManifest(m.Encode()); !errors.Is(err, errTooLarge) {
		t.Errorf("one byte more: %v", err)
	}
}

func TestOnlyAVaryingAppIsLeftOutOfTheCommonHash(t *testing.T) {
	for name, change := range map[string]func(*Manifest){
		"height": func(m *Manifest) { m.Block.Height++ },
		"block":  func(m *Manifest) { m.Block.Hash[0]++ },
		"digest": func(m *Manifest) { m.Digest[0]++ },
		"node":   func(m *Manifest) { m.Node.Chunks = []chain.Hash{{1}} },
		"app":    func(m *Manifest) { m.App.Chunks = []chain.Hash{{1}} },
		"varies": func(m *Manifest) { m.Varies = !m.Varies },
	} {
		for _, varies := range []bool{false, true} {
			m := Manifest{Node: Part{1, []chain.Hash{{}}}, App: Part{1, []chain.Hash{{}}}, Varies: varies}
			other := m
			change(&other)
			if m.Hash() == other.Hash() || (m.CommonHash() == other.CommonHash()) != (varies && name == "app") {
				t.Errorf("another %s, varies %v", name, varies)
			}
		}
	}
}

func TestSnapshotOutlastsPowerLossAndDamageDropsIt(t *testing.T) {
	files, app := vfs.NewCrashableMem(), random(1, 2*ChunkBytes+5)
	m := write(t, open(t, files, 0), 4, app)
	f := open(t, files.CrashClone(vfs.CrashCloneCfg{}), 4)
	if got, err := io.ReadAll(f.App(m)); err != nil || !bytes.Equal(got, app) || !reflect.DeepEqual(f.Manifest(4), m) {
		t.Fatalf("read %d bytes: %v", len(got), err)
	}
	for _, chunk := range []int{-1, m.Chunks()} {
		if _, err := f.Chunk(4, chunk); !errors.Is(err, ErrNotFound) {
			t.Errorf("chunk %d: %v", chunk, err)
		}
	}
	app[ChunkBytes] ^= 1
	check(t, durable.WriteFile(f.dir.FS, f.dir.path(4, appFile), bytes.NewReader(app)))
	if got, err := io.ReadAll(f.App(m)); !errors.Is(err, ErrDamaged) || len(got) != ChunkBytes {
		t.Errorf("read %d bytes of a damaged part: %v", len(got), err)
	}
	wantOwn(t, f)

	m.Digest[0]++
	check(t, durable.WriteFile(files, f.dir.path(4, manifestFile), bytes.NewReader(append(m.Encode(), make([]byte, 32)...))))
	wantOwn(t, open(t, files, 4))
}

func TestFailedSnapshotLeavesNothingAndReleasesTheApplication(t *testing.T) {
	f, cause := open(t, vfs.NewMem(), 0), errors.New("cause")
	draft := f.Begin(Manifest{Block: chain.Checkpoint{Height: 3}})
	if floor := f.Tidy(); floor != 3 {
		t.Errorf("the floor is %d while a snapshot is written", floor)
	}
	var told error
	_, err := draft.Write(t.Context(), func(io.Writer) error { return cause }, func(w io.Writer) error {
		_, told = w.Write([]byte{1})
		return nil
	})
	if !errors.Is(err, cause) || !errors.Is(told, cause) || f.Tidy() != math.MaxUint64 {
		t.Errorf("%v, and the application was told %v", err, told)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := f.Begin(Manifest{Block: chain.Checkpoint{Height: 4}}).Write(ended, writes([]byte{1}), nil); !errors.Is(err, context.Canceled) {
		t.Errorf("after the context has ended: %v", err)
	}
	wantOwn(t, f)
}

func TestDownloadResumesAndKeepsTheNodePart(t *testing.T) {
	source, other := open(t, vfs.NewMem(), 0), open(t, vfs.NewMem(), 0)
	app := random(2, ChunkBytes+1)
	m, second := write(t, source, 9, random(1, 2*ChunkBytes+1)), write(t, other, 9, app)
	files := vfs.NewMem()
	d, err := open(t, files, 0).Download(m)
	check(t, err)
	put := func(from *Folder, chunks ...int) {
		for _, chunk := range chunks {
			data, err := from.Chunk(9, chunk)
			check(t, err)
			check(t, d.Put(chunk, data))
		}
	}
	put(source, 3, 0)
	for _, chunk := range []int{-1, 1, 4} {
		if err := d.Put(chunk, make([]byte, ChunkBytes)); !errors.Is(err, ErrWrongChunk) {
			t.Errorf("a false chunk %d: %v", chunk, err)
		}
	}
	f := open(t, files, 0)
	first := f.Downloading()
	if again, err := f.Download(m); err != nil || again != first || !slices.Equal(first.Missing(), []int{1, 2}) || first.Finish() == nil {
		t.Fatalf("after a restart it lacks %v: %v", first.Missing(), err)
	}
	d, err = f.Download(second)
	if check(t, err); !slices.Equal(d.Missing(), []int{1, 2}) || !errors.Is(first.Put(0, []byte("node")), ErrReplaced) {
		t.Fatalf("with another member's part it lacks %v", d.Missing())
	}
	put(other, 1, 2)
	check(t, d.Adopt(func() error {
		if d := open(t, files, 0).Downloading(); d == nil || d.Missing() != nil {
			t.Error("a snapshot whose block was never stored is not a finished download again")
		}
		return f.dir.rename(9, downloadFile, manifestFile) // undoes that look
	}))
	wantOwn(t, f, 9)
	if got, err := io.ReadAll(open(t, files, 9).App(second)); err != nil || !bytes.Equal(got, app) {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
}

type nearlyFull struct{ vfs.FS }

func (nearlyFull) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: spareBytes}, nil
}

func TestHoldsAreBounded(t *testing.T) {
	f, now := open(t, vfs.NewMem(), 0), time.Unix(1, 0)
	f.now = func() time.Time { return now }
	for height := range uint64(8) {
		write(t, f, height+1, nil)
		f.Hold(string(rune('a'+height)), height+1)
	}
	wantOwn(t, f, 1, 2, 3, 7, 8)

	f.Hold("c", 8) // a peer holds one
	now = now.Add(holdIdle)
	f.Renew("b")
	now = now.Add(time.Second)
	if floor := f.Tidy(); floor != 2 {
		t.Errorf("the floor is %d", floor)
	}
	wantOwn(t, f, 2, 7, 8)

	for end := now.Add(holdLimit); now.Before(end); now = now.Add(holdIdle) {
		f.Hold("b", 2)
		f.Tidy()
	}
	wantOwn(t, f, 7, 8)

	f.dir.FS = nearlyFull{f.dir.FS}
	f.Hold("a", 7)
	pin := f.PinLast()
	write(t, f, 9, nil)
	write(t, f, 10, nil)
	wantOwn(t, f, 8, 9, 10)
	pin.Release()
	f.Tidy()
	wantOwn(t, f, 9, 10)
}
