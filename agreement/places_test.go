package agreement

import (
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

var bound = setting{protocol: chain.CKS, committee: sortition.Committee{N: 40, F: 13, Lambda: 20, W: 8, B: 3}, adaptive: true}

// seatedVotes returns the votes of so many members other than 0 for a value.
func (w world) seatedVotes(step chain.Step, value chain.Hash, count int) (votes []*chain.Verified) {
	for member := 1; len(votes) < count; member++ {
		if v := w.cast(member, 0, step, value); v != nil {
			votes = append(votes, v)
		}
	}
	return votes
}

// junk returns a member's votes for so many values that nobody else has.
func (w world) junk(member int, step chain.Step, count int) (votes []*chain.Verified) {
	for i := 0; len(votes) < count; i++ {
		if v := w.cast(member, 0, step, chain.Hash{0xff, byte(member), byte(i)}); v != nil {
			votes = append(votes, v)
		}
	}
	return votes
}

// crowded returns a machine in which the signers of votes have filled their places.
func (w world) crowded(t *testing.T, votes []*chain.Verified) *Run {
	r := NewMultivalued(w.config(0), chain.Hash{9}, nil)
	for _, v := range votes {
		junk := w.junk(v.Signer, v.Step, 3)
		if mustAdd(t, r, junk[:2]...); r.Add(junk[2]) == nil {
			t.Fatal("a third piece of junk has a place")
		}
	}
	return r
}

func TestABoundStepHasNoWildcardsButAPlaceForWhatCounts(t *testing.T) {
	w := newWorld(t, bound)
	votes := w.seatedVotes(chain.MultiConverge, chain.Hash{}, w.W)
	r := w.crowded(t, votes)
	tally := r.tally(0, chain.MultiConverge)
	for i, v := range votes {
		if tally.filled(backedBy(chain.Hash{})) || tally.most() != max(i, 1) {
			t.Fatalf("after %d votes for none, %d count towards one value", i, tally.most())
		}
		mustAdd(t, r, v)
	}
	if !tally.filled(backedBy(chain.Hash{})) || len(r.Advance(false).Evidence) != w.W {
		t.Error("want a quorum, and evidence against each sender once")
	}
}

func TestAQuorumIsSharedPastJunk(t *testing.T) {
	w, value := newWorld(t, bound), chain.Hash{1}
	quorum := w.seatedVotes(chain.MultiInit, value, w.W)
	holder, r := NewMultivalued(w.config(0), value, nil), w.crowded(t, quorum)
	mustAdd(t, holder, w.junk(39, chain.MultiInit, 2)...)
	mustAdd(t, holder, quorum...)
	lacking := holder.Lacking(r.Summary())
	if !slices.Equal(lacking[:w.W], quorum) {
		t.Fatal("repair does not send the quorum first")
	}
	for i, v := range lacking {
		if !r.Needs(new(v.Vote())) && i < w.W {
			t.Fatalf("vote %d of the quorum would not be checked", i)
		}
		_ = r.AddFrom(1, v)
		_ = r.AddFrom(2, w.junk(quorum[0].Signer, chain.MultiInit, 4+i)[3+i]) // a faulty member's, in between
	}
	if !r.tally(0, chain.MultiInit).reached(value) {
		t.Error("the quorum was not kept")
	}
	if again := NewMultivalued(w.config(0), value, r.Votes()); !again.tally(0, chain.MultiInit).reached(value) {
		t.Error("a restart loses it")
	}
}

// A driver that was written before seats were bound stores only when there is something to send.
func TestNoDriverDrawsTwice(t *testing.T) {
	w := newWorld(t, bound)
	slot := chain.Slot{Height: w.height, Step: chain.MultiInit}
	with := func(seat bool) (value chain.Hash) {
		for value[0] = 1; w.voters[0].SeatedFor(slot, value) != seat; {
			value[0]++
		}
		return value
	}
	for _, storesChoices := range []bool{false, true} {
		cfg := w.config(0)
		cfg.StoresChoices = storesChoices
		out := NewMultivalued(cfg, with(false), nil).Advance(false)
		if len(out.Store) != 1 || (len(out.Send) == 0) != storesChoices {
			t.Fatalf("with StoresChoices %t it stores %v and sends %v", storesChoices, steps(out.Store), steps(out.Send))
		}
		stored, err := w.verifier.Vote(out.Store[0].Vote())
		if err != nil {
			t.Fatal(err)
		}
		if sent := NewMultivalued(cfg, with(true), []*chain.Verified{stored}).Advance(false).Send; len(sent) > 0 {
			t.Errorf("after a restart it sends %v", steps(sent))
		}
	}
}

func TestNobodyKeepsAChoiceFromTheNetwork(t *testing.T) {
	w := newWorld(t, bound)
	for step := range chain.Step(128) {
		if !w.verifier.Binds(step) {
			continue
		}
		for member := range 2 { // the node's own, as a peer may send it back, and another's
			choice := w.voters[member].Choose(chain.Slot{Height: w.height, Step: step}, chain.One.Value(), nil)
			for _, m := range []Machine{NewHeight(w.config(0), nil), NewMultivalued(w.config(0), chain.Hash{1}, nil)} {
				if m.Needs(new(choice.Vote())) || m.Add(choice) == nil || m.Advance(false).Foreign || new(Early).Add(w.height-1, choice) == nil {
					t.Errorf("member %d's %v is not passed over", member, choice.Step)
				}
			}
		}
	}
}

func TestEquivocatingAfterwardsUndoesNoQuorumOfSeconds(t *testing.T) {
	w := newWorld(t, bound)
	proposer := slices.IndexFunc(w.voters, func(vt *chain.Voter) bool { return vt.Index() > 0 && vt.Propose(w.header(0)) != nil })
	h := NewHeight(w.config(0), nil)
	for variant := range 2 {
		for _, voter := range w.voters[1:] {
			if v := voter.Name(chain.Second, w.propose(proposer, variant)); v != nil {
				mustAdd(t, h, v)
			}
		}
		if !h.second.covers(w.propose(proposer, 0)) {
			t.Errorf("with %d values of each sender, no INIT is justified", variant+1)
		}
	}
}

func TestASummaryGrowsWithItsVotesAndNotWithTheSet(t *testing.T) {
	var votes []*chain.Verified
	for _, signer := range []int{90_000, 3, 10, 50_000} {
		v := new(chain.Verified)
		v.Signer, votes = signer, append(votes, v)
	}
	var signers []int
	for _, h := range appendHoldings(nil, votes) {
		if signers = slices.AppendSeq(signers, h.signers(100_000)); len(h.Signers) > 2 {
			t.Errorf("a bitmap has %d bytes", len(h.Signers))
		}
	}
	if !slices.Equal(signers, []int{3, 10, 50_000, 90_000}) {
		t.Errorf("it lists %v", signers)
	}
}
