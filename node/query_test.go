package node_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func withKV(_ int, cfg *node.Config) { cfg.App = new(kv.Store) }

func (w *world) set(i int, tx string) node.Receipt {
	w.t.Helper()
	receipt, err := w.Node(i).SubmitAndWait(w.ctx, []byte(tx))
	w.ok(err)
	return receipt
}

func TestFreshQueriesSeeWhatIsFinalElsewhere(t *testing.T) {
	t.Parallel()
	w := newImpatientWorld(t, testnet.Options{Configure: withKV})
	for i := range 25 {
		receipt := w.set(i%4, fmt.Sprint("a=", i))
		for _, q := range []node.Query{{Path: "a", Fresh: true}, {Path: "a", MinHeight: receipt.Height}} {
			answer, err := w.Node((i+1)%4).Query(w.ctx, q)
			if w.ok(err); string(answer.Value) != fmt.Sprint(i) || answer.Height < receipt.Height {
				t.Fatalf("after a=%d in block %d, %+v gives %q at %d", i, receipt.Height, q, answer.Value, answer.Height)
			}
		}
	}
	if answer, err := w.Node(0).Query(w.ctx, node.Query{Path: "b"}); !errors.Is(err, node.ErrNotFound) || answer.Height == 0 {
		t.Errorf("a key that is not set: %+v, %v", answer, err)
	}
}

func TestAFreshQueryWaitsOutASplit(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Configure: withKV})
	w.ok(errOf(w.Node(3).Query(w.ctx, node.Query{Path: "a", MinHeight: w.set(0, "a=old").Height})))
	w.isolate(3)
	w.set(0, "a=new")
	if plain, err := w.Node(3).Query(w.ctx, node.Query{Path: "a"}); err != nil || string(plain.Value) != "old" {
		t.Fatalf("a plain query at the node that is cut off gives %q, %v", plain.Value, err)
	}
	answered := make(chan string, 1)
	go func() {
		answer, err := w.Node(3).Query(w.ctx, node.Query{Path: "a", Fresh: true})
		answered <- fmt.Sprint(string(answer.Value), " ", err)
	}()
	w.await(3, node.Isolated, "")
	w.Heal()
	if got := <-answered; got != "new <nil>" {
		t.Errorf("the fresh query gives %s", got)
	}
}

func TestQueriesThatCannotBeAnswered(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1})
	if _, err := w.Node(0).Query(w.ctx, node.Query{}); !errors.Is(err, node.ErrNoQueries) {
		t.Errorf("without a Querier: %v", err)
	}
	w.reconfigure(func(i int, cfg *node.Config) { withKV(i, cfg); cfg.HaltHeight = 1 })
	w.restart(0)
	w.set(0, "a=1")
	if _, err := w.Node(0).Query(w.ctx, node.Query{Path: "a", Fresh: true}); !errors.Is(err, node.ErrHalted) {
		t.Errorf("a fresh query at a halted node: %v", err)
	}
	ctx, cancel := context.WithCancel(w.ctx)
	go cancel()
	if _, err := w.Node(0).Query(ctx, node.Query{Path: "a", MinHeight: 2}); !errors.Is(err, context.Canceled) {
		t.Errorf("a query for a height that never comes: %v", err)
	}
}

func errOf[T any](_ T, err error) error { return err }

func TestAFreshQueryEndsWhenItsNodeIsLeftBehind(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
		l, _ := cfg.App.(*ledger)
		if cfg.KeepBlocks = 2; i == 3 {
			cfg.App = blank{l}
		}
	}})
	w.commit(3, 1)
	w.rest()
	w.isolate(3)
	answered := make(chan error, 1)
	go func() { answered <- errOf(w.Node(3).Query(w.ctx, node.Query{Fresh: true})) }()
	w.await(3, node.Isolated, "")
	left := w.commit(0, 20).Height - 10
	for i := range 3 {
		w.until("the others have pruned", func() bool { return w.Node(i).Status().Oldest > left })
	}
	w.Heal()
	if err := <-answered; !errors.Is(err, node.ErrBehind) {
		t.Errorf("the query ends with %v", err)
	}
}

// A blank has no value at any path.
type blank struct{ *ledger }

func (blank) Query(context.Context, string) ([]byte, uint64, error) { return nil, 0, node.ErrNotFound }
