package node_test

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestSplitAndHealing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(0, 1)
	tip := w.rest()
	w.isolate(0, 1)
	for i := range 4 {
		w.submit(i)
	}
	w.await(0, node.Isolated, "has 2 of 3 votes, and none from node2, node3; it cannot reach node2, node3")
	w.await(3, node.Isolated, "no quorum: it reaches 2 of 4 members")
	for i, n := range w.Nodes() {
		if n.Height() != tip {
			t.Errorf("node%d made a block without a quorum", i)
		}
	}
	healed := time.Now()
	w.Heal()
	w.settle()
	t.Logf("all was committed %v after the healing", time.Since(healed))
}

// rest waits until all nodes are linked and idle at one height, and returns it.
func (w *world) rest() (height uint64) {
	w.t.Helper()
	w.settle()
	w.until("the network rests", func() bool {
		nodes := w.Nodes()
		height = nodes[0].Height()
		for _, n := range nodes {
			if s := n.Status(); s.State != node.Idle || s.Applied != height || s.Peers < len(nodes)-1 {
				return false
			}
		}
		return true
	})
	return height
}

// effort is what a node has spent so far.
type effort struct {
	node.Stats
	writes, logged int
	at             time.Time
}

func (w *world) effort(i int) effort {
	return effort{w.Node(i).Stats(), w.machine(i).disk.written(), len(w.machine(i).log.String()), time.Now()}
}

// It counts goroutines, and so runs alone.
func TestNothingGrowsWithoutAQuorum(t *testing.T) {
	withoutQuorum(newWorld(t, testnet.Options{}), 3*time.Second)
}

func withoutQuorum(w *world, duration time.Duration) {
	w.commit(0, 1)
	w.rest()
	w.stop(2, 3)
	w.submit(0)
	w.until("repair has slowed down", func() bool { return w.Node(0).Stats().Repairs > 0 && w.quietFor(0, time.Second) })
	before, goroutines := w.effort(0), runtime.NumGoroutine()
	time.Sleep(duration)
	after := w.effort(0)
	seconds := uint64(after.at.Sub(before.at)/time.Second) + 1
	repairs, sent := after.Repairs-before.Repairs, after.BytesSent-before.BytesSent
	w.t.Logf("in %v: %d repairs, %d bytes sent, %d bytes logged, goroutines from %d to %d",
		duration, repairs, sent, after.logged-before.logged, goroutines, runtime.NumGoroutine())
	if repairs > seconds || sent > 2000*seconds || after.writes > before.writes || after.logged > before.logged+2000 {
		w.t.Errorf("the node went from %+v to %+v", before, after)
	}
	w.until("the goroutines are as many as before", func() bool { return runtime.NumGoroutine() <= goroutines+5 })
	w.restart(2) // at another address
	w.settle()
}

func (w *world) quietFor(i int, duration time.Duration) bool {
	before := w.effort(i)
	time.Sleep(duration)
	after := w.effort(i)
	return after.Repairs == before.Repairs && after.writes == before.writes
}

func TestIdleNetworkDoesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(0, 2)
	tip := w.rest()
	w.until("the last writes are done", func() bool { return w.quietFor(0, time.Second) })
	before := w.effort(0)
	time.Sleep(3 * time.Second)
	after := w.effort(0)
	seconds := uint64(after.at.Sub(before.at) / time.Second)
	t.Logf("%d bytes sent in %d s", after.BytesSent-before.BytesSent, seconds)
	if w.Node(0).Height() != tip || after.writes != before.writes || after.Repairs != before.Repairs ||
		after.VotesSent != before.VotesSent || after.BytesSent-before.BytesSent > 500*seconds {
		t.Errorf("an idle node went from %+v to %+v", before, after)
	}
}

func TestPeerIsFoundAtAnotherAddress(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.rest()
	old := w.Node(3).Addresses()[0]
	w.stop(3)
	w.awaitLog(1, "cannot reach a peer")
	w.reconfigure(func(_ int, cfg *node.Config) { cfg.Peers = w.Node(0).Addresses() })
	w.restart(3) // it is told of node 0 alone
	if now := w.Node(3).Addresses()[0]; now == old {
		w.restart(3)
	}
	w.rest()
	w.proveVoting(3, 0)
}

func TestOneTransactionToManyNodes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	for range 5 {
		tx := w.newTx()
		receipts, errs := make([]node.Receipt, 16), make([]error, 16)
		var callers sync.WaitGroup
		for i := range receipts {
			callers.Go(func() { receipts[i], errs[i] = w.Node(i%4).SubmitAndWait(w.ctx, tx) })
		}
		callers.Wait()
		w.ok(errors.Join(append(errs, w.offer(0, tx))...))
		late, err := w.Node(2).SubmitAndWait(w.ctx, tx)
		w.ok(err)
		for _, r := range receipts {
			if r != late {
				t.Fatalf("the callers heard of %v and %v", r, late)
			}
		}
	}
	w.rest()
	w.settle()
}

func TestLocatedTransactionHasItsBlock(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1})
	n := w.Node(0)
	for range 30 {
		id := chain.TxID(w.submit(0))
		at, err := n.Locate(id)
		for ; errors.Is(err, node.ErrNotFound) && w.ctx.Err() == nil; at, err = n.Locate(id) {
			runtime.Gosched()
		}
		w.ok(err)
		_, err = n.Block(at.Height)
		w.ok(err)
	}
}

func TestSubmittingFasterThanTheNetworkCommits(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.rest()
	w.isolate(0)
	const size = 512 << 10
	next := func() []byte { return fmt.Appendf(make([]byte, size), "%s", w.newTx()) }
	for held := 0; ; held += size {
		ids, err := w.Node(0).TrySubmit(w.ctx, next())
		if errors.Is(err, node.ErrBusy) {
			break
		}
		if w.ok(err); held > 8<<20 {
			t.Fatalf("the node holds %d bytes, and takes more", held)
		}
		w.accepted = append(w.accepted, ids...)
	}
	patient := make(chan error, 1)
	go func() { patient <- w.offer(0, next()) }()
	w.Heal()
	w.ok(<-patient)
	w.settle()
}
