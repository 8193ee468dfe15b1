package audit

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
	"github.com/coincide-bft/coincide/testnet"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if (err == nil) != (part == "") || !strings.Contains(fmt.Sprint(err), part) {
		t.Errorf("got the error %v, want %q", err, part)
	}
}

// write has a lone member certify a chain with a block for each value.
func write(t *testing.T, g *chain.Genesis, keys *keystore.Keys, values ...string) (blocks []*chain.Block) {
	t.Helper()
	state := chain.NewState(g)
	for i, value := range values {
		batch := chain.NewBatch(g.ID(), keys, uint64(i+1), []chain.Tx{chain.NewTx([]byte(value))}, nil)
		b, voter := &chain.Block{Batches: []*chain.Batch{batch}}, state.Current().Voter(keys)
		b.Header = *voter.Propose(state.Header(b.Body())).Header
		vote := voter.Cast(chain.Slot{Height: b.Height, Step: chain.Converge}, b.Hash())
		b.Certificate = chain.Certificate{Step: chain.Converge, Votes: []chain.Endorsement{vote.Endorse()}}
		if err := state.Apply(b); err != nil {
			t.Fatal(err)
		}
		blocks = append(blocks, b)
	}
	return blocks
}

func served(blocks []*chain.Block) iter.Seq2[*chain.Block, error] {
	return func(yield func(*chain.Block, error) bool) {
		for _, b := range blocks {
			if !yield(b, nil) {
				return
			}
		}
	}
}

func TestTamperedChains(t *testing.T) {
	g, keys, err := testnet.Found(1, chain.GenesisOptions{})
	if err != nil {
		t.Fatal(err)
	}
	chainOf := func(values ...string) []*chain.Block { return write(t, g, keys[0], values...) }
	altered := func(change func(*chain.Block)) []*chain.Block {
		blocks := chainOf("a", "b", "c")
		change(blocks[1])
		return blocks
	}
	for name, c := range map[string]struct {
		second []*chain.Block
		fails  string
	}{
		"the same":      {chainOf("a", "b", "c"), ""},
		"shorter":       {chainOf("a"), ""},
		"longer":        {chainOf("a", "b", "c", "d"), ""},
		"forked":        {chainOf("a", "x"), "a fork: block 2"},
		"a gap":         {slices.Delete(chainOf("a", "b", "c"), 1, 2), "block 3 in place of block 2"},
		"another body":  {altered(func(b *chain.Block) { b.Batches = chainOf("a", "x")[1].Batches }), "does not verify"},
		"a bad vote":    {altered(func(b *chain.Block) { b.Certificate.Votes[0].Signature[0]++ }), "does not verify"},
		"other repeats": {altered(func(b *chain.Block) { b.Repeats = []int{0} }), "skips"},
		"applied twice": {chainOf("a", "b", "c", "a"), "again in block 4"},
	} {
		t.Run(name, func(t *testing.T) {
			var l Ledger
			wantError(t, l.CheckChain(g, "first", served(chainOf("a", "b", "c"))), "")
			wantError(t, l.CheckChain(g, "second", served(c.second)), c.fails)
		})
	}

	for fails, b := range map[string]*chain.Block{
		"":                 chainOf("a", "b")[1],
		"a fork: block 2":  chainOf("a", "x")[1],
		"ends at block 3":  chainOf("a", "b", "c", "d")[3],
		"does not verify":  altered(func(b *chain.Block) { b.Certificate.Votes[0].Signature[0]++ })[1],
		"skips the repeat": altered(func(b *chain.Block) { b.Repeats = []int{0} })[1],
	} {
		var l Ledger
		wantError(t, l.CheckChain(g, "first", served(chainOf("a", "b", "c"))), "")
		wantError(t, l.CheckBlock("pruned", b), fails)
	}

	t.Run("a lost transaction", func(t *testing.T) {
		var l Ledger
		wantError(t, l.CheckChain(g, "first", served(chainOf("a"))), "")
		wantError(t, l.CheckAccepted([]Accepted{{Tx: []byte("a")}}), "")
		wantError(t, l.CheckAccepted([]Accepted{{Tx: []byte("a")}, {Tx: []byte("b")}}), "1 accepted transactions are lost")
	})
}

func TestEvidenceIsASecondVote(t *testing.T) {
	wantError(t, Votes("node0", nil, []byte("all is well\n")), "")
	wantError(t, Votes("node0", []chain.Evidence{{}}, nil), "a second vote")
}

// The warning comes from a real node, so that a change to its words cannot blind the check.
func TestAForgottenVoteIsFoundInTheLog(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	logFile := must(os.Create(filepath.Join(t.TempDir(), "log")))
	defer logFile.Close()
	cluster := must(testnet.Start(ctx, testnet.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.Logger = slog.New(slog.NewTextHandler(logFile, nil))
	}}))
	defer cluster.Close()
	until := func(what string, holds func() bool) {
		for !holds() {
			if wait.Sleep(ctx, 25*time.Millisecond) != nil {
				t.Fatal("gave up waiting for ", what)
			}
		}
	}
	for i, n := range cluster.Nodes() {
		must(n.SubmitAndWait(ctx, fmt.Append(nil, i)))
	}
	must(testnet.Agreed(ctx, cluster.Nodes()...))
	wantError(t, cluster.Stop(2), "")
	wantError(t, cluster.Stop(3), "")
	must(cluster.Node(0).Submit(ctx, []byte("stuck")))
	until("node0's vote", func() bool {
		return slices.ContainsFunc(cluster.Node(1).Status().Steps, func(s node.Step) bool { return slices.Contains(s.Voters, "node0") })
	})
	wantError(t, cluster.Stop(0), "")
	logged := must(os.ReadFile(logFile.Name()))
	wantError(t, Votes("node0", nil, logged), "")

	wantError(t, os.RemoveAll(cluster.Config(0).DataDir), "")
	wantError(t, cluster.Restart(ctx, 0), "")
	until("the check to fail", func() bool { return Votes("node0", nil, must(os.ReadFile(logFile.Name()))) != nil })
}
