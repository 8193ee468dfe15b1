package node_test

import (
	"context"
	"errors"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// A seldomSaver would start again from block 3.
type seldomSaver struct{ *ledger }

func (seldomSaver) Durable(context.Context) (uint64, error) { return 3, nil }

func TestPruningStopsAtTheDurableHeight(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) {
		l, _ := cfg.App.(*ledger)
		cfg.App, cfg.KeepBlocks = seldomSaver{l}, 2
	}})
	w.commit(0, 10)
	w.until("block 3 is pruned", func() bool { return errors.Is(errOf(w.Node(0).Block(3)), node.ErrPruned) })
	w.stop(0)
	w.machine(0).app.rewind(3)
	w.restart(0)
	w.settle()
}

func TestAnApplicationWithoutStateIsNotPrunedUnder(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 2, Configure: func(i int, cfg *node.Config) {
		if cfg.App, cfg.KeepBlocks = nil, 2; i == 0 {
			cfg.App = node.ApplyFunc(func(*chain.Block) error { return nil })
		}
	}})
	w.commit(0, 10)
	w.until("the node without an application prunes", func() bool { return errors.Is(errOf(w.Node(1).Block(8)), node.ErrPruned) })
	w.awaitLog(0, "neither a Persister nor a Snapshotter")
	w.restart(0)
	w.commit(0, 1)
}
