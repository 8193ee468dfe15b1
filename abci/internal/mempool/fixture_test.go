package mempool

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/testnet"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sequences is an application that takes each sender's transactions only in order. One is
// "SENDER NUMBER", and may go on.
type sequences map[string]int

func (s sequences) take(tx []byte) (code uint32) {
	var sender string
	var number int
	if _, err := fmt.Sscan(string(tx), &sender, &number); err != nil || s[sender] != number {
		return 1
	}
	s[sender]++
	return 0
}

// A member is a pool, with its application and its node.
type member struct {
	*Pool
	keys    *keystore.Keys
	checked sequences
	calls   []string
	stored  blockstore.Leftovers
	outbox  [][]byte
	refusal error // of Submit
}

func (m *member) CheckTxs(_ context.Context, requests []abci.RequestCheckTx) (responses []*abci.ResponseCheckTx, _ error) {
	for _, q := range requests {
		m.calls, responses = append(m.calls, fmt.Sprintf("%v %s", q.Type, q.Tx)), append(responses, &abci.ResponseCheckTx{Code: m.checked.take(q.Tx)})
	}
	return responses, nil
}

// A world is members and their chain, on one goroutine.
type world struct {
	t        *testing.T
	cfg      Config
	members  []*member
	state    sequences
	height   uint64
	executed []string
}

const txLimit = 100

func newWorld(t *testing.T, cfg Config) *world {
	_, keys, err := testnet.Found(3, chain.GenesisOptions{})
	if err != nil {
		t.Fatal(err)
	}
	w := &world{t: t, cfg: cfg, state: sequences{}}
	for _, k := range keys {
		m := &member{keys: k, stored: blockstore.Leftovers{}}
		w.members = append(w.members, m)
		w.restart(m)
	}
	return w
}

// restart leaves a member with what is on disk: its leftovers, and its node's outbox.
func (w *world) restart(m *member) {
	cfg := w.cfg
	cfg.App, cfg.Self, cfg.Logger = m, m.keys.SigningPublic(), slog.New(slog.DiscardHandler)
	m.Pool = New(cfg, slices.Collect(maps.Values(m.stored)))
	for _, tx := range w.executed {
		m.Remember(&blockstore.Block{RequestFinalizeBlock: abci.RequestFinalizeBlock{Txs: [][]byte{[]byte(tx)}}}, []*abci.ExecTxResult{{}})
	}
	w.commit(m)
}

func (w *world) commit(m *member) {
	if err := m.Commit(w.t.Context(), func() error { m.checked = maps.Clone(w.state); return nil }); err != nil {
		w.t.Fatal(err)
	}
	m.submit()
}

// submit does a turn of offerLoop. The node drops an envelope that it has already.
func (m *member) submit() {
	offers := m.outgoing
	for _, o := range offers {
		if m.refusal == nil && len(o.envelope) <= txLimit && !slices.ContainsFunc(m.outbox, func(e []byte) bool { return slices.Equal(e, o.envelope) }) {
			m.outbox = append(m.outbox, o.envelope)
		}
	}
	m.outgoing = nil
	m.offered(offers, txLimit, m.refusal)
}

func (w *world) broadcast(m *member, tx string) (ok bool, err error) {
	ticket, err := m.Broadcast([]byte(tx))
	if err != nil {
		return false, err
	}
	if err := m.admit(w.t.Context(), <-m.incoming); err != nil {
		w.t.Fatal(err)
	}
	m.submit()
	r, err := ticket.Wait(w.t.Context())
	return err == nil && r.IsOK(), err
}

func (w *world) accept(m *member, txs ...string) {
	w.t.Helper()
	for _, tx := range txs {
		if ok, err := w.broadcast(m, tx); !ok {
			w.t.Fatalf("%q is refused: %v", tx, err)
		}
	}
}

// block commits up to spend transactions of each outbox, and executes up to room of them.
func (w *world) block(proposer *member, spend int, room int64) {
	w.height++
	b := &chain.Block{Header: chain.Header{Height: w.height, Time: 1000}}
	for _, m := range w.members {
		var txs []chain.Tx
		for ; len(m.outbox) > 0 && len(txs) < spend; m.outbox = m.outbox[1:] {
			txs = append(txs, chain.NewTx(m.outbox[0]))
		}
		b.Batches = append(b.Batches, chain.NewBatch(chain.Hash{}, m.keys, w.height, txs, nil))
	}
	var given [][]byte
	var results []*abci.ExecTxResult
	for _, c := range must(proposer.Candidates(w.t.Context(), b, room, func([]byte) int64 { return 1 })) {
		if w.state.take(c.Tx) != 0 {
			w.t.Fatalf("block %d has %q out of order, after %v", w.height, c.Tx, w.executed)
		}
		given, results, w.executed = append(given, c.Tx), append(results, &abci.ExecTxResult{}), append(w.executed, string(c.Tx))
	}
	for _, m := range w.members {
		maps.Copy(m.stored, m.Settle(b, given, results))
		maps.DeleteFunc(m.stored, func(_ chain.Hash, record []byte) bool { return record == nil })
		w.commit(m)
	}
}
