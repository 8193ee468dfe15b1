package node_test

import (
	"context"
	"errors"
	"io"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// A queriedVault answers with its height, and tells when it has refused a snapshot.
type queriedVault struct {
	verifyingVault
	refused func()
}

func (v queriedVault) Query(context.Context, string) ([]byte, uint64, error) {
	height, _, _ := v.state()
	return nil, height, nil
}

func (v queriedVault) Restore(ctx context.Context, height uint64, digest chain.Hash, from io.Reader) error {
	err := v.vault.Restore(ctx, height, digest, from)
	if err != nil {
		v.refused()
	}
	return err
}

func TestAFalseSnapshotMakesNoQueryStale(t *testing.T) {
	t.Parallel()
	var (
		w      *world
		answer node.Answer
		err    error
	)
	query := node.Query{}
	w = newWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
		v := verifyingVault{&vault{note: []string{"one", "false", "two", "three"}[i]}}
		cfg.App, cfg.SnapshotBlocks = queriedVault{v, func() { answer, err = w.Node(i).Query(w.ctx, query) }}, 2
	}})
	query.MinHeight = w.commit(3, 1).Height
	w.Partition(3)
	n := w.Node(3)
	w.until("node3 is cut off", func() bool { return n.Status().Peers == 0 })
	w.commit(0, 1)
	w.snapshotAtTip(2, 1)
	if err := n.RestoreFrom(w.Node(1)); !errors.Is(err, node.ErrSnapshotRefused) {
		t.Fatalf("a false snapshot: %v", err)
	}
	if !errors.Is(err, node.ErrBehind) {
		t.Errorf("a query for height %d gives %+v, %v", query.MinHeight, answer, err)
	}
	w.until("it answers again", func() bool {
		answer, err := n.Query(w.ctx, query)
		return err == nil && answer.Height >= query.MinHeight
	})
}
