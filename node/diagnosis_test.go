package node_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestStatusNamesAHangingDisk(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(3, 1)
	release := w.machine(3).disk.holdSyncs()
	defer release()
	accepted := make(chan error, 1)
	go func() { accepted <- w.offer(3, w.newTx()) }()
	w.commit(0, 2)
	w.await(3, node.Stalled, "the disk of")
	if len(accepted) > 0 {
		t.Fatalf("a submission returned %v, although nothing can be synced", <-accepted)
	}
	release()
	w.ok(<-accepted)
	w.settle()
	w.await(3, node.Idle, "")
}

func TestStatusNamesAHangingApplication(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	app := w.machine(3).app
	held, release := context.WithCancel(w.ctx)
	defer release()
	app.change(func() { app.before = func(context.Context, *chain.Block) error { <-held.Done(); return nil } })
	w.commit(0, 1)
	w.await(3, node.Stalled, "the application has been applying block 1")
	release()
	w.await(3, node.Idle, "")
}

func TestStatusNamesDivergedApplications(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	for _, i := range []int{2, 3} {
		app := w.machine(i).app
		app.change(func() { app.salt = "another" })
	}
	w.commit(0, 1)
	for i := range w.Len() {
		w.keepBusy(i) // until the node closes
	}
	w.await(0, node.Stalled, "the applications have diverged: its state digest after block 1 is not that of node2, node3")
	w.await(3, node.Stalled, "is not that of node0, node1")
}

func TestStatusNamesRefusedPayloads(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Configure: func(_ int, cfg *node.Config) {
		cfg.App = picky{cfg.App.(*ledger), "bad", new(atomic.Int64)}
	}})
	w.submit(0)
	// One that has the lowest ticket itself need not judge any payload.
	w.until("a node names the payloads", func() bool {
		return slices.ContainsFunc(w.Nodes(), func(n *node.Node) bool {
			return strings.Contains(n.Status().Reason, "its application refuses the payloads of")
		})
	})
}

func TestNodesHaltTogetherAndGoOn(t *testing.T) {
	t.Parallel()
	const halt = 3
	w := newWorld(t, testnet.Options{Configure: func(_ int, cfg *node.Config) { cfg.HaltHeight = halt }})
	w.commit(0, 1)
	w.stop(3)
	for w.Node(0).Height() < halt {
		w.commit(0, 1)
	}
	w.await(0, node.Halted, "block 3")
	if err := w.offer(0, w.newTx()); !errors.Is(err, node.ErrHalted) {
		t.Errorf("submitting to a halted node: %v", err)
	}

	// The others go on without the setting, and the one that was down stops where they had.
	w.stop(0, 1, 2)
	w.reconfigure(nil)
	w.restart(0, 1, 2)
	w.commit(0, 3)
	w.reconfigure(func(_ int, cfg *node.Config) { cfg.HaltHeight = halt })
	w.restart(3)
	w.await(3, node.Halted, "block 3")
	w.commit(0, 2)
	if stored, applied := w.Node(3).Height(), len(w.machine(3).app.all()); stored != halt || applied != halt {
		t.Errorf("the halted node has %d blocks, and its application %d", stored, applied)
	}
	w.stop(3)
	w.reconfigure(nil)
	w.restart(3)
	w.proveVoting(3, 2)
}

// These are done to a real disk, where a file that has lost its name still takes writes.
func TestNodeStopsWhenItsFilesAreTakenAway(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(dir string) error{
		"removed": os.RemoveAll,
		"moved":   func(dir string) error { return os.Rename(dir, dir+".old") },
		"replaced": func(dir string) error {
			uncopyable := filepath.Join(dir, "backup.sock")
			return errors.Join(os.Remove(uncopyable), os.Rename(dir, dir+".old"), os.CopyFS(dir, os.DirFS(dir+".old")))
		},
	} {
		for _, idle := range []bool{true, false} {
			c, err := testnet.Start(t.Context(), testnet.Options{Nodes: 1, Dir: filepath.Join(t.TempDir(), "homes")})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = c.Close() }) // with the node's failure
			n := c.Node(0)
			if _, err := n.SubmitAndWait(t.Context(), []byte("before")); err != nil {
				t.Fatal(err)
			}
			if err := damage(c.Config(0).DataDir); err != nil {
				t.Fatal(err)
			}
			if !idle {
				if _, err := n.Submit(t.Context(), []byte("after")); err == nil {
					t.Errorf("%s: the node accepted a transaction", name)
				}
			}
			select {
			case <-n.Done():
			case <-time.After(patience):
			}
			if s := n.Status(); s.State != node.Failed || !strings.Contains(s.Reason, name) {
				t.Errorf("%s: the node is %s: %s", name, s.State, s.Reason)
			}
		}
	}
}
