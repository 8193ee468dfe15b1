package chain

import (
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/internal/withdrawal"
)

func withdrawalOf(vf *Verifier, member int) *Change {
	next := *vf.Set()
	next.Epoch, next.Seed, next.Policy.Faulty = next.Epoch+1, Hash{}, withdrawal.Faulty(member)
	return &Change{Next: next}
}

func TestAWithdrawalReplacesAnApprovalAndNeverTakesEffect(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	vf, change := f.state.Current(), f.change(Edit{Remove: "member3"})
	f.approve(change, 1, 0, 1)
	f.approve(withdrawalOf(vf, 0), 2, 0)
	f.approve(change, 1, 0, 2) // member 0's is a replay
	if motions := f.state.Motions(); f.state.Changing() || len(motions) != 1 || !slices.Equal(motions[0].Approvers, []int{1, 2}) {
		t.Fatalf("after a withdrawal: %+v", motions)
	}
	for member := range 4 {
		back := withdrawalOf(vf, member)
		if _, err := vf.NewChange(Edit{Policy: &back.Next.Policy}); err == nil || !withdrawal.Is(back.Next.Policy) || withdrawal.Is(change.Next.Policy) {
			t.Errorf("member %d's withdrawal could be taken for a change", member)
		}
		f.approve(back, 3, member)
	}
	if f.state.Changing() || len(f.state.Motions()) != 0 || len(f.state.changes) != 4 {
		t.Fatalf("after all have withdrawn: %+v", f.state.membership)
	}
	if f.approve(change, 4, 0, 1, 2); !f.state.Changing() {
		t.Error("a member cannot approve again")
	}
}
