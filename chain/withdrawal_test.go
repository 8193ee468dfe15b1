package chain

import (
	"slices"
	"testing"
)

func TestAWithdrawalReplacesAnApprovalAndNeverTakesEffect(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	vf, change := f.state.Current(), f.change(Edit{Remove: "member3"})
	f.approve(change, 1, 0, 1)
	f.approve(vf.Withdrawal(0), 2, 0)
	f.approve(change, 1, 0, 2) // member 0's is a replay
	if motions := f.state.Motions(); f.state.Changing() || len(motions) != 1 || !slices.Equal(motions[0].Approvers, []int{1, 2}) {
		t.Fatalf("after a withdrawal: %+v", motions)
	}
	for member := range 4 {
		withdrawal := vf.Withdrawal(member)
		if _, err := vf.NewChange(Edit{Policy: &withdrawal.Next.Policy}); err == nil || !withdrawal.Withdraws() || change.Withdraws() {
			t.Errorf("member %d's withdrawal could be taken for a change", member)
		}
		f.approve(withdrawal, 3, member)
	}
	if f.state.Changing() || len(f.state.Motions()) != 0 || len(f.state.changes) != 4 {
		t.Fatalf("after all have withdrawn: %+v", f.state.membership)
	}
	if f.approve(change, 4, 0, 1, 2); !f.state.Changing() {
		t.Error("a member cannot approve again")
	}
}
