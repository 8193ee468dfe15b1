package node_test

import (
	"bytes"
	"context"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// An echo answers each transaction with its length and its bytes.
type echo struct {
	*ledger
	forgets bool // those of the blocks from before its node opened
	since   int
	results func([]chain.Result) ([]chain.Result, error) // may change them
}

func (e echo) Results(context.Context) (results []chain.Result, err error) {
	blocks := e.all()
	if e.forgets && len(blocks) == e.since {
		return nil, nil
	}
	for _, tx := range blocks[len(blocks)-1].Txs() {
		results = append(results, chain.Result{Code: uint32(len(tx.Bytes())), Data: tx.Bytes()})
	}
	if e.results != nil {
		return e.results(results)
	}
	return results, nil
}

func with(e echo) func(int, *node.Config) {
	return func(_ int, cfg *node.Config) {
		own := e
		own.ledger, _ = cfg.App.(*ledger)
		own.since, cfg.App = len(own.all()), &own
	}
}

func (w *world) wantEcho(receipt node.Receipt, err error, tx []byte) {
	w.t.Helper()
	if want := (&chain.Result{Code: uint32(len(tx)), Data: tx}); err != nil || !reflect.DeepEqual(receipt.Result, want) {
		w.t.Fatalf("%q has the result %+v, %v", tx, receipt.Result, err)
	}
}

func TestResultsComeWithEveryReceipt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Configure: with(echo{forgets: true})})
	var txs [][]byte
	for range 8 {
		tx := w.newTx()
		for i := 1; i < 4; i++ { // so that blocks have repeats
			w.ok(w.offer(i, tx, w.newTx()))
		}
		receipt, err := w.Node(0).SubmitAndWait(w.ctx, tx)
		w.wantEcho(receipt, err, tx)
		txs = append(txs, tx)
	}
	w.settle()
	w.restart(0)
	for _, tx := range txs {
		receipt, err := w.Node(0).Locate(chain.TxID(tx))
		w.wantEcho(receipt, err, tx)
		receipt, err = w.Node(1).SubmitAndWait(w.ctx, tx)
		w.wantEcho(receipt, err, tx)
	}
	for _, b := range w.machine(0).app.all() {
		results, err := w.Node(0).Results(b.Height)
		w.ok(err)
		for index, tx := range b.Txs() {
			w.wantEcho(node.Receipt{Result: results[index]}, nil, tx.Bytes())
		}
		for _, index := range b.Repeats {
			if results[index] != nil {
				t.Errorf("the repeat at %d of block %d has a result", index, b.Height)
			}
		}
	}
}

func TestResultsOutlastACrashAfterApply(t *testing.T) {
	t.Parallel()
	crash := errors.New("the process ends here")
	w := newWorld(t, testnet.Options{Nodes: 1, Configure: with(echo{results: func([]chain.Result) ([]chain.Result, error) { return nil, crash }})})
	tx := w.newTx()
	if _, err := w.Node(0).SubmitAndWait(w.ctx, tx); !errors.Is(err, crash) {
		t.Fatalf("the node went on, with %v", err)
	}
	for _, e := range []echo{{}, {forgets: true}} {
		w.reconfigure(with(e))
		w.restart(0)
		receipt, err := w.Node(0).Wait(w.ctx, chain.TxID(tx))
		w.wantEcho(receipt, err, tx)
	}
}

func TestOnlyDamagedResultsAreWrittenAgain(t *testing.T) {
	t.Parallel()
	for name, applied := range map[string]int{"in a replay": 0, "of the application's last block": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, testnet.Options{Nodes: 1, Configure: with(echo{})})
			intact, damaged := w.newTx(), w.newTx()
			var last node.Receipt
			// The long one keeps the damage out of the last bytes, which the store repairs by itself.
			for _, tx := range [][]byte{intact, damaged, bytes.Repeat([]byte("later "), 150_000)} {
				var err error
				last, err = w.Node(0).SubmitAndWait(w.ctx, tx)
				w.ok(err)
			}
			if last.Height != 3 {
				t.Fatalf("three transactions took %d blocks", last.Height)
			}
			w.stop(0)
			w.rewrite(0, "blocks", "0000000000", func(data []byte) []byte {
				data[bytes.LastIndex(data, damaged)] ^= 1 // its first copy is in the batch
				return data
			})
			w.machine(0).app.rewind(applied)
			w.restart(0)
			w.commit(0, 1)
			receipt, err := w.Node(0).Locate(chain.TxID(damaged))
			w.wantEcho(receipt, err, damaged)
			w.stop(0)
			w.rewrite(0, "blocks", "0000000000", func(data []byte) []byte {
				if copies := bytes.Count(data, intact); copies != 2 {
					t.Errorf("a transaction and its intact result are on disk %d times in all", copies)
				}
				return data
			})
		})
	}
}

func TestResultsPastTheLimits(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1, Configure: with(echo{})})
	tx := bytes.Repeat([]byte("x"), chain.MaxResultBytes)
	receipt, err := w.Node(0).SubmitAndWait(w.ctx, tx)
	w.wantEcho(receipt, err, tx)
	receipt, err = w.Node(0).SubmitAndWait(w.ctx, append(tx, 'x'))
	if w.ok(err); receipt.Result.Code != chain.MaxResultBytes+1 || len(receipt.Result.Data) > 0 {
		t.Errorf("a long result has the code %d and %d bytes", receipt.Result.Code, len(receipt.Result.Data))
	}
	w.awaitLog(0, "keep only their codes")

	w.reconfigure(with(echo{results: func(r []chain.Result) ([]chain.Result, error) { return append(r, r...), nil }}))
	w.restart(0)
	if _, err := w.Node(0).SubmitAndWait(w.ctx, w.newTx()); err == nil || !strings.Contains(err.Error(), "gave 2 results for 1 transactions") {
		t.Errorf("too many results: %v", err)
	}
}
