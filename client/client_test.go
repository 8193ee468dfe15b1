package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

const token = "secret"

// wordyStore commits all but "refuse". Each result is its transaction, made as long as a result
// may be if that starts with "long".
type wordyStore struct {
	kv.Store
	txs [][]byte
}

func (*wordyStore) CheckTx(_ context.Context, tx []byte) error {
	if string(tx) == "refuse" {
		return errors.New("as asked")
	}
	return nil
}

func (s *wordyStore) Apply(ctx context.Context, b *chain.Block) (chain.Hash, error) {
	s.txs = nil
	for _, tx := range b.Txs() {
		s.txs = append(s.txs, tx.Bytes())
	}
	return s.Store.Apply(ctx, b)
}

func (s *wordyStore) Results(ctx context.Context) ([]chain.Result, error) {
	results, err := s.Store.Results(ctx)
	for i, tx := range s.txs {
		results[i].Data = resultOf(tx)
	}
	return results, err
}

func resultOf(tx []byte) []byte {
	if bytes.HasPrefix(tx, []byte("long")) {
		return append(make([]byte, chain.MaxResultBytes-len(tx)), tx...)
	}
	return tx
}

func start(t *testing.T, nodes int, adjust func(*node.Config)) *testnet.Cluster {
	t.Helper()
	cluster, err := testnet.Start(t.Context(), testnet.Options{Nodes: nodes, Configure: func(_ int, cfg *node.Config) {
		if cfg.HTTP, cfg.HTTPToken, cfg.App = "127.0.0.1:0", token, new(wordyStore); adjust != nil {
			adjust(cfg)
		}
	}})
	want(t, err, nil)
	t.Cleanup(func() { want(t, cluster.Close(), nil) })
	return cluster
}

func connect(t *testing.T, url string, cfg client.Config) *client.Client {
	t.Helper()
	c, err := client.New(url, cfg)
	want(t, err, nil)
	t.Cleanup(c.Close)
	return c
}

func want(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got the error %v, want %v", err, kind)
	}
}

func errOf[T any](_ T, err error) error { return err }

func TestReceiptsHaveResultsRepeatsAndProofs(t *testing.T) {
	cluster, ctx := start(t, 1, nil), t.Context()
	c := connect(t, cluster.Node(0).URL(), client.Config{Token: token})
	txs := [][]byte{[]byte("a=1"), []byte("nonsense"), []byte("a=1")}
	receipts, err := c.SubmitAllAndWait(ctx, txs...)
	want(t, err, nil)
	for i, r := range receipts {
		if r.Hash != chain.TxID(txs[i]) || r.Failed() != (i == 1) || r.Repeat != (i == 2) || !bytes.Equal(r.Result.Data, txs[i]) {
			t.Errorf("receipt %d is %+v, with %+v", i, r, r.Result)
		}
	}
	if again, err := c.SubmitAndWait(ctx, txs[1]); err != nil || !again.Repeat || !again.Failed() {
		t.Errorf("a repeat gets %+v, %v", again, err)
	}
	if taken, err := c.Submit(ctx, []byte("b=2"), txs[0]); err != nil || len(taken.Hashes) != 2 || !slices.Equal(taken.Repeats, []int{1}) {
		t.Errorf("%+v, %v", taken, err)
	}
	found, err := c.Locate(ctx, receipts[1].Hash)
	if want(t, err, nil); !found.Failed() || found.Index != 1 {
		t.Errorf("found %+v", found)
	}
	genesis, err := c.Genesis(ctx)
	want(t, err, nil)
	want(t, chain.NewClient(genesis).VerifyTx(found.Hash, found.Proof), nil)
	b, err := c.Block(ctx, found.Height)
	want(t, err, nil)
	want(t, chain.NewClient(genesis).Verify(b), nil)
}

func TestResultsThatFitNoAnswerAreFetched(t *testing.T) {
	c := connect(t, start(t, 1, nil).Node(0).URL(), client.Config{Token: token})
	txs := make([][]byte, 16<<20/chain.MaxResultBytes+3)
	for i := range txs {
		txs[i] = fmt.Append(nil, "long=", i)
	}
	receipts, err := c.SubmitAllAndWait(t.Context(), txs...)
	want(t, err, nil)
	for i, tx := range txs {
		if !bytes.Equal(receipts[i].Result.Data, resultOf(tx)) {
			t.Fatalf("result %d has %d bytes", i, len(receipts[i].Result.Data))
		}
	}
}

func TestAnyPathCanBeAsked(t *testing.T) {
	c := connect(t, start(t, 1, nil).Node(0).URL()+"/", client.Config{Token: token})
	for i, path := range []string{".", "..", "/", "a//b/", "../status", "100%", "%41", "a?b#c", "a+b c", "é", "\xff\x00\r\n", strings.Repeat("\xff", client.MaxPathBytes)} {
		want(t, errOf(c.SubmitAndWait(t.Context(), fmt.Appendf(nil, "%s=%d", path, i))), nil)
		if answer, err := c.Query(t.Context(), client.Query{Path: path}); err != nil || string(answer.Value) != fmt.Sprint(i) {
			t.Errorf("%.20q: %q, %v", path, answer.Value, err)
		}
	}
	if answer, err := c.Query(t.Context(), client.Query{}); !errors.Is(err, client.ErrNotFound) || answer.Height != 12 {
		t.Errorf("the empty path: %+v, %v", answer, err)
	}
}

func TestErrorsHaveKinds(t *testing.T) {
	cluster, ctx := start(t, 2, nil), t.Context()
	c, stranger := connect(t, cluster.Node(0).URL(), client.Config{Token: token}), connect(t, cluster.Node(0).URL(), client.Config{})
	want(t, errOf(stranger.Submit(ctx, []byte("a=1"))), client.ErrUnauthorized)
	want(t, errOf(stranger.Query(ctx, client.Query{Fresh: true})), client.ErrUnauthorized)
	want(t, errOf(stranger.Query(ctx, client.Query{})), client.ErrNotFound)
	want(t, errOf(c.Query(ctx, client.Query{Fresh: true})), client.ErrNotFound)
	want(t, errOf(c.Query(ctx, client.Query{Path: strings.Repeat("x", 1<<20)})), client.ErrTooLarge)
	want(t, errOf(c.SubmitAndWait(ctx, []byte("refuse"))), client.ErrRefused)
	want(t, errOf(c.Submit(ctx, make([]byte, 1<<20+1))), client.ErrTooLarge)
	want(t, errOf(c.Block(ctx, 99)), client.ErrNotFound)

	i, _, err := cluster.Add(ctx)
	want(t, err, nil)
	want(t, errOf(connect(t, cluster.Node(i).URL(), client.Config{Token: token}).Query(ctx, client.Query{Fresh: true})), client.ErrUnavailable)

	gone := connect(t, cluster.Node(1).URL(), client.Config{})
	want(t, cluster.Stop(1), nil)
	want(t, errOf(gone.Status(ctx)), client.ErrUnavailable)
	waiting, giveUp := context.WithCancel(ctx)
	defer giveUp()
	_, err = connect(t, cluster.Node(0).URL(), client.Config{Token: token, Waiting: func(_ context.Context, accepted bool) {
		if accepted {
			giveUp()
		}
	}}).SubmitAndWait(waiting, []byte("a=1"))
	if unfinished, ok := errors.AsType[*client.UnfinishedError](err); !ok || !unfinished.Accepted || !errors.Is(err, context.Canceled) {
		t.Errorf("without a quorum: %v", err)
	}
	want(t, errOf(c.Locate(ctx, chain.TxID([]byte("a=1")))), client.ErrPending)
}

func TestANodeWithoutAnApplication(t *testing.T) {
	cluster, ctx := start(t, 1, func(cfg *node.Config) { cfg.App, cfg.KeepBlocks = nil, 5 }), t.Context()
	c := connect(t, cluster.Node(0).URL(), client.Config{Token: token})
	_, err := c.Query(ctx, client.Query{Path: "a"})
	if want(t, err, client.ErrNoQueries); errors.Is(err, client.ErrNotFound) {
		t.Error("it passes for a missing value")
	}
	for i := 0; cluster.Node(0).Status().Oldest <= 1; i++ {
		if r, err := c.SubmitAndWait(ctx, fmt.Append(nil, i)); err != nil || r.Result != nil || i > 1000 {
			t.Fatalf("transaction %d: %+v, %v", i, r, err)
		}
	}
	want(t, errOf(c.Block(ctx, 1)), client.ErrPruned)
	want(t, errOf(heights(ctx, c, 1, nil)), client.ErrPruned)
}

// heights follows the stream to its end.
func heights(ctx context.Context, c *client.Client, from uint64, each func(uint64)) (all []uint64, err error) {
	for b, err := range c.Blocks(ctx, from) {
		if err != nil {
			return all, err
		}
		if all = append(all, b.Height); each != nil {
			each(b.Height)
		}
	}
	return all, nil
}

func TestBlocksFollowTheChainUntilTheNodeStops(t *testing.T) {
	cluster := start(t, 1, nil)
	c := connect(t, cluster.Node(0).URL(), client.Config{Token: token})
	want(t, errOf(c.Submit(t.Context(), []byte("a=0"))), nil)
	seen, err := heights(t.Context(), c, 0, func(height uint64) {
		if height < 3 {
			want(t, errOf(c.Submit(t.Context(), fmt.Appendf(nil, "a=%d%s", height, make([]byte, 200_000)))), nil)
		} else {
			want(t, cluster.Stop(0), nil)
		}
	})
	if want(t, err, client.ErrUnavailable); !slices.Equal(seen, []uint64{1, 2, 3}) {
		t.Errorf("it saw the blocks %v", seen)
	}
}

func TestImportersBuildNoNode(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	want(t, err, nil)
	for _, heavy := range []string{"libp2p", "pebble", "prometheus"} {
		if bytes.Contains(out, []byte(heavy)) {
			t.Errorf("the package depends on %s", heavy)
		}
	}
}
