package node_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// releasedChain is one that the first release could run, with small limits.
var releasedChain = testnet.Options{Genesis: chain.GenesisOptions{
	Overlap: 1, Limits: chain.Limits{TxBytes: 1 << 10, BatchBytes: 4 << 10, BlockBytes: 8 << 10},
}}

func TestAMemberThatSleptThroughLargerLimitsCatchesUpAndBansNobody(t *testing.T) {
	t.Parallel()
	w := newWorld(t, releasedChain)
	large := func() []byte { return append(w.newTx(), bytes.Repeat([]byte{'x'}, 100<<10)...) }
	if err := w.offer(0, large()); !errors.Is(err, node.ErrTooLarge) {
		t.Fatalf("before the change: %v", err)
	}
	w.stop(3)
	var approvers errgroup.Group // at once, so that none has seen another's approval
	for i := range 3 {
		approvers.Go(func() error {
			_, err := w.Node(i).Approve(w.ctx, chain.Edit{Rules: &chain.Rules{Overlap: 3, Limits: chain.Limits{TxBytes: 128 << 10}}})
			return err
		})
	}
	w.ok(approvers.Wait())
	w.awaitEpoch(1, 0, 1, 2)
	for i := range 3 {
		w.ok(w.offer(i, large()))
	}
	w.settle()
	w.stop(2) // so that large batches wait for node 3, and are pushed at it while it has the old rules
	w.ok(w.offer(0, large(), large()))
	w.restart(3)
	w.settle()
	w.stop(3)
	w.restart(3)
	w.ok(w.offer(3, large()))
	w.settle()
	for _, i := range []int{0, 1, 3} {
		if s := w.Node(i).Status(); s.Stats.Penalties != 0 || s.Overlap != 3 || w.Node(i).Rules().Limits.TxBytes != 128<<10 {
			t.Errorf("node%d: %+v", i, s)
		}
	}
}

func TestAnApprovalOfRulesTakesThePlaceOfAnyOtherAndCanBeWithdrawn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, releasedChain)
	overlap := func(n int) chain.Edit { return chain.Edit{Rules: &chain.Rules{Overlap: n}} }
	for _, edit := range []chain.Edit{{Remove: "node3"}, overlap(2), {Remove: "node3"}, overlap(3), overlap(2)} {
		w.ok(w.approve(edit, 0))
		if proposed := w.Node(0).Members().Proposed; len(proposed) != 1 || (len(proposed[0].Rules) > 0) != (edit.Rules != nil) {
			t.Fatalf("after %+v: %+v", edit, proposed)
		}
	}
	if got := w.Node(0).Members().Proposed[0].Rules; !slices.Equal(got, []node.RuleChange{{Name: "overlap", From: "1", To: "2"}}) {
		t.Errorf("the change is shown as %v", got)
	}
	w.ok(w.Node(0).Withdraw(w.ctx))
	w.ok(w.approve(overlap(2), 1, 2))
	if m := w.Node(2).Members(); m.Pending != nil || m.Epoch != 0 {
		t.Fatalf("a withdrawn approval was counted: %+v", m)
	}
	w.ok(w.approve(overlap(2), 3))
	w.awaitEpoch(1, 0, 1, 2, 3)
	w.ok(w.approve(chain.Edit{Remove: "node3"}, 0, 1, 2))
	if w.awaitEpoch(2, 0); w.Node(0).Rules().Overlap != 2 {
		t.Error("a change of members should keep the rules")
	}
}

func TestANodeStopsBeforeRulesThatItDoesNotKnow(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Nodes: 1})
	change, err := chain.NewState(w.Genesis()).Current().NewChange(chain.Edit{Rules: &chain.Rules{Limits: chain.Limits{BlockBatches: 7}}})
	w.ok(err)
	change.Next.Rules.Extra = "\x00\x00\x00\x04moon\x00\x00\x00\x00"
	w.ok(w.Node(0).ApproveUnchecked(change))
	w.await(0, node.Failed, "have moon, which this release does not know; upgrade")
	if s := w.Node(0).Status(); s.Epoch != 0 || strings.Contains(s.Reason, "faulty") || len(s.RuleChanges) != 2 {
		t.Errorf("it stopped as %+v", s)
	}
}
