package node_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestCatchesUp(t *testing.T) {
	t.Parallel()
	for _, busy := range []bool{false, true} {
		t.Run(fmt.Sprint("busy=", busy), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, testnet.Options{})
			w.commit(3, 1)
			for _, behind := range []int{1, 2, 50} {
				catchUp(w, behind, busy)
			}
		})
	}
}

func catchUp(w *world, behind int, busy bool) {
	w.stop(3)
	if behind >= 50 {
		w.commit(0, 1)
		w.ok(w.offer(0, append(w.newTx(), make([]byte, 100<<10)...))) // more than a server buffers
	}
	last := w.commit(0, behind)
	rest := func() {}
	if busy {
		rest = w.keepBusy(0)
	}
	shown := make(chan struct{})
	w.lose(rules{block: func(_ int, b *chain.Block) bool {
		if b.Height == last.Height-5 && behind >= 50 {
			select {
			case <-shown:
			case <-w.ctx.Done():
			}
		}
		return false
	}})
	w.restart(3)
	if behind >= 50 {
		w.await(3, node.Syncing, "catching up: block")
	}
	close(shown)
	w.until("it votes", func() bool {
		return !busy || w.voted(3, w.Node(3).Height(), chain.Init) && w.Node(3).Height() > last.Height
	})
	rest()
	w.proveVoting(3, 2)
	w.restart(2)
}

func TestForgetfulNodeContradictsNothing(t *testing.T) {
	t.Parallel()
	for name, remember := range map[string]func(*world) (restore func()){
		"wiped": func(w *world) func() {
			return func() { w.machine(3).disk.replace(vfs.NewCrashableMem()) }
		},
		"an old copy": func(w *world) func() {
			old := w.machine(3).disk.snapshot(0)
			return func() { w.machine(3).disk.replace(old) }
		},
		"a backup": func(w *world) func() {
			w.ok(w.Node(3).Backup("/backup"))
			return func() { w.reconfigure(func(_ int, cfg *node.Config) { cfg.DataDir = "/backup" }) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, testnet.Options{})
			w.commit(3, 1)
			restore := remember(w)
			w.commit(3, 2)
			height := w.freezeHeight(3)
			w.stop(3)
			restore()
			w.machine(3).app.rewind(0)

			w.Partition(3)
			w.restart(3)
			fresh := w.submit(3) // a reason to propose, and to use a batch's number again
			w.Heal()
			w.awaitLog(3, fmt.Sprint("silent through height ", height))
			w.until("it offers its new batch", func() bool { return w.pushed(3) == 5 })
			w.lose(rules{})
			_, err := w.Node(3).Wait(w.ctx, chain.TxID(fresh))
			w.ok(err)
			for w.Node(0).Height() < height+chain.MaxOverlap-1 { // it may be silent in the overlapping heights too
				w.commit(0, 1)
			}
			w.proveVoting(3, 0)
			if reused := w.reusedNumbers(); len(reused) > 0 {
				t.Errorf("it sent two batches under the number %d", reused[0].sequence)
			}
		})
	}
}

// pushed returns the highest number of a founder's batches that have been on the wire.
func (w *world) pushed(founder int) (highest uint64) {
	w.wire.Lock()
	defer w.wire.Unlock()
	for n := range w.batches {
		if n.origin == w.Genesis().Members[founder].SigningKey {
			highest = max(highest, n.sequence)
		}
	}
	return highest
}

func TestWipedNodeWaitsForEnoughAnswers(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	last := w.commit(0, 1)
	w.settle()
	w.stop(1, 2, 3)
	w.machine(3).disk.replace(vfs.NewCrashableMem())
	w.restart(3)
	w.submit(0)
	w.await(0, node.Isolated, "none from")
	time.Sleep(2500 * time.Millisecond) // past the wait of a node that is not recovering
	if w.voted(3, last.Height+1, chain.First) {
		t.Error("it voted on one member's answer")
	}
	w.restart(2)
	w.settle()
}

func TestRestartDropsWhatOthersCommitted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Genesis: chain.GenesisOptions{Limits: chain.Limits{RepeatWindow: 2}}})
	w.commit(3, 1)
	w.isolate(3)
	retried := w.newTx()
	w.ok(w.offer(3, retried, w.newTx()))
	w.stop(3)
	w.Heal()
	w.commit(0, 3)
	_, err := w.Node(0).SubmitAndWait(w.ctx, retried)
	w.ok(err)
	w.commit(0, 3) // past the window, so that a repeat would be applied
	w.restart(3)
	w.commit(3, 1)
	w.settle()
}

func (w *world) isolate(side ...int) {
	w.t.Helper()
	w.Partition(side...)
	for _, i := range side {
		w.until("the links are cut", func() bool { return w.Node(i).Status().Peers < len(side) })
	}
}

func TestBatchesThatWereLostAreRepairedOnABusyChain(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(3, 1)
	// The node's proposals never arrive, so only a repair can spread its batch.
	unheard := func(_ int, v *chain.Vote) bool { return v.Signer == 3 }
	w.lose(rules{vote: unheard, batch: func(from int, _ *chain.Batch) bool { return from == 3 }})
	defer w.keepBusy(0)()
	tx, from := w.submit(3), w.Node(3).Height()
	w.until("blocks pass it by", func() bool { return w.Node(3).Height() > from+1 })
	w.lose(rules{vote: unheard})
	_, err := w.Node(0).Wait(w.ctx, chain.TxID(tx))
	w.ok(err)
}

func TestTrust(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.stop(3)
	w.commit(0, 3)
	right, err := testnet.Agreed(w.ctx, w.Nodes()...)
	w.ok(err)
	wrong := chain.Checkpoint{Height: right.Height, Hash: chain.Hash{1}}
	trust := func(c chain.Checkpoint) { w.reconfigure(func(_ int, cfg *node.Config) { cfg.Trust = &c }) }

	trust(wrong)
	w.restart(3)
	w.await(3, node.Failed, "history without block")
	if _, err := w.Node(3).Block(1); !errors.Is(err, node.ErrNotFound) || len(w.machine(3).app.all()) > 0 {
		t.Errorf("a history without the trusted block is shown: %v", err)
	}
	trust(right)
	w.restart(3)
	w.proveVoting(3, 2)
	trust(wrong)
	if err := w.Restart(w.ctx, 3); err == nil || !strings.Contains(err.Error(), "history without block") {
		t.Errorf("opening on a history without the trusted block: %v", err)
	}
}

func TestTrustOutlastsPruning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1})
	trust := func(c chain.Checkpoint) {
		w.reconfigure(func(_ int, cfg *node.Config) { cfg.Trust, cfg.KeepBlocks = &c, 2 })
	}
	w.commit(0, 1)
	right, err := testnet.Agreed(w.ctx, w.Nodes()...)
	w.ok(err)
	trust(right)
	w.restart(0)
	w.commit(0, 6)
	w.until("the block and its child are pruned", func() bool { return w.Node(0).Status().Oldest > right.Height+1 })
	w.restart(0)
	trust(chain.Checkpoint{Height: right.Height, Hash: chain.Hash{1}})
	if err := w.Restart(w.ctx, 0); err == nil || !strings.Contains(err.Error(), "cannot be checked") {
		t.Errorf("opening with trust in another block at a pruned height: %v", err)
	}
}

func TestPruning(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Configure: func(_ int, cfg *node.Config) { cfg.KeepBlocks = 2 }})
	tx := w.submit(0)
	w.settle()
	first, err := w.Node(0).Locate(chain.TxID(tx))
	w.ok(err)
	w.stop(3)
	w.commit(0, 8)
	for i := range 3 {
		w.until("blocks are pruned", func() bool { return w.Node(i).Status().Oldest > first.Height+5 })
	}
	w.restart(0)
	if _, err := w.Node(0).Block(first.Height); !errors.Is(err, node.ErrPruned) {
		t.Errorf("a pruned block: %v", err)
	}
	if again, err := w.Node(0).SubmitAndWait(w.ctx, tx); err != nil || again != first {
		t.Errorf("a repeat of a pruned transaction is at %v, %v, not at %v", again, err, first)
	}
	w.restart(3)
	w.await(3, node.Stalled, "restore a recent backup")
	if err := w.offer(3, w.newTx()); !errors.Is(err, node.ErrBehind) {
		t.Errorf("submitting to a node whose restore would lose the transaction: %v", err)
	}
	w.stop(1)
	w.machine(1).app.rewind(0)
	if err := w.Restart(w.ctx, 1); err == nil || !strings.Contains(err.Error(), "pruned") {
		t.Errorf("opening with an application from before the pruned blocks: %v", err)
	}
}

func TestObserverFollowsAndNeverVotes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(0, 2)
	observer, _, err := w.Add(w.ctx)
	w.ok(err)
	id := w.Node(observer).Status().PeerID
	w.reconfigure(func(_ int, cfg *node.Config) { cfg.Observers = []string{id} })
	w.restart(0)
	w.reconfigure(nil)
	w.restart(observer)
	w.settle()
	w.commit(1, 3)
	w.settle()
	if err := w.offer(observer, w.newTx()); !errors.Is(err, node.ErrNotMember) {
		t.Errorf("submitting to an observer: %v", err)
	}
	if s := w.Node(observer).Status(); s.Role != node.Observer || s.Stats.VotesSent+s.Stats.VotesReceived > 0 {
		t.Errorf("the observer is %s, with %+v", s.Role, s.Stats)
	}
}
