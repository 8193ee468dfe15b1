package node_test

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/store"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestSnapshotInterval(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		cfg  node.Config
		want uint64
	}{
		{node.Config{}, 0},
		{node.Config{KeepBlocks: 1}, 0},
		{node.Config{KeepBlocks: 1, App: new(vault)}, 1},
		{node.Config{KeepBlocks: 127}, 32},
		{node.Config{KeepBlocks: 128, App: new(vault)}, 64},
		{node.Config{KeepBlocks: 1 << 63}, 1024},
		{node.Config{SnapshotBlocks: 10}, 10},
		{node.Config{KeepBlocks: 8, SnapshotBlocks: 10}, 10},
		{node.Config{KeepBlocks: 8, SnapshotBlocks: 10, NoSnapshots: true}, 0},
		{node.Config{KeepBlocks: 8, SnapshotBlocks: 10, App: new(ledger)}, 0},
	} {
		if got := c.cfg.SnapshotInterval(); got != c.want {
			t.Errorf("keep %d, every %d: got %d, want %d", c.cfg.KeepBlocks, c.cfg.SnapshotBlocks, got, c.want)
		}
	}
}

func TestMembersMakeTheSameSnapshotAndStartFromIt(t *testing.T) {
	t.Parallel()
	var vs vaults
	w := newWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
		vs.give(i, cfg, new(vault))
		cfg.KeepBlocks = 4 << (i % 2)
	}})
	w.commit(1, 9)
	height := w.snapshotAtTip(4, 0, 1, 2, 3)
	for i := range 4 {
		if got, want := w.Node(i).Snapshots().Manifest(height), w.Node(0).Snapshots().Manifest(height); got.Hash() != want.Hash() {
			t.Errorf("node%d has %+v, and node0 %+v", i, got, want)
		}
	}
	w.until("blocks are pruned", func() bool { return w.Node(0).Status().Oldest > height-4 })
	_, txs, _ := vs.of(0).state()
	w.restart(0)
	if _, got, restores := vs.of(0).state(); got != txs || restores != 1 {
		t.Errorf("it starts with %d transactions of %d, after %d restores", got, txs, restores)
	}
	w.stop(1)
	w.commit(0, 1)

	// If the latest is damaged, the one before and the blocks since will do.
	w.snapshotAtTip(2, 0)
	w.stop(0)
	w.rewrite(0, "snapshots", ".app", func(data []byte) []byte { return data[1:] })
	w.restart(0)
	w.awaitLog(0, "a snapshot is dropped")
	w.commit(0, 1)
}

func TestSlowOrFailingSnapshotHoldsUpOnlyPruning(t *testing.T) {
	t.Parallel()
	var vs vaults
	var writing atomic.Int64
	var failed atomic.Bool
	release := make(chan struct{})
	w := newWorld(t, testnet.Options{Nodes: 1, Configure: func(i int, cfg *node.Config) {
		cfg.KeepBlocks = 4
		vs.give(i, cfg, &vault{frozen: func(height uint64) error {
			defer writing.Add(-1)
			if writing.Add(1) > 1 {
				t.Error("two snapshots are written at once")
			}
			if height > 2 && failed.CompareAndSwap(false, true) {
				<-release
				return errors.New("no luck")
			}
			return nil
		}})
	}})
	w.snapshotAtTip(2, 0)
	w.commit(0, 10)
	if oldest := w.Node(0).Status().Oldest; oldest > 2 {
		t.Errorf("the blocks before %d are pruned, and the last snapshot is at 2", oldest)
	}
	close(release)
	w.awaitLog(0, "no luck; the node goes on")
	defer w.keepBusy(0)()
	w.until("pruning goes on", func() bool { return w.Node(0).Status().Oldest > 12 })
}

func TestSettingWithoutASnapshotterIsNamed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) { cfg.SnapshotBlocks = 1 }})
	w.commit(0, 2)
	w.awaitLog(0, "snapshot_blocks has no effect")
	if made := w.Node(0).Snapshots().List(); len(made) > 0 || strings.Count(w.machine(0).log.String(), "snapshot_blocks") != 1 {
		t.Errorf("it made %d, and logged:\n%s", len(made), w.machine(0).log)
	}
}

func TestBackupHasTheSnapshot(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var vs vaults
	var restored string
	c, err := testnet.Start(ctx, testnet.Options{Nodes: 1, Configure: func(i int, cfg *node.Config) {
		vs.give(i, cfg, new(vault))
		if cfg.KeepBlocks = 2; restored != "" {
			cfg.DataDir = restored
		}
	}})
	w := &world{Cluster: c, t: t, ctx: ctx}
	w.ok(err)
	defer c.Close()
	first := w.submit(0)
	w.commit(0, 4)
	w.until("blocks are pruned", func() bool { return w.Node(0).Status().Oldest > 2 })
	backup := filepath.Join(t.TempDir(), "backup")
	w.ok(w.Node(0).Backup(backup))
	restored = filepath.Join(t.TempDir(), "data")
	w.ok(store.Restore(ctx, backup, restored, w.Genesis()))
	w.restart(0)
	_, err = w.Node(0).Wait(ctx, chain.TxID(first))
	w.ok(err)
	w.commit(0, 1)
	if _, txs, restores := vs.of(0).state(); txs != 6 || restores != 1 {
		t.Errorf("%d transactions after %d restores", txs, restores)
	}
}
