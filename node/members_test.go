package node_test

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// approve has members approve an edit at once.
func (w *world) approve(edit chain.Edit, members ...int) error {
	errs := make([]error, len(members))
	var approvals sync.WaitGroup
	for at, i := range members {
		approvals.Go(func() { _, errs[at] = w.Node(i).Approve(w.ctx, edit) })
	}
	approvals.Wait()
	return errors.Join(errs...)
}

// change waits until an edit has taken effect at those who approve it.
func (w *world) change(edit chain.Edit, members ...int) {
	w.t.Helper()
	epoch := w.Node(members[0]).Members().Epoch + 1
	w.ok(w.approve(edit, members...))
	w.awaitEpoch(epoch, members...)
}

func (w *world) awaitEpoch(epoch uint64, nodes ...int) {
	w.t.Helper()
	for _, i := range nodes {
		w.until("the change takes effect", func() bool { return w.Node(i).Members().Epoch == epoch })
	}
}

func (w *world) newcomer() (int, *chain.Card) {
	w.t.Helper()
	i, card, err := w.Add(w.ctx)
	w.ok(err)
	return i, &card
}

func TestNewcomerJoinsAnIdleNetwork(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(0, 2)
	i, card := w.newcomer()
	w.await(i, node.Isolated, "approved its card")
	if err := w.offer(i, w.newTx()); !errors.Is(err, node.ErrNotMember) {
		t.Errorf("submitting to a newcomer: %v", err)
	}
	edit := chain.Edit{Add: card}
	for _, step := range []struct{ member, needed int }{{0, 2}, {0, 2}, {1, 1}} {
		c, err := w.Node(step.member).Approve(w.ctx, edit)
		if w.ok(err); c.Needed != step.needed || !slices.Equal(c.Added, []string{card.Name}) {
			t.Fatalf("after node%d's approval: %+v", step.member, c)
		}
	}
	w.commit(1, 4)
	if m := w.Node(1).Members(); m.Epoch != 0 || m.Pending != nil || len(m.Proposed) != 1 {
		t.Fatalf("with too few approvals: %+v", m)
	}
	w.change(edit, 2)
	w.awaitRole(i, node.Member)
	w.awaitLog(i, "this node is a member")
	if c, err := w.Node(i).Approve(w.ctx, edit); err != nil || c.Needed != 0 {
		t.Errorf("approving what is in effect: %+v, %v", c, err)
	}
	w.proveVoting(i, 0)

	blocks := w.machine(1).app.all()
	end := blocks[w.Node(1).Members().EpochEnds[0]-1]
	if end.NewSet == nil || !slices.Contains(end.NewSet.Members, card.Member) || blocks[end.Height].Epoch != 1 {
		t.Errorf("the application was given the set %+v", end.NewSet)
	}
}

func TestLeaverHandsOverWhatItAccepted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.rest()
	w.isolate(3)
	w.ok(w.offer(3, w.newTx(), w.newTx()))
	edit := chain.Edit{Remove: "node3"}
	w.change(edit, 0, 1, 2)
	w.lose(rules{batch: func(from int, _ *chain.Batch) bool { return from == 3 }})
	w.Heal()
	w.awaitEpoch(1, 3)
	w.restart(3)
	if err := w.offer(3, w.newTx()); !errors.Is(err, node.ErrNotMember) || w.Node(3).Status().Role != node.Leaving {
		t.Errorf("submitting to a node that is %s: %v", w.Node(3).Status().Role, err)
	}
	w.lose(rules{})
	w.awaitRole(3, node.Removed)
	w.awaitLog(3, "may be stopped")
	w.stop(3)
	w.settle()

	if err := w.approve(edit, 0); err != nil {
		t.Errorf("removing it again: %v", err)
	}
	if err := w.approve(chain.Edit{Remove: "nobody"}, 0); !errors.Is(err, node.ErrInvalidChange) || !strings.Contains(err.Error(), "nobody") {
		t.Errorf("removing a member that never was: %v", err)
	}
}

func TestKeysAreReplacedUnderLoad(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	i, _ := w.newcomer()
	card, err := chain.NewCard("node3", w.Config(i).Keys)
	w.ok(err)
	stop := w.keepBusy(3)
	w.change(chain.Edit{Remove: "node3", Add: &card}, 0, 1, 3)
	w.awaitRole(3, node.Removed)
	stop()
	w.stop(3)
	w.awaitRole(i, node.Member)
	w.proveVoting(i, 0)
}

func TestSleeperCatchesUpWhenNoOtherFounderIsLeft(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.stop(3)
	awake := []int{0, 1, 2}
	for founder := range 3 {
		i, card := w.newcomer()
		w.change(chain.Edit{Remove: testnet.Name(founder), Add: card}, awake...)
		w.awaitRole(founder, node.Removed)
		w.stop(founder)
		awake[founder] = i
		w.awaitRole(i, node.Member)
		w.commit(i, 1)
	}
	w.restart(3) // it knows the genesis set, and the address of a stranger
	w.proveVoting(3, awake[0])
}

func TestMemberIsRemovedAndAddedAgainWhileDown(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.commit(3, 2)
	w.isolate(3)
	w.submit(3)
	w.stop(3)
	w.Heal()
	card, err := chain.NewCard("node3", w.Config(3).Keys)
	w.ok(err)
	w.change(chain.Edit{Remove: "node3"}, 0, 1, 2)
	w.change(chain.Edit{Add: &card}, 0, 1, 2)
	w.restart(3)
	w.proveVoting(3, 0)
}

func TestCompetingChanges(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	winner, loser := chain.Edit{Remove: "node3"}, chain.Edit{Remove: "node0"}
	w.ok(w.approve(winner, 0, 1))
	w.ok(w.approve(loser, 2, 3))
	if m := w.Node(w.highest()).Members(); len(m.Proposed) != 2 || m.Pending != nil {
		t.Fatalf("with two approvals each: %+v", m)
	}
	w.change(winner, 2) // in place of its first approval
	w.commit(2, 2)
	if m := w.Node(2).Members(); len(m.Proposed) != 0 || m.Pending != nil || len(m.Members) != 3 || m.Members[0].Name != "node0" {
		t.Errorf("after the change: %+v", m)
	}
	if err := w.approve(loser, 0); err != nil {
		t.Errorf("an approval in the new epoch: %v", err)
	}
}

func (w *world) highest() (highest int) {
	var tip uint64
	for i, n := range w.Nodes() {
		if n.Height() > tip {
			highest, tip = i, n.Height()
		}
	}
	return highest
}

func TestApprovalThatIsOvertakenSaysSo(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	w.rest()
	w.isolate(0)
	results := make(chan error, 2)
	for _, name := range []string{"node2", "node3"} {
		go func() { results <- w.approve(chain.Edit{Remove: name}, 0) }()
	}
	w.until("it proposes", func() bool { return len(w.Node(0).Status().Steps) > 0 })
	w.Heal()
	for range 2 {
		if err := <-results; err != nil && !errors.Is(err, node.ErrInvalidChange) {
			t.Error(err)
		}
	}
}

func TestAllLosePowerAtEachHeightOfAChange(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{})
	i, card := w.newcomer()
	edit := chain.Edit{Remove: "node3", Add: card}
	w.ok(w.approve(edit, 0, 1))
	for j := range 4 {
		w.await(j, node.Idle, "")
	}
	frozen := w.Node(w.highest()).Height() + 2
	freeze := func(from uint64) {
		w.lose(rules{vote: func(_ int, v *chain.Vote) bool { return v.Height >= from && v.Step >= chain.Converge }})
	}
	freeze(frozen)
	approved := make(chan struct{})
	go func(n *node.Node) {
		defer close(approved)
		_, _ = n.Approve(w.ctx, edit) // the loss of power ends it, one way or the other
	}(w.Node(2))
	for last := false; !last; frozen++ {
		freeze(frozen)
		w.until("the height is under way", func() bool { return w.Node(0).Height() == frozen-1 && hasVoted(w.Node(0), chain.Converge, "node0") })
		last = w.Node(0).Members().Epoch == 1
		w.losePower(0, 0, 1, 2, 3, i)
		w.restart(0, 1, 2, 3, i)
	}
	<-approved
	w.lose(rules{})
	w.awaitRole(3, node.Removed)
	w.stop(3)
	w.awaitRole(i, node.Member)
	w.proveVoting(i, 0)
}

func TestCrainStrongRefusesChanges(t *testing.T) {
	t.Parallel()
	w := newWorld(t, testnet.Options{Genesis: chain.GenesisOptions{Protocol: chain.CrainStrong}})
	if err := w.approve(chain.Edit{Remove: "node3"}, 0); !errors.Is(err, node.ErrInvalidChange) || !strings.Contains(err.Error(), "dealt once") {
		t.Errorf("approving: %v", err)
	}
}
