package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// Every test's ledger checks that it is given each block once, in order.

func TestApplicationBehindIsReplayed(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(0, 8)
	w.settle()
	w.stop(0, 1, 2, 3)
	for i, height := range []int{0, 2, 6, 7} {
		w.machine(i).app.rewind(height)
	}
	w.restart(0, 1, 2, 3)
	w.proveVoting(3, 2)

	// These applications know only their latest digest, and the next header needs an older one.
	w.losePower(0, 0, 1, 3)
	w.restart(0, 1, 3)
	w.commit(0, 5)
	w.settle()
}

func TestApplicationAheadIsCaughtUpWith(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	tx := w.submit(0)
	w.commit(0, 5)
	w.settle()
	w.stop(3)
	w.machine(3).disk.replace(vfs.NewCrashableMem())
	w.Partition(3)
	w.restart(3)
	waited := make(chan error, 1)
	go func() { _, err := w.Node(3).Wait(w.ctx, chain.TxID(tx)); waited <- err }()
	w.await(3, node.Isolated, "")
	w.Heal()
	w.ok(<-waited)
	w.commit(0, w.Genesis().Limits.DigestLag)
	w.proveVoting(3, 2)
}

func TestApplicationsAheadOfEveryNodeStopTheChain(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1})
	w.commit(0, 2)
	w.stop(0)
	w.machine(0).disk.replace(vfs.NewCrashableMem())
	w.restart(0)
	w.accepted = nil
	w.submit(0)
	w.await(0, node.Stalled, "the application is ahead, at block 2")
	if height := w.Node(0).Height(); height != 0 {
		t.Errorf("the node made %d blocks in place of those that its application has", height)
	}
}

func TestFailingApplicationStopsItsNodeAndSkipsNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	app, broken := w.machine(3).app, errors.New("out of order")
	app.change(func() { app.before = func(context.Context, *chain.Block) error { return broken } })
	w.commit(0, 2)
	w.await(3, node.Failed, "failed on block 1")
	if err := w.offer(3, w.newTx()); !errors.Is(err, broken) {
		t.Errorf("submitting to the node: %v", err)
	}
	app.change(func() { app.before = nil })
	w.restart(3)
	w.proveVoting(3, 0)
}

func TestDivergingApplicationStopsOnlyItsNode(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	app := w.machine(3).app
	app.change(func() { app.salt = "a bug" })
	w.commit(0, w.Genesis().Limits.DigestLag+3)
	w.await(3, node.Failed, "diverged")
	w.settle(0, 1, 2)

	w.stop(2)
	last := w.machine(2).app
	last.change(func() { last.digests[len(last.digests)-2] = chain.Hash{1} })
	last.rewind(len(last.all()) - 1)
	if err := w.Restart(w.ctx, 2); err == nil || !strings.Contains(err.Error(), "digest") {
		t.Errorf("opening with a state that was never this node's: %v", err)
	}
}

func TestSlowApplicationsHoldTheChainBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	release := make(chan struct{})
	for i := range 2 {
		app := w.machine(i).app
		app.change(func() {
			app.before = func(ctx context.Context, _ *chain.Block) error {
				select {
				case <-release:
					return nil
				case <-ctx.Done():
					return ctx.Err()
				}
			}
		})
	}
	stop := w.keepBusy(3)
	w.await(0, node.Stalled, "the application has been applying block 1")
	w.await(3, node.Stalled, "none from node0, node1")
	if height, lag := w.Node(3).Height(), w.Genesis().Limits.DigestLag; height != uint64(lag) {
		t.Errorf("the chain is at %d, with half of the applications at 0 and a lag of %d", height, lag)
	}
	w.restart(1) // Close must not hang on a block in progress
	close(release)
	stop()
	w.settle()
}

// A picky ledger takes no transaction with an "x", and builds payloads.
type picky struct {
	*ledger
	payload string
	asked   *atomic.Int64
}

func (p picky) CheckTx(_ context.Context, tx []byte) error {
	if bytes.ContainsRune(tx, 'x') || p.times(chain.TxID(tx)) > 0 {
		return errors.New("no")
	}
	return nil
}

func (p picky) BuildPayload(_ context.Context, height uint64) ([]byte, error) {
	if applied := len(p.all()); uint64(applied)+1 != height {
		return nil, fmt.Errorf("asked for %d after %d", height, applied)
	}
	return fmt.Append(nil, p.payload, height, " ", p.asked.Load()), nil
}

func (p picky) ValidatePayload(_ context.Context, height uint64, payload []byte) error {
	if applied := len(p.all()); uint64(applied)+1 != height {
		p.world.t.Errorf("asked about %d after %d", height, applied)
	}
	if !bytes.HasPrefix(payload, fmt.Append(nil, "good", height, " ")) {
		return errors.New("bad")
	}
	return nil
}

func TestCheckerAndBuilder(t *testing.T) {
	t.Parallel()
	asked := new(atomic.Int64)
	w := newWorld(t, testnet.Options{Configure: func(i int, cfg *node.Config) {
		cfg.App = picky{cfg.App.(*ledger), []string{"good", "good", "good", "bad"}[i], asked}
	}})
	n, fine := w.Node(0), w.newTx()
	if _, err := n.Submit(w.ctx, fine, []byte("x")); !errors.Is(err, node.ErrRefused) || n.Status().PendingTxs > 0 {
		t.Errorf("submitting a refused transaction: %v, and %d are pending", err, n.Status().PendingTxs)
	}
	for range 2 { // the retry succeeds, although the application would refuse it now
		w.ok(w.offer(0, fine))
		w.settle()
	}
	// Each request gets a payload built after it, also while a block is under way.
	for range 6 {
		w.ok(n.RequestBlock())
		w.until("a height is under way or over", func() bool { return n.Status().State != node.Idle || w.built(asked.Load()) })
		asked.Add(1)
		w.ok(n.RequestBlock())
		w.until("the request is served", func() bool { return w.built(asked.Load()) })
	}
	for _, b := range w.machine(0).app.all() {
		if b.Proposed() && !bytes.HasPrefix(b.Payload, []byte("good")) {
			t.Errorf("block %d has the payload %q", b.Height, b.Payload)
		}
	}
}

func (w *world) built(request int64) bool {
	return slices.ContainsFunc(w.machine(0).app.all(), func(b *chain.Block) bool { return bytes.HasSuffix(b.Payload, fmt.Append(nil, " ", request)) })
}
