package kv

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var sealer = sync.OnceValues(func() (*keystore.Keys, error) {
	_, keys, err := testnet.Found(1, chain.GenesisOptions{})
	if err != nil {
		return nil, err
	}
	return keys[0], nil
})

// apply gives s its next block.
func apply(t testing.TB, s *Store, txs ...string) chain.Hash {
	t.Helper()
	keys, err := sealer()
	check(t, err)
	var hashed []chain.Tx
	for _, tx := range txs {
		hashed = append(hashed, chain.NewTx([]byte(tx)))
	}
	batch := chain.NewBatch(chain.Hash{}, keys, 1, hashed, nil)
	digest, err := s.Apply(t.Context(), &chain.Block{Header: chain.Header{Height: s.height + 1}, Batches: []*chain.Batch{batch}})
	check(t, err)
	return digest
}

func contents(s *Store) map[string]string { return maps.Collect(s.values.Scan) }

func freeze(t testing.TB, s *Store) (written func() []byte) {
	t.Helper()
	write, err := s.Snapshot(t.Context())
	check(t, err)
	return func() []byte {
		var out bytes.Buffer
		check(t, write(&out))
		return out.Bytes()
	}
}

func TestTransactions(t *testing.T) {
	for tx, want := range map[string]map[string]string{
		"a=1": {"a": "1"}, "a=": {"a": ""}, "a=b=c": {"a": "b=c"}, "a/b = \x00\xff": {"a/b" + " ": " \x00\xff"},
		"=tag=a=1": {"a": "1"}, "==a=1=2": {"a": "1=2"},
		"a": nil, "=": nil, "=1": nil, "=tag=a": nil, "=tag==1": nil, "\xff": nil,
	} {
		s := new(Store)
		if err := s.CheckTx(t.Context(), []byte(tx)); (err == nil) != (want != nil) {
			t.Errorf("CheckTx(%q) = %v", tx, err)
		}
		apply(t, s, tx)
		results, err := s.Results(t.Context())
		check(t, err)
		if len(results) != 1 || (results[0].Code == codeMalformed) != (want == nil) || !maps.Equal(contents(s), want) {
			t.Errorf("%q gives %v and the state %q, want %q", tx, results, contents(s), want)
		}
	}
}

func TestQueriesSayTheirHeight(t *testing.T) {
	s := new(Store)
	apply(t, s, "a=1", "empty=")
	apply(t, s, "a=2")
	for key, want := range map[string]string{"a": "2", "empty": ""} {
		if value, height, err := s.Query(t.Context(), key); string(value) != want || height != 2 || err != nil {
			t.Errorf("%s is %q at %d, %v", key, value, height, err)
		}
	}
	if _, height, err := s.Query(t.Context(), "b"); height != 2 || !errors.Is(err, node.ErrNotFound) {
		t.Errorf("a key that was never set: height %d, %v", height, err)
	}
}

func TestTheDigestFindsOutAWrongValue(t *testing.T) {
	var right, wrong Store
	if apply(t, &right, "a=1") != apply(t, &wrong, "a=1") {
		t.Fatal("equal stores have different digests")
	}
	wrong.values.Set("a", "0")
	if apply(t, &right, "a=2") == apply(t, &wrong, "a=2") {
		t.Error("the digests still agree")
	}
}

// Running chains have these bytes in their headers and snapshots.
func TestTheFormatsStay(t *testing.T) {
	s := new(Store)
	if digest := apply(t, s, "b=1", "a=", "junk", "b=22").String(); digest != "e86947396eda847cdd90bd790dbe0a10dc36db187710c4499f56cc37333c5513" {
		t.Errorf("the digest is %s", digest)
	}
	if got := freeze(t, s)(); string(got) != "kv/1\n\x02\x01a\x00\x01b\x0222" {
		t.Errorf("the snapshot is %q", got)
	}
}

func TestASnapshotIsTheStateWhenItWasFrozen(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	block := func() (txs []string) {
		for range 500 {
			txs = append(txs, fmt.Sprintf("%d=%d", random.IntN(2000), random.Int()))
		}
		return txs
	}
	s := new(Store)
	apply(t, s, "large="+strings.Repeat("x", 3*bufferBytes+1))
	for range 5 {
		digest := apply(t, s, block()...)
		height, want, written := s.height, contents(s), freeze(t, s)
		next := block()
		nextDigest := apply(t, s, next...)

		restored := new(Store)
		apply(t, restored, "stale=1")
		check(t, restored.Restore(t.Context(), height, digest, bytes.NewReader(written())))
		if !maps.Equal(contents(restored), want) {
			t.Fatalf("the snapshot of block %d restores another state", height)
		}
		if apply(t, restored, next...) != nextDigest || restored.height != s.height || !slices.Equal(freeze(t, restored)(), freeze(t, s)()) {
			t.Fatalf("the store that was restored at block %d goes another way", height)
		}
	}
}

func TestAFailedRestoreChangesNothing(t *testing.T) {
	s := new(Store)
	apply(t, s, "a=1", "b=2")
	whole := string(freeze(t, s)())
	bad := []string{whole + "x", "kv/2\n\x00", "kv/1\n\x02\x01b\x00\x01a\x00", "kv/1\n\x01\x00\x00", "kv/1\n\x01\xff\xff\xff\xff\xff\xff\xff\xff\x7f"}
	for size := range len(whole) {
		bad = append(bad, whole[:size])
	}
	for _, snapshot := range bad {
		if err := s.Restore(t.Context(), 9, chain.Hash{}, strings.NewReader(snapshot)); err == nil || errors.Is(err, io.EOF) {
			t.Errorf("restoring %q: %v", snapshot, err)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Restore(ended, 9, chain.Hash{}, strings.NewReader(whole)); !errors.Is(err, context.Canceled) {
		t.Errorf("an interrupted restore: %v", err)
	}
	if s.height != 1 || string(freeze(t, s)()) != whole {
		t.Errorf("the store is now %q at block %d", contents(s), s.height)
	}
}

func TestASnapshotReportsAFailedWrite(t *testing.T) {
	write, err := new(Store).Snapshot(t.Context())
	check(t, err)
	r, w := io.Pipe()
	check(t, r.Close())
	if err := write(w); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

func FuzzRestore(f *testing.F) {
	f.Add([]byte("kv/1\n\x02\x01a\x00\x01b\x0222"))
	f.Fuzz(func(t *testing.T, snapshot []byte) {
		var s, again Store
		if s.Restore(t.Context(), 1, chain.Hash{}, bytes.NewReader(snapshot)) != nil {
			return
		}
		check(t, again.Restore(t.Context(), 1, chain.Hash{}, bytes.NewReader(freeze(t, &s)())))
		if !maps.Equal(contents(&s), contents(&again)) {
			t.Errorf("%q became %q", contents(&s), contents(&again))
		}
	})
}

func TestFirstState(t *testing.T) {
	for _, text := range []string{"a=é\nb= 2\n", "b= 2\n\n \na=é", "\ufeffa=é\r\nb= 2\r\n", "a=é\rb= 2", "\xff\xfea\x00=\x00\xe9\x00\n\x00b\x00=\x00 \x002\x00"} {
		if state, err := FirstState([]byte(text)); string(state) != "a=é\nb= 2\n" || err != nil {
			t.Errorf("%q gives %q, %v", text, state, err)
		}
	}
	for text, want := range map[string]string{
		"a=1\r\n\r\nb": `line 3: want KEY=VALUE, not "b"`, "=t=a=1": "line 1: want", "a=1\na=1": "line 2: an earlier line", "a=\xe9": "save the file as UTF-8",
	} {
		if _, err := FirstState([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func TestInitReplacesTheState(t *testing.T) {
	s := new(Store)
	check(t, s.Init(t.Context(), &chain.Genesis{App: &chain.App{Name: Name, State: []byte("a=1\nb=2\n")}}))
	if !maps.Equal(contents(s), map[string]string{"a": "1", "b": "2"}) {
		t.Errorf("the first state is %q", contents(s))
	}
	if err := s.Init(t.Context(), &chain.Genesis{App: &chain.App{Name: Name, State: []byte("a")}}); err == nil {
		t.Error("a line without a value was accepted")
	}
	if check(t, s.Init(t.Context(), &chain.Genesis{})); len(contents(s)) != 0 {
		t.Errorf("without a first state, the store has %q", contents(s))
	}
}

func TestFreezingCopiesOnlyWhatIsSetAfterIt(t *testing.T) {
	s := new(Store)
	for i := range 100_000 {
		s.values.Set(fmt.Sprint(i), "")
	}
	if allocations := testing.AllocsPerRun(10, func() { freeze(t, s); s.values.Set("7", "") }); allocations > 50 {
		t.Errorf("a freeze and a write take %v allocations", allocations)
	}
}
