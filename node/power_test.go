package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// An outage is a way to lose power at one write of a height after another.
type outage struct {
	nodes    []int
	slow     bool
	counts   func(errorfs.Op) bool
	stride   int
	unsynced int // the percentage of it that survives
}

// run goes on until a whole height has passed before the power is lost. Where a slow one
// is wanted, a fast one does not count, and that write is tried again.
func (o outage) run(w *world) {
	w.commit(0, 1)
	w.settle()
	for at, misses := 1, 0; ; {
		height, passed := o.strike(w, at)
		w.commit(o.nodes[0], 1)
		w.settle()
		if !passed {
			at += o.stride
			continue
		}
		b, err := w.Node(o.nodes[0]).Block(height)
		if w.ok(err); !o.slow || b.Outcome() != chain.Fast {
			w.t.Logf("the last loss was at write %d", at)
			break
		}
		if misses++; misses == 20 {
			w.t.Fatal("heights do not take the slow path")
		}
	}
	for i := range w.Len() {
		if log := w.machine(i).log.String(); strings.Contains(log, "no record") || strings.Contains(log, "two different votes") {
			w.t.Errorf("node%d sent a vote that was not on its disk:\n%s", i, log)
		}
	}
}

func (o outage) strike(w *world, at int) (height uint64, passed bool) {
	for i := range w.Len() {
		w.await(i, node.Idle, "")
	}
	if o.slow {
		w.lose(w.splitInits())
	}
	victim := w.Node(o.nodes[0])
	before, f := victim.Height(), newFuse(at, o.counts)
	for _, i := range o.nodes {
		w.machine(i).disk.arm(f)
	}
	_ = w.offer(o.nodes[0], w.newTx()) // the power may go first
	w.until("the power is lost", func() bool {
		select {
		case <-f.blown:
			return true
		default:
			passed = victim.Height() > before
			return passed
		}
	})
	w.losePower(o.unsynced, o.nodes...)
	w.lose(rules{})
	w.restart(o.nodes...)
	return before + 1, passed
}

// What is on a disk after a loss changes only with a sync. The soak tries every write.
func TestPowerLossAtEachSync(t *testing.T) {
	t.Parallel()
	for name, o := range map[string]outage{
		"one node, fast path":  {nodes: []int{1}, stride: 1},
		"one node, slow path":  {nodes: []int{1}, stride: 2, slow: true},
		"all nodes, fast path": {nodes: []int{0, 1, 2, 3}, stride: 5},
		"all nodes, slow path": {nodes: []int{0, 1, 2, 3}, stride: 11, slow: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o.counts = isSync
			o.run(newWorld(t, testnet.Options{}))
		})
	}
}

func TestLastRecordCutShort(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(3, 2)
	height := w.freezeHeight(3)
	w.losePower(0, 3)
	w.rewrite(3, "records", ".log", func(log []byte) []byte { return log[:len(bytes.TrimRight(log, "\x00"))-20] })
	w.restart(3)
	w.awaitLog(3, fmt.Sprint("silent through height ", height))
	w.lose(rules{})
	for w.Node(0).Height() < height+chain.MaxOverlap-1 { // it may be silent in the overlapping heights too
		w.commit(0, 1)
	}
	w.proveVoting(3, 0)
}

// freezeHeight has node i accept a transaction, and keeps the height that this starts
// from ending until the referee's rules are lifted. By then the node has sent a CONVERGE,
// which the others hold.
func (w *world) freezeHeight(i int) uint64 {
	w.t.Helper()
	w.settle()
	for j := range w.Len() {
		w.await(j, node.Idle, "")
	}
	tip, err := testnet.Agreed(w.ctx, w.Nodes()...)
	w.ok(err)
	w.lose(rules{vote: func(_ int, v *chain.Vote) bool { return v.Step == chain.Converge && v.Signer != i }})
	w.submit(i)
	for j := range w.Len() {
		w.until("all hold the CONVERGE", func() bool { return hasVoted(w.Node(j), chain.Converge, testnet.Name(i)) })
	}
	return tip.Height + 1
}

func hasVoted(n *node.Node, step chain.Step, name string) bool {
	for _, s := range n.Status().Steps {
		if s.Step == step && strings.Contains(strings.Join(s.Voters, " "), name) {
			return true
		}
	}
	return false
}

func TestDamagedBlockIsNamedAndFetchedAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	tx := w.submit(0)
	at, err := w.Node(0).Wait(w.ctx, chain.TxID(tx))
	w.ok(err)
	sound, err := w.Node(0).Block(at.Height)
	w.ok(err)
	w.stopAndDamage(3, tx)

	// Nor must the damage keep a node that trusts this very block from starting.
	w.reconfigure(func(_ int, cfg *node.Config) { cfg.Trust = &chain.Checkpoint{Height: at.Height, Hash: sound.Hash()} })
	w.Partition(3)
	w.restart(3)
	if b, err := w.Node(3).Block(at.Height); !errors.Is(err, node.ErrDamaged) {
		t.Fatalf("the damaged block is served as %v, %v", b, err)
	}
	w.awaitLog(3, fmt.Sprintf("block %d is damaged", at.Height))
	w.Heal()
	w.awaitLog(3, "mended a damaged block")
	b, err := w.Node(3).Block(at.Height)
	w.ok(err)
	w.ok(chain.NewClient(w.Genesis()).Verify(b))
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(3, 1)
	w.machine(3).disk.fail(syscall.ENOSPC)
	if err := w.offer(3, w.newTx()); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("submitting to a full disk: %v", err)
	}
	w.await(3, node.Failed, "no space left")
	if last := w.commit(0, 2); w.voted(3, last.Height, chain.First) {
		t.Error("the node voted without a disk")
	}
	if _, err := w.Node(3).Block(1); err != nil {
		t.Errorf("a node that has failed serves no blocks: %v", err)
	}
	_ = w.Stop(3) // the disk is still full
	if err := w.Restart(w.ctx, 3); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("starting on a full disk: %v", err)
	}
	w.machine(3).disk.fail(nil)
	w.restart(3)
	w.proveVoting(3, 0)
}
