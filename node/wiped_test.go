package node_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func (w *world) wipe(i int) {
	w.t.Helper()
	w.stop(i)
	w.machine(i).disk.replace(vfs.NewCrashableMem())
}

// By its genesis the founder is a quorum on its own. The world fails the test if it
// makes a second block 1.
func TestWipedFounderWaitsForTheChain(t *testing.T) {
	t.Parallel()
	for name, noted := range map[string]bool{"with peers in its config": false, "with an epoch file and no peers": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, reason := t.TempDir(), "the chain may have grown"
			if noted {
				reason = "back to epoch 3"
			}
			w := newWorld(t, testnet.Options{Nodes: 1, Configure: func(i int, cfg *node.Config) {
				if i == 0 && noted {
					cfg.EpochFile, cfg.Peers = filepath.Join(dir, "epoch.json"), nil
				}
			}})
			w.commit(0, 2)
			for members := []int{0}; len(members) < 4; {
				i, card := w.newcomer()
				w.change(chain.Edit{Add: card}, members...)
				w.awaitRole(i, node.Member)
				members = append(members, i)
				w.commit(i, 1)
			}
			w.settle()
			w.wipe(0)
			w.commit(1, 2)
			w.machine(0).app.rewind(0)
			w.Partition(0)
			w.restart(0)
			w.submit(0)
			w.await(0, node.Syncing, reason)
			if height := w.Node(0).Height(); height != 0 {
				t.Fatalf("on its own it made %d blocks", height)
			}
			w.Heal()
			w.restart(1) // which gives it the founder's new address
			w.proveVoting(0, 3)
		})
	}
}

func TestEpochFileOfAnotherChainIsPassedOverAndADamagedOneIsNamed(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "epoch.json")
	if err := os.WriteFile(file, []byte(`{"chain_id":"`+chain.Hash{1}.String()+`","epoch":7,"members":[]}`), 0o600); err != nil {
		t.Fatal(err)
	}
	w := newWorld(t, testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) { cfg.EpochFile = file }})
	w.commit(0, 1)
	w.ok(os.WriteFile(file, []byte("{"), 0o600))
	if err := w.Restart(w.ctx, 0); err == nil || !strings.Contains(err.Error(), file) {
		t.Errorf("starting with a damaged file: %v", err)
	}
}

// Each application keeps its state, and can tell only its latest digest.
func TestEveryNodeIsWipedInTurnOnAnIdleChain(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(0, 8)
	w.settle()
	for i := range 4 {
		w.wipe(i)
		w.restart(i)
		w.await(i, node.Idle, "")
		_, err := testnet.Agreed(w.ctx, w.Nodes()...)
		w.ok(err)
	}
	w.proveVoting(3, 0)
}

func TestLostDigestsAreLearntFromProposals(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(0, 8)
	w.settle()
	w.stop(2)
	w.wipe(3)
	w.restart(3)
	w.commit(0, 1) // which takes node 3's votes
}
