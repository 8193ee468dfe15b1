package store

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/durable"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/keystore"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const testDir = "/home/data"

var smallSizes = sizes{file: 4 << 10, generation: 64}

// tester is what testing.T, testing.B and rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func check(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// A maker makes the blocks and votes of a chain with one member. The store checks no
// signature, so only votes get a real one.
type maker struct {
	genesis  *chain.Genesis
	keys     *keystore.Keys
	voter    *chain.Voter
	sequence uint64
}

type unsigned struct{ *keystore.Keys }

func (unsigned) Sign([]byte) [64]byte { return [64]byte{1} }

func newMaker(t tester, window int) *maker {
	t.Helper()
	random := rand.NewChaCha8([32]byte{})
	keys, err := keystore.Generate(random)
	check(t, err)
	card, err := chain.NewCard("solo", keys)
	check(t, err)
	g, err := chain.NewGenesis([]chain.Card{card}, chain.GenesisOptions{Limits: chain.Limits{RepeatWindow: window}, Random: random})
	check(t, err)
	return &maker{genesis: g, keys: keys, voter: chain.NewVerifier(g, &g.Set).Voter(unsigned{keys})}
}

func tx(n int) chain.Tx { return chain.NewTx(fmt.Appendf(nil, "transaction %08d", n)) }

func span(from, to int) (numbers []int) {
	for n := from; n < to; n++ {
		numbers = append(numbers, n)
	}
	return numbers
}

func (m *maker) batch(numbers ...int) *chain.Batch {
	var txs []chain.Tx
	for _, n := range numbers {
		txs = append(txs, tx(n))
	}
	return m.batchOf(txs...)
}

func (m *maker) batchOf(txs ...chain.Tx) *chain.Batch {
	m.sequence++
	return chain.NewBatch(chain.Hash{}, unsigned{m.keys}, m.sequence, txs, nil)
}

func (m *maker) block(height uint64, batches ...*chain.Batch) *chain.Block {
	b := &chain.Block{Batches: batches, Payload: fmt.Appendf(nil, "payload %d", height)}
	b.Header = chain.Header{Height: height, BodyRoot: b.Body().Root()}
	b.Certificate = chain.Certificate{Step: chain.Converge, Votes: []chain.Endorsement{{Signature: chain.Signature{7}}}}
	return b
}

func (m *maker) endEpoch(b *chain.Block) *chain.Block {
	b.NewSet = &m.genesis.Set
	b.NextSet = b.NewSet.Hash()
	return b
}

func (m *maker) votes(height uint64, values ...int) (votes []*chain.Verified) {
	for _, n := range values {
		votes = append(votes, m.voter.Cast(chain.Slot{Height: height, Step: chain.Converge}, tx(n).ID()))
	}
	return votes
}

func (m *maker) tryOpen(files vfs.FS, o Options) (*Store, error) {
	o.FS, o.Genesis = files, m.genesis
	return open(testDir, o, smallSizes)
}

func (m *maker) open(t tester, files vfs.FS, o Options) *Store {
	t.Helper()
	s, err := m.tryOpen(files, o)
	check(t, err)
	return s
}

// grow commits blocks of each new transactions, numbered by their height.
func (m *maker) grow(t tester, s *Store, count, each int) (blocks []*chain.Block) {
	t.Helper()
	for range count {
		height := int(s.Height()) + 1
		b := m.block(uint64(height), m.batch(span((height-1)*each, height*each)...))
		check(t, s.Commit(record.Write{Block: b, State: []byte("state")}))
		blocks = append(blocks, b)
	}
	return blocks
}

func wantBlocks(t tester, s *Store, blocks ...*chain.Block) {
	t.Helper()
	for _, want := range blocks {
		got, err := s.Block(want.Height)
		check(t, err)
		same := func(a, b *chain.Batch) bool { return bytes.Equal(a.Encode(), b.Encode()) }
		if !bytes.Equal(got.Outline().Encode(), want.Outline().Encode()) || !slices.EqualFunc(got.Batches, want.Batches, same) {
			t.Fatalf("block %d came back changed", want.Height)
		}
		if !slices.Equal(got.Repeats, want.Repeats) {
			t.Fatalf("block %d has the repeats %v, want %v", want.Height, got.Repeats, want.Repeats)
		}
	}
}

func recovered(t tester, s *Store) record.Recovered {
	t.Helper()
	r, err := s.Recover()
	check(t, err)
	return r
}

func eventually(t tester, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// catchUp does a background job's work now. The store must not run that job itself.
func catchUp(t tester, step func() (bool, error)) {
	t.Helper()
	for more := true; more; {
		var err error
		more, err = step()
		check(t, err)
	}
}

func readFile(t tester, files vfs.FS, path string) []byte {
	t.Helper()
	file, err := files.Open(path)
	check(t, err)
	defer file.Close()
	data, err := io.ReadAll(file)
	check(t, err)
	return data
}

// edit passes a file's content through change.
func edit(t tester, files vfs.FS, path string, change func([]byte) []byte) {
	t.Helper()
	check(t, durable.WriteFile(files, path, bytes.NewReader(change(readFile(t, files, path)))))
}

// filesIn returns the paths in a subfolder that end in suffix, in order.
func filesIn(t tester, files vfs.FS, name, suffix string) (paths []string) {
	t.Helper()
	names, err := files.List(testDir + "/" + name)
	check(t, err)
	for _, file := range slices.Sorted(slices.Values(names)) {
		if bytes.HasSuffix([]byte(file), []byte(suffix)) {
			paths = append(paths, testDir+"/"+name+"/"+file)
		}
	}
	return paths
}

// flip changes a byte wherever text stands in a subfolder's files.
func flip(t tester, files vfs.FS, name string, text []byte) {
	t.Helper()
	found := false
	for _, path := range filesIn(t, files, name, "") {
		if bytes.Contains(readFile(t, files, path), text) {
			found = true
			edit(t, files, path, func(data []byte) []byte {
				return bytes.ReplaceAll(data, text, append([]byte{^text[0]}, text[1:]...))
			})
		}
	}
	if !found {
		t.Fatalf("%q is nowhere in %s", text, name)
	}
}

// seeded checks a property on the same cases in every run.
func seeded(t *testing.T, cases int, property func(*rapid.T)) {
	t.Helper()
	for name, value := range map[string]int{"rapid.seed": 1, "rapid.checks": cases} {
		given := false
		flag.Visit(func(f *flag.Flag) { given = given || f.Name == name })
		if !given {
			check(t, flag.Lookup(name).Value.Set(fmt.Sprint(value)))
		}
	}
	rapid.Check(t, property)
}
