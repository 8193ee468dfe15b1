package node_test

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

var bank = chain.GenesisOptions{App: &chain.App{Name: "bank", State: []byte("alice=10")}}

// founded is an application that notes each first state that it is given.
type founded struct {
	node.Application
	states  *[]string
	refusal error
}

func (f founded) Init(_ context.Context, g *chain.Genesis) error {
	*f.states = append(*f.states, string(g.App.State))
	return f.refusal
}

func newBankWorld(t *testing.T, nodes int) (*world, [][]string) {
	states := make([][]string, nodes)
	return newWorld(t, testnet.Options{Nodes: nodes, Genesis: bank, Configure: func(i int, cfg *node.Config) {
		cfg.App = founded{Application: cfg.App, states: &states[i]}
	}}), states
}

func TestInitIsCalledAtEachStartWithoutABlock(t *testing.T) {
	t.Parallel()
	w, states := newBankWorld(t, 1)
	want := func(when string, calls int) {
		t.Helper()
		if !slices.Equal(states[0], slices.Repeat([]string{"alice=10"}, calls)) {
			t.Fatalf("%s it has been given %q", when, states[0])
		}
	}
	want("at first", 1)
	w.restart(0)
	want("after a restart before block 1", 2)
	w.commit(0, 1)
	w.settle()
	w.restart(0)
	want("after a restart with a block", 2)
	w.stop(0)
	w.machine(0).app.rewind(0)
	w.restart(0)
	want("after the loss of its state", 3)
	w.settle()
}

func TestAMemberThatCannotTakeTheFirstStateDoesNotOpen(t *testing.T) {
	t.Parallel()
	g, keys, err := testnet.Found(1, bank)
	must(t, err)
	plain := node.ApplyFunc(func(*chain.Block) error { return nil })
	cfg := node.Config{Genesis: g, Keys: keys[0], DataDir: t.TempDir()}
	for want, app := range map[string]node.Application{
		`names the application "bank", and this member has none`: nil,
		"has no method Init":           plain,
		"first state: no such account": founded{plain, new([]string), errors.New("no such account")},
	} {
		cfg.App = app
		if _, err := node.Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	cfg.App = nil
	cfg.Keys, err = keystore.Generate(rand.Reader)
	must(t, err)
	observer, err := node.Open(t.Context(), cfg)
	must(t, err)
	must(t, observer.Close())
}

func TestAMemberWithAnotherFirstStateAnswersNobody(t *testing.T) {
	t.Parallel()
	w, _ := newBankWorld(t, 4)
	w.commit(0, 1)
	mistyped := *w.Genesis()
	mistyped.App = &chain.App{Name: "bank", State: []byte("alice=19")}
	w.reconfigure(func(_ int, cfg *node.Config) {
		cfg.Genesis, cfg.App = &mistyped, founded{Application: cfg.App, states: new([]string)}
	})
	if err := w.Restart(w.ctx, 3); err == nil || !strings.Contains(err.Error(), "chain") {
		t.Fatalf("on its old data: %v", err)
	}
	w.wipe(3)
	w.machine(3).app.rewind(0)
	w.restart(3)
	w.commit(0, 2)
	w.awaitLog(3, "a peer is on another chain")
	w.await(3, node.Isolated, "")
	if n := w.Node(3); n.Height() != 0 || len(w.times(3)) != 0 {
		t.Errorf("it is at block %d, and has applied %d", n.Height(), len(w.times(3)))
	}
}
