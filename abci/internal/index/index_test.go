package index

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// A shelf is a store that begins a little before the end of a segment, and its index.
type shelf struct {
	*Index
	tb     testing.TB
	dir    string
	store  *blockstore.Store
	height int64
}

const firstHeight = 3<<segmentBits - 10

var quiet = slog.New(slog.DiscardHandler)

func newShelf(tb testing.TB) *shelf {
	s := &shelf{tb: tb, dir: tb.TempDir(), store: must(blockstore.Open(tb.TempDir(), quiet)), height: firstHeight - 1}
	s.Index = must(Open(s.dir, &Blocks{Store: s.store}, true, quiet))
	tb.Cleanup(func() { check(errors.Join(s.Close(), s.store.Close())) })
	return s
}

func (s *shelf) reopen(txs bool) {
	check(s.Close())
	s.Index = must(Open(s.dir, &Blocks{Store: s.store}, txs, quiet))
}

func blockHash(height int64) chain.Hash { return chain.TxID(fmt.Append(nil, height)) }

func stateAt(height int64) *blockstore.State {
	none, hash := must(blockstore.NewValidators(nil)), blockHash(height)
	header := cmtproto.Header{Height: height, Time: time.Unix(height, 0), LastBlockId: cmtproto.BlockID{Hash: hash[:]}}
	return blockstore.NewState(blockstore.Summary{Header: header}, [3]*blockstore.Validators{none, none, none})
}

func (s *shelf) append(txs [][]byte, results ...*abci.ExecTxResult) {
	s.height++
	after := stateAt(s.height)
	b := &blockstore.Block{RequestFinalizeBlock: abci.RequestFinalizeBlock{Height: s.height, Hash: after.Header.LastBlockId.Hash, Txs: txs}}
	check(s.store.Append(&blockstore.Executed{Block: b.Encode(), Results: &abci.ResponseFinalizeBlock{TxResults: results}, Before: stateAt(s.height - 1), After: after}))
	s.store.SetCommitted(s.height)
}

func (s *shelf) catchUp() {
	ctx, cancel := context.WithCancel(s.tb.Context())
	ended := make(chan error)
	go func() { err := s.Run(ctx); cancel(); ended <- err }()
	behind := s.Await(ctx)
	if cancel(); !errors.Is(<-ended, context.Canceled) || behind != nil {
		s.tb.Fatal("the index did not catch up:", behind)
	}
}

func (s *shelf) appendRandom(r *rand.Rand, blocks int) {
	for range blocks {
		var txs [][]byte
		var results []*abci.ExecTxResult
		for range r.IntN(6) {
			event := abci.Event{Type: "e"}
			for range r.IntN(5) {
				key := []string{"a", "b", "c", "a\x001"}[r.IntN(4)]
				event.Attributes = append(event.Attributes, abci.EventAttribute{Key: key, Value: fmt.Sprint(r.IntN(3)), Index: r.IntN(5) > 0})
			}
			txs, results = append(txs, fmt.Append(nil, r.Uint64())), append(results, &abci.ExecTxResult{Events: []abci.Event{event}})
		}
		s.append(txs, results...)
	}
}

// compare holds searches against a reading of every block.
func (s *shelf) compare(r *rand.Rand) {
	s.tb.Helper()
	matches := 0
	for range 60 {
		condition := func() string {
			op := []string{"=", "<", "<=", ">", ">="}[r.IntN(5)]
			tag, n := "e."+string(rune('a'+r.IntN(3))), r.IntN(3)
			return []string{
				fmt.Sprintf("%s = '%d'", tag, n), fmt.Sprintf("%s %s %d", tag, op, n), fmt.Sprintf("%s CONTAINS '%d'", tag, n), tag + " EXISTS",
				fmt.Sprintf("tx.height %s %d", op, firstHeight+r.IntN(30)), fmt.Sprintf("tx.height %s %d.5", op, firstHeight+r.IntN(30)), "tm.event = 'Tx'",
			}[r.IntN(7)]
		}
		text := condition()
		for range r.IntN(3) {
			text += " AND " + condition()
		}
		q := must(ParseQuery(text))
		var want []Position
		for height, last := s.blocks.Held(); height <= last; height++ {
			b := must(s.blocks.Get(height))
			for place := range b.Txs {
				if Matches(q, b.TxTags(place, true)) {
					want = append(want, Position{height, place})
				}
			}
		}
		if got := must(s.Search(s.tb.Context(), q)); !slices.Equal(got, want) {
			s.tb.Fatalf("%s: got %v, want %v", text, got, want)
		}
		matches += len(want)
	}
	if matches == 0 {
		s.tb.Fatal("nothing matched")
	}
}

func TestSearchesFollowRestartsAndPruning(t *testing.T) {
	s, r := newShelf(t), rand.New(rand.NewPCG(1, 2))
	s.appendRandom(r, 15)
	s.catchUp()
	s.compare(r)
	s.appendRandom(r, 10)
	if s.reopen(true); s.state.Height != s.height-10 {
		t.Fatalf("the index resumes after %d, want %d", s.state.Height, s.height-10)
	}
	s.catchUp()
	s.compare(r)

	s.reopen(false)
	s.appendRandom(r, 5)
	s.catchUp()
	if got := must(s.Block(t.Context(), blockHash(s.height))); got != s.height {
		t.Errorf("the last block is found at %d", got)
	}
	s.reopen(true)
	s.catchUp()
	s.compare(r)

	check(s.store.Prune(firstHeight + 13))
	s.compare(r)
	s.appendRandom(r, 1)
	s.catchUp()
	s.compare(r)
	iter := must(s.db.NewIter(nil))
	defer iter.Close()
	if iter.First(); slices.Compare(iter.Key(), segmentKey(nil, s.height)) < 0 {
		t.Errorf("a pruned segment still has the key %x", iter.Key())
	}
}

func TestTheIndexBeginsAfterARestore(t *testing.T) {
	s, r := newShelf(t), rand.New(rand.NewPCG(3, 4))
	check(errors.Join(s.store.BeginRestore(stateAt(s.height)), s.store.EndRestore(stateAt(s.height))))
	s.store.SetCommitted(s.height)
	s.catchUp()
	s.appendRandom(r, 15)
	s.catchUp()
	s.compare(r)
}

func TestAFailureHidesNoSuccess(t *testing.T) {
	s, tx := newShelf(t), []byte("again")
	q := must(ParseQuery(fmt.Sprintf("tx.hash = '%s'", chain.TxID(tx))))
	failure, success := &abci.ExecTxResult{Code: 1}, &abci.ExecTxResult{}
	for _, step := range []struct {
		results []*abci.ExecTxResult
		want    Position
	}{
		{[]*abci.ExecTxResult{failure}, Position{firstHeight, 0}},
		{[]*abci.ExecTxResult{failure, success, failure}, Position{firstHeight + 1, 1}},
		{[]*abci.ExecTxResult{failure}, Position{firstHeight + 1, 1}},
	} {
		s.append(slices.Repeat([][]byte{tx}, len(step.results)), step.results...)
		s.catchUp()
		if got, found := must(s.Tx(t.Context(), chain.TxID(tx))), must(s.Search(t.Context(), q)); got != step.want || !slices.Equal(found, []Position{got}) {
			t.Errorf("got %v, and by a search %v; want %v", got, found, step.want)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := s.Search(ended, must(ParseQuery("tx.height > 0"))); !errors.Is(err, context.Canceled) {
		t.Errorf("a search went on past its end: %v", err)
	}
}

func FuzzSearch(f *testing.F) {
	s := newShelf(f)
	s.appendRandom(rand.New(rand.NewPCG(5, 6)), 12)
	s.catchUp()
	for _, seed := range []string{"e.a = 1 AND e.b EXISTS", "tx.height <= 99999999999999999999", "tx.hash = 'a'", "e.a > 1.2.3", "e.c < DATE 2020-01-01", "tx.hash EXISTS"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		q, err := ParseQuery(text)
		if err != nil {
			return
		}
		found, _ := s.Search(t.Context(), q)
		for _, at := range found {
			if !Matches(q, must(s.blocks.Get(at.Height)).TxTags(at.Place, true)) && !slices.ContainsFunc(q.Syntax(), isHash) {
				t.Errorf("%v does not match", at)
			}
		}
	})
}

// isHash is for the one condition that a search takes in either case of letters.
func isHash(c syntax.Condition) bool { return c.Tag == "tx.hash" }

func FuzzPlaces(f *testing.F) {
	f.Add([]byte{1, 5, 0x80, 1, 0, 3})
	f.Fuzz(func(t *testing.T, steps []byte) {
		var e entry
		places := placesOf(steps)
		for _, place := range places {
			e.add(place)
		}
		if again := placesOf(e.steps); !slices.Equal(again, places) {
			t.Errorf("%v came back as %v", places, again)
		}
	})
}

// BenchmarkStep indexes blocks of 5,000 transactions, each with one event of its own and one that all share.
func BenchmarkStep(b *testing.B) {
	const size = 5000
	s := newShelf(b)
	for b.Loop() {
		b.StopTimer()
		txs, results := make([][]byte, size), make([]*abci.ExecTxResult, size)
		for i := range txs {
			txs[i] = fmt.Append(nil, s.height, i)
			results[i] = &abci.ExecTxResult{Events: []abci.Event{{Type: "app", Attributes: []abci.EventAttribute{
				{Key: "creator", Value: "someone", Index: true}, {Key: "key", Value: string(txs[i]), Index: true},
			}}}}
		}
		s.append(txs, results...)
		b.StartTimer()
		s.catchUp()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*size), "ns/tx")
}
