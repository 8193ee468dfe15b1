package chain

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

// asReleased returns a block as the first release sees it: it cannot read a set with rules.
func asReleased(b *Block) *Block {
	seen := *b
	seen.Batches = nil
	for _, batch := range b.Batches {
		copied := *batch
		if a := batch.Approval(); a != nil && a.Change.Next.Rules != nil {
			copied.approval = []byte("unreadable")
		}
		seen.Batches = append(seen.Batches, &copied)
	}
	return &seen
}

func apartFixture(t *testing.T) (*fixture, *Change) {
	f := newFixture(t, 1, 4, GenesisOptions{Overlap: 1})
	return f, f.change(Edit{Rules: &Rules{Overlap: 3}})
}

func TestAnApprovalOfRulesReplacesNoneThatTheFirstReleaseCanRead(t *testing.T) {
	f, rules := apartFixture(t)
	members := f.change(Edit{Remove: "member3"})
	f.approve(members, 1, 0)
	f.approve(rules, 2, 0)
	if len(f.state.Motions()) != 2 || f.state.Counter(0) != 2 {
		t.Fatalf("got %+v", f.state.Motions())
	}
	if f.approve(members, 1, 1, 2); f.state.Pending() == nil || len(f.state.Motions()) != 0 {
		t.Error("the change of members should be approved, and void the other")
	}
}

func TestAWithdrawalVoidsASignatureInACompletion(t *testing.T) {
	f, rules := apartFixture(t)
	f.approve(rules, 1, 0, 1, 2)
	stale := f.state.Completion(0)
	if stale == nil || f.state.Completion(3) != nil || f.state.Changing() {
		t.Fatal("the approvers, and only they, should have a completion to send")
	}
	f.commit(f.batch(0, stale), f.batch(1, f.voter(1).Approve(withdrawalOf(f.state.Current(), 1), 2)))
	f.approve(rules, 1, 1) // a replay
	if m := f.state.Motions(); f.state.Changing() || f.state.Completion(0) != nil || !slices.Equal(m[0].Approvers, []int{0, 2}) {
		t.Fatalf("after a withdrawal: %+v", m)
	}
	f.approve(rules, 3, 1)
	if f.commit(f.batch(3, f.state.Completion(2))); f.state.Pending() == nil {
		t.Error("a member cannot approve again")
	}
}

func TestACompletionNeedsTheSignaturesOfEnoughMembers(t *testing.T) {
	f, rules := apartFixture(t)
	f.approve(rules, 1, 0, 1, 2)
	other := f.voter(2).Approve(f.change(Edit{Rules: &Rules{Overlap: 2}}), 1)
	for name, spoil := range map[string]func(*Approval){
		"too few":        func(a *Approval) { a.others = a.others[:1] },
		"one twice":      func(a *Approval) { a.others[1] = a.others[0] },
		"its own twice":  func(a *Approval) { a.others[0] = consent{0, a.Counter, a.Signature} },
		"no member":      func(a *Approval) { a.others[1].signer = 4 },
		"below zero":     func(a *Approval) { a.others[0].signer = -1 },
		"another change": func(a *Approval) { a.others[1].signature = other.Signature },
		"other counter":  func(a *Approval) { a.others[1].counter++ },
	} {
		a := f.state.Completion(0)
		spoil(a)
		if f.commit(f.batch(3, a)); f.state.Changing() {
			t.Fatalf("%s: it was counted", name)
		}
	}
}

// Members approve at random, and so worse than faulty ones could. One node is upgraded
// from the start, and one at a random height before the change of rules is complete.
func TestNodesAgreeWheneverTheyWereUpgraded(t *testing.T) {
	outcomes := map[bool]int{}
	for seed := range uint64(40) {
		f, rules := apartFixture(t)
		random, vf, late := rand.New(rand.NewPCG(seed, 0)), f.state.Current(), NewState(f.genesis)
		members, upgradeAt := f.change(Edit{Remove: "member3"}), random.Uint64N(8)
		for height := uint64(0); f.state.Pending() == nil && height < 40; height++ {
			var batches []*Batch
			sent := map[int]uint64{}
			for range random.IntN(4) {
				m := random.IntN(4)
				change := []*Change{rules, rules, rules, rules, members, withdrawalOf(vf, m)}[random.IntN(6)]
				a := f.voter(m).Approve(change, height+random.Uint64N(4))
				if completion := f.state.Completion(m); completion != nil && height >= upgradeAt {
					a = completion
				}
				sent[m]++
				batches = append(batches, NewBatch(vf.chainID, f.signer(m), f.state.Sequence(f.signer(m).SigningPublic())+sent[m], nil, a))
			}
			b := f.commit(batches...)
			if height < upgradeAt {
				b = asReleased(b)
			}
			if err := late.Apply(b); err != nil {
				t.Fatal(err)
			}
			decisive := func(s *State) []byte {
				s = s.Clone()
				s.apart = apartTally{}
				return s.Encode()
			}
			if !bytes.Equal(decisive(late), decisive(f.state)) {
				t.Fatalf("seed %d: the nodes differ after block %d", seed, b.Height)
			}
		}
		if pending := f.state.Pending(); pending != nil {
			outcomes[pending.Rules != nil]++
		}
	}
	if outcomes[true] == 0 || outcomes[false] == 0 {
		t.Errorf("each change should win now and then: %v", outcomes)
	}
}
