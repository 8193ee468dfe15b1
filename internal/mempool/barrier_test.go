package mempool

import (
	"math/rand/v2"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

func (f *founding) offering(seed uint64) *Outbox {
	o := NewOutbox(OutboxConfig{Signer: f.signers[0], Committed: func(chain.Hash) bool { return false }, Rand: rand.New(rand.NewPCG(seed, 0))})
	o.Resize(f.Limits, 3)
	o.Release(nil)
	o.Seal(f.Limits.BatchBytes)
	return o
}

// pass shows an outbox a block, and returns the last question that it answers.
func pass(o *Outbox, batches ...*chain.Batch) Question {
	b := &chain.Block{Batches: batches}
	defer o.Commit(b)
	return o.Passed(b)
}

func TestQuestionsShareABarrier(t *testing.T) {
	f := found(t)
	o := f.offering(1)
	var sealed []*chain.Batch
	for range 2 * maxBarriers {
		o.Ask()
		o.Ask()
		sealed = append(sealed, o.Seal(4096).Offer...)
	}
	if len(sealed) != maxBarriers || o.Due() {
		t.Fatalf("%d barriers wait", len(sealed))
	}
	if got := pass(o, sealed[:2]...); got != 4 {
		t.Errorf("two barriers answer the questions up to %d", got)
	}
	if got := pass(o, append(sealed[2:], o.Seal(4096).Offer...)...); got != 4*maxBarriers {
		t.Errorf("all of them answer those up to %d", got)
	}
}

// A node that was wiped may number a batch as its former self did, whose block is long final.
func TestAFormerSelfsBarrierAnswersNothing(t *testing.T) {
	f := found(t)
	former, o := f.offering(1), f.offering(2)
	former.Ask()
	asked := o.Ask()
	old, lost := former.Seal(4096).Offer[0], o.Seal(4096).Offer[0]
	if old.Sequence() != lost.Sequence() || pass(o, old) != 0 {
		t.Fatal("the old batch answers the question, or has another number")
	}
	if got := pass(o, o.Seal(4096).Offer...); got != asked {
		t.Errorf("the barrier was not sealed anew: it answers %d", got)
	}
}

func TestABarrierWaitsForAnApproval(t *testing.T) {
	f := found(t)
	o, vf := f.offering(1), chain.NewState(f.Genesis).Current()
	check(t, o.AddApproval(vf.Voter(f.signers[0]).Approve(withdrawalOf(vf, 0), 1)))
	asked := o.Ask()
	first := o.Seal(4096).Offer
	if len(first) != 1 || pass(o, first...) != 0 {
		t.Fatalf("%d batches may share a block with the approval", len(first)-1)
	}
	if got := pass(o, o.Seal(4096).Offer...); got != asked {
		t.Errorf("after the approval, the barrier answers %d", got)
	}
}
