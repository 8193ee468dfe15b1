package node_test

import (
	"context"
	"errors"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// abandon gives up on a call once node 0 shows that it waits for a block.
func (w *world) abandon(call func(context.Context) error, shown func(node.Membership) bool) {
	w.t.Helper()
	ctx, cancel := context.WithCancel(w.ctx)
	defer cancel()
	result := make(chan error, 1)
	go func() { result <- call(ctx) }()
	w.until("it is on disk", func() bool { return shown(w.Node(0).Members()) })
	if cancel(); !errors.Is(<-result, context.Canceled) {
		w.t.Fatal("the call did not wait for a block")
	}
}

func (w *world) approving(edit chain.Edit) func(context.Context) error {
	return func(ctx context.Context) error {
		_, err := w.Node(0).Approve(ctx, edit)
		return err
	}
}

func isApproving(m node.Membership) bool   { return m.Approving != nil }
func isWithdrawing(m node.Membership) bool { return m.Withdrawing }

func TestAWithdrawalOvertakesAnApprovalAcrossALossOfPower(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.rest()
	w.ok(w.Node(0).Withdraw(w.ctx)) // there is nothing to withdraw
	w.isolate(0)
	w.abandon(w.approving(chain.Edit{Remove: "node3"}), isApproving)
	w.abandon(w.Node(0).Withdraw, isWithdrawing)
	w.losePower(0, 0)
	w.restart(0)
	if !w.Node(0).Members().Withdrawing {
		t.Fatal("the withdrawal was not on disk")
	}
	w.Heal()
	w.ok(w.Node(0).Withdraw(w.ctx))
	if m := w.Node(0).Members(); len(m.Proposed) != 0 || m.Approving != nil || m.Withdrawing {
		t.Errorf("after the withdrawal: %+v", m)
	}
}

func TestApprovingAgainOvertakesAWithdrawal(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	edit := chain.Edit{Remove: "node3"}
	w.ok(w.approve(edit, 0))
	w.rest()
	w.isolate(0)
	w.abandon(w.Node(0).Withdraw, isWithdrawing)
	w.abandon(w.approving(edit), isApproving) // though the chain has counted the same
	w.Heal()
	w.change(edit, 0, 1, 2)
}

func TestAWaitingApprovalLearnsOfItsWithdrawal(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.rest()
	w.isolate(0)
	ctx, cancel := context.WithCancel(w.ctx)
	defer cancel()
	result := make(chan error, 1)
	go func() { result <- w.approving(chain.Edit{Remove: "node3"})(ctx) }()
	w.until("it is on disk", func() bool { return isApproving(w.Node(0).Members()) })
	w.abandon(w.Node(0).Withdraw, isWithdrawing)
	cancel()
	if err := <-result; !errors.Is(err, node.ErrInvalidChange) {
		t.Errorf("the approval ended with %v, and would be sent again", err)
	}
}

func TestAWithdrawalCanBeTooLate(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	edit := chain.Edit{Remove: "node3"}
	w.ok(w.approve(edit, 0))
	w.rest()
	w.isolate(0)
	result := make(chan error, 1)
	go func() { result <- w.Node(0).Withdraw(w.ctx) }()
	w.until("it is on disk", func() bool { return w.Node(0).Members().Withdrawing })
	w.change(edit, 1, 2)
	w.Heal()
	if err := <-result; !errors.Is(err, node.ErrTooLate) {
		t.Errorf("withdrawing: %v", err)
	}
}
