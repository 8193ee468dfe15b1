package mempool

import (
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/withdrawal"
)

func withdrawalOf(vf *chain.Verifier, member int) *chain.Change {
	next := *vf.Set()
	next.Epoch, next.Seed, next.Policy.Faulty = next.Epoch+1, chain.Hash{}, withdrawal.Faulty(member)
	return &chain.Change{Next: next}
}

// Of a member's approvals in one block only the last counts.
func TestAnApprovalThatIsPackedAgainStaysBeforeItsWithdrawal(t *testing.T) {
	d := newDriver(t, found(t))
	vf := d.state.Current()
	approve := func(counter uint64) {
		check(t, d.AddApproval(vf.Voter(d.signers[0]).Approve(withdrawalOf(vf, 0), counter)))
	}
	d.Release(nil)
	approve(1)
	d.seal()
	d.commit(d.batch(0, 1, tx(1))) // its number goes to a batch from before a restore
	approve(2)
	if a, serial := d.LastApproval(); a.Counter != 2 || serial <= *d.durable {
		t.Fatalf("the last approval is %d, and on disk with seal %d", a.Counter, serial)
	}
	var order []*chain.Approval
	for _, b := range d.seal() {
		order = append(order, b.Approval())
	}
	if len(order) != 2 || order[0].Counter != 1 || order[1].Counter != 2 {
		t.Errorf("%d approvals were offered, or out of order", len(order))
	}
}
