package node_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestRestoreIntoARunningNode(t *testing.T) {
	t.Parallel()
	for name, withApp := range map[string]bool{"with an application": true, "without": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var vs vaults
			w := newWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
				if cfg.App, cfg.SnapshotBlocks = nil, 4; withApp {
					vs.give(i, cfg, new(vault))
				}
			}})
			w.commit(3, 2)
			w.Partition(3)
			n := w.Node(3)
			w.until("node3 is cut off", func() bool { return n.Status().Peers == 0 })
			own, shared := w.submit(3), w.newTx()
			receipt := make(chan node.Receipt, 1)
			go func() { r, _ := n.SubmitAndWait(w.ctx, shared); receipt <- r }()
			w.until("it waits", func() bool { return n.Status().PendingTxs == 2 })
			want, err := w.Node(0).SubmitAndWait(w.ctx, shared)
			w.ok(err)
			w.commit(0, 2)
			height := w.snapshotAtTip(4, 0)

			err = n.RestoreFrom(w.Node(0), func(blocks []*chain.Block, _ *chain.Hash) { blocks[0].Time++ })
			if !errors.Is(err, node.ErrSnapshotUnfit) || n.Height() >= height {
				t.Fatalf("with another block: %v", err)
			}
			w.ok(n.RestoreFrom(w.Node(0)))
			if got := <-receipt; got != want {
				t.Errorf("the receipt is %+v, want %+v", got, want)
			}
			for _, err := range n.Blocks(w.ctx, height-1) {
				if !errors.Is(err, node.ErrPruned) {
					t.Fatalf("following blocks: %v", err)
				}
			}
			if s := n.Status(); s.Height != height || s.Oldest != height || s.PendingTxs != 1 {
				t.Errorf("the status is %+v", s)
			}
			w.Heal()
			_, err = n.Wait(w.ctx, chain.TxID(own))
			w.ok(err)
			w.stop(1)
			w.commit(3, 1)
			height = w.snapshotAtTip(4, 0, 3)
			if got, want := n.Snapshots().Manifest(height), w.Node(0).Snapshots().Manifest(height); got.Hash() != want.Hash() {
				t.Errorf("its next snapshot is %+v, and node0's %+v", got, want)
			}
		})
	}
}

func TestRestoreKeepsLinksAndCrossesEpochs(t *testing.T) {
	t.Parallel()
	var vs vaults
	w := newWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
		vs.give(i, cfg, new(vault))
		if cfg.SnapshotBlocks = 4; i == 3 {
			cfg.HaltHeight = 1 // so that it stays behind, although it is linked
		}
	}})
	w.commit(3, 1)
	w.ok(w.approve(chain.Edit{Rules: &chain.Rules{ClockDrift: chain.Drift(patience)}}, 0, 1, 2))
	w.awaitEpoch(1, 0)
	height := w.snapshotAtTip(4, 0)
	w.ok(w.Node(3).RestoreFrom(w.Node(0)))
	if w.Node(3).Rules() != w.Node(0).Rules() {
		t.Errorf("its rules are %+v", w.Node(3).Rules())
	}
	w.stop(1)
	w.commit(3, 1)
	client, kept := chain.NewClient(w.Genesis()), 0
	for h := uint64(1); h <= height; h++ {
		want, err := w.Node(0).Block(h)
		if w.ok(err); want.NewSet != nil || h == height {
			got, err := w.Node(3).Block(h)
			w.ok(err)
			w.ok(client.Verify(got))
			if kept++; got.ChainTime != want.ChainTime {
				t.Errorf("block %d has the time %d, want %d", h, got.ChainTime, want.ChainTime)
			}
		}
	}
	if kept != 2 {
		t.Errorf("it has %d blocks", kept)
	}
}

func TestRefusedSnapshotLeavesTheNodeAbleToTryAnother(t *testing.T) {
	t.Parallel()
	var vs vaults
	w := newWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
		vs.give(i, cfg, &vault{note: []string{"one", "false", "two", "three"}[i]})
		cfg.App, cfg.SnapshotBlocks = verifyingVault{vs.of(i)}, 2
	}})
	w.snapshotAtTip(2, 3)
	w.commit(3, 1)
	w.Partition(3)
	n := w.Node(3)
	w.until("node3 is cut off", func() bool { return n.Status().Peers == 0 })
	w.commit(0, 1)
	height := w.snapshotAtTip(2, 0, 1)
	if a, b := w.Node(0).Snapshots().Manifest(height), w.Node(1).Snapshots().Manifest(height); a.CommonHash() != b.CommonHash() || a.Hash() == b.Hash() {
		t.Errorf("the members have %+v and %+v", a, b)
	}
	if err := n.RestoreFrom(w.Node(0), func(_ []*chain.Block, digest *chain.Hash) { digest[0]++ }); !errors.Is(err, node.ErrSnapshotUnfit) {
		t.Errorf("with another certified digest: %v", err)
	}
	if err := n.RestoreFrom(w.Node(1)); !errors.Is(err, node.ErrSnapshotRefused) {
		t.Fatalf("a false snapshot: %v", err)
	}
	w.until("the application is back where it was", func() bool { applied, _, _ := vs.of(3).state(); return applied == n.Height() })
	w.ok(n.RestoreFrom(w.Node(0)))
	w.Heal()
	w.stop(1)
	w.commit(3, 1)
}

func TestPowerLossAtEachWriteOfARestore(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		onDisk   bool
		unsynced int
		counts   func(errorfs.Op) bool
	}{
		"application in memory":         {counts: isSync},
		"application on disk":           {onDisk: true, counts: isSync},
		"some that is not synced stays": {onDisk: true, unsynced: 50, counts: isWrite},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var vs vaults
			w := newWorld(t, testnet.Options{})
			w.stop(0, 1, 2, 3)
			w.reconfigure(func(i int, cfg *node.Config) {
				v := new(vault)
				if i == 3 && c.onDisk {
					v.files = w.machine(i).disk.mount()
				}
				vs.give(i, cfg, v)
				cfg.SnapshotBlocks = 4
			})
			w.restart(0, 1, 2, 3)
			first := w.commit(3, 1)
			w.Partition(3)
			w.until("node3 is cut off", func() bool { return w.Node(3).Status().Peers == 0 })
			own := w.submit(3)
			w.stop(3)
			disk := w.machine(3).disk
			before := disk.snapshot(0)
			middle := w.commit(0, 1)
			height := w.snapshotAtTip(4, 0)
			_, txs, _ := vs.of(0).state()

			var outcomes []string
			for at, done := 1, false; !done; at++ {
				disk.replace(before.CrashClone(vfs.CrashCloneCfg{}))
				w.restart(3)
				disk.arm(newFuse(at, c.counts))
				done = w.Node(3).RestoreFrom(w.Node(0)) == nil
				w.losePower(c.unsynced, 3)
				w.restart(3)
				n := w.Node(3)
				switch applied, _, _ := vs.of(3).state(); {
				case n.Height() == height:
					outcomes = append(outcomes, "installed")
				case done:
					t.Fatalf("write %d: a restore that had ended is lost", at)
				case applied == height:
					outcomes = append(outcomes, "application")
				default:
					outcomes = append(outcomes, "neither")
				}
				if n.Height() != height {
					w.ok(n.RestoreFrom(w.Node(0)))
				}
				for _, want := range []node.Receipt{first, middle} {
					if got, err := n.Wait(w.ctx, want.Hash); err != nil || got != want {
						t.Fatalf("write %d: %+v, %v in place of %+v", at, got, err, want)
					}
				}
				if _, got, _ := vs.of(3).state(); got != txs || n.Status().PendingTxs != 1 || n.Snapshots().Manifest(height) == nil {
					t.Fatalf("write %d: %d transactions of %d; %+v", at, got, txs, n.Status())
				}
				w.stop(3)
			}
			if t.Log(strings.Join(outcomes, " ")); !slices.Contains(outcomes, "neither") || !slices.Contains(outcomes, "application") {
				t.Error("the power was never lost in the middle")
			}
			w.Heal()
			w.restart(3)
			w.stop(1)
			_, err := w.Node(3).Wait(w.ctx, chain.TxID(own))
			w.ok(err)
		})
	}
}
