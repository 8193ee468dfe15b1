package chain

import (
	"crypto/rand"
	"math"
	"testing"

	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/sortition/threshold"
)

func TestAChangeTakesEffectAfterItsApprovalAndATicket(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	change := f.change(Edit{Add: new(f.card("new")), Remove: "MEMBER1"})
	f.approve(change, 1, 0, 1)
	f.approve(change, 2, 1) // again
	if motions := f.state.Motions(); f.state.Changing() || len(motions) != 1 || len(motions[0].Approvers) != 2 {
		t.Fatalf("two of four approvals gave %+v", motions)
	}
	f.approve(change, 1, 3)
	f.commitBottom() // has no ticket
	if f.state.Pending() == nil || f.state.Next().Set().Epoch != 0 {
		t.Fatal("the change should be waiting for a ticket")
	}
	f.commit()
	if end := f.commitBottom(); end.NewSet == nil || end.NewSet.Members[1].Name != "new" || end.NewSet.Seed == f.genesis.Seed {
		t.Fatalf("the last block of the epoch has the set %+v", end.NewSet)
	}
	if !f.state.Changing() || f.commit().Epoch != 1 || f.state.Changing() {
		t.Error("the chain should run on until the new set has certified a block")
	}
	if former := f.state.Former(); len(former) != 1 || former[0] != f.genesis.Members[1].IdentityKey {
		t.Errorf("former members: %v", former)
	}
}

func TestAMemberHasOneLiveApprovalAndTheFirstChangeWins(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	a, b := f.change(Edit{Add: new(f.card("a"))}), f.change(Edit{Add: new(f.card("b"))})
	f.approve(a, 5, 0, 1)
	f.approve(b, 6, 0, 2)
	f.approve(a, 5, 0, 3) // member 0's is a replay
	if f.state.Pending() != nil || len(f.state.Motions()) != 2 {
		t.Fatalf("each change should have two approvals: %+v", f.state.Motions())
	}
	f.approve(b, 7, 1)
	f.approve(a, 8, 0, 1, 2, 3) // too late
	for f.state.Changing() {
		f.commit()
	}
	if set := f.state.Current().Set(); len(set.Members) != 5 || set.Members[4].Name != "b" || len(f.state.Motions()) != 0 {
		t.Errorf("got %+v", set)
	}
}

func TestNumbersGoOnForAMemberThatLeftAndCameBack(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	card := must[Card](t)(NewCard("member3", f.signer(3)))
	f.commit(f.batch(3, nil, "before"))
	f.enact(Edit{Remove: "member3"})
	f.enact(Edit{Add: &card})
	if got := f.batch(3, nil).Sequence(); got != 2 || len(f.state.Former()) != 0 {
		t.Errorf("the next number is %d, and %d members are former", got, len(f.state.Former()))
	}
}

func TestASampledSetWaitsForEnoughTickets(t *testing.T) {
	// (9/30)^5 ≤ 2^-8 < (9/30)^4: the approval, five tickets, the epoch's end, a new block.
	// Two more tickets may be public before the approval is final, where heights overlap.
	for overlap, blocks := range map[int]int{1: 8, 3: 10} {
		f := newFixture(t, 2, 30, GenesisOptions{Overlap: overlap})
		f.enact(Edit{Policy: &sampled})
		if len(f.blocks) != blocks || !f.state.Current().Set().Committee.Sampled() {
			t.Errorf("with overlap %d, %d blocks led to %+v", overlap, len(f.blocks), f.state.Current().Set().Committee)
		}
		must[*Client](t)(VerifyHistory(f.genesis, nil, f.blocks))
	}
}

func TestInvalidChangesAreRefused(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	vf, renamed := f.state.Current(), f.card("x")
	renamed.Name = "y"
	for want, edit := range map[string]Edit{
		`no member named "nobody"`:    {Remove: "nobody"},
		`"Member2" is already in use`: {Add: new(f.card("Member2"))},
		"already in use by member0":   {Add: new(must[Card](t)(NewCard("again", f.signer(0))))},
		"does not prove its keys":     {Add: &renamed},
		"would be unsafe":             {Remove: "member0", Policy: &sortition.Policy{Faulty: sortition.FaultyCount(1)}},
		"changes nothing":             {},
	} {
		_, err := vf.NewChange(edit)
		wantError(t, want, err, want)
	}

	add := Edit{Add: new(f.card("new"))}
	twin := *f.genesis
	twin.Limits.DigestLag++
	tampered := func(change func(*Change)) *Approval {
		c := f.change(add)
		change(c)
		return f.voter(0).Approve(c, 1)
	}
	for want, a := range map[string]*Approval{
		"for this chain":    NewState(&twin).Current().Voter(f.signer(0)).Approve(f.change(add), 1),
		"no card for new":   tampered(func(c *Change) { c.Cards[0] = f.card("other") }),
		"and may have 16":   tampered(func(c *Change) { c.Cards = make([]Card, 17) }),
		"choose the next":   tampered(func(c *Change) { c.Next.Seed[0] = 1 }),
		"set: committee":    tampered(func(c *Change) { c.Next.Committee.W = 2 }),
		"epoch 1, not 0":    tampered(func(c *Change) { c.Next.Epoch = 2 }),
		"members[4].vrf_ke": tampered(func(c *Change) { c.Next.Members[4].VRFKey = PublicKey{1} }),
	} {
		wantError(t, want, vf.Approval(a), want)
		if f.commit(f.batch(0, a)); len(f.state.Motions()) != 0 {
			t.Errorf("%s: the chain counted it", want)
		}
	}
	old := f.voter(0).Approve(f.change(add), 1)
	f.enact(Edit{Remove: "member3"})
	wantError(t, "an old approval", f.state.Current().Approval(old), "epoch 0, not 1")
}

func TestCrainStrongNeedsDealtKeysAndRefusesChanges(t *testing.T) {
	options := GenesisOptions{Protocol: CrainStrong}
	for _, secret := range must[[]*threshold.SecretKey](t)(threshold.Deal(rand.Reader, 4, 3)) {
		options.CoinKeys = append(options.CoinKeys, secret.Public())
	}
	f := newFixture(t, 1, 4, options)
	_, err := f.state.Current().NewChange(Edit{Add: new(f.card("new"))})
	wantError(t, "a change", err, "dealt once")
	f.genesis.Members[2].CoinKey = nil
	wantError(t, "a missing key", f.genesis.Validate(), "dealt key for every member")
}

func TestALightClientFollowsTheMembers(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	founders := f.state.Current()
	f.enact(Edit{Add: new(f.card("a"))})
	f.enact(Edit{Remove: "member0"})
	ends, last := f.state.EpochEnds(), f.blocks[len(f.blocks)-1]
	forged := &Block{Header: f.state.Header(Body{})}
	forged.Epoch, forged.NextSet = 0, f.genesis.Hash()
	forged.Certificate = f.certify(founders, &forged.Header, Decide)

	client := NewClient(f.genesis)
	wantError(t, "a block of a later epoch", client.Verify(last), "first give the block that ended epoch 0")
	bare := *f.blocks[ends[0]-1]
	bare.NewSet = nil
	wantError(t, "an end without its set", client.Verify(&bare), "without the next member set")
	widened, set := *f.blocks[ends[0]-1], *f.blocks[ends[0]-1].NewSet
	set.Committee.Lambda += math.MaxInt &^ math.MaxUint32 // the low 32 bits stay
	widened.NewSet = &set
	wantError(t, "a set that hashes alike in 32 bits", client.Verify(&widened), "not the one that was certified")
	if err := client.Verify(forged); err != nil {
		t.Fatalf("a client that knows no better trusts the founders: %v", err)
	}
	for _, b := range []*Block{f.blocks[ends[0]-1], f.blocks[ends[1]-1], last, f.blocks[0]} {
		if err := client.Verify(b); err != nil {
			t.Fatal(err)
		}
	}
	wantError(t, "the founders' later block", client.Verify(forged), "epoch 0, which ended with block 3")
}

func TestATrustedBlockRulesOutOtherHistories(t *testing.T) {
	f, fork := newFixture(t, 1, 4, GenesisOptions{}), newFixture(t, 1, 4, GenesisOptions{})
	for range 4 {
		f.commit()
		fork.commitBottom()
	}
	var trusted Checkpoint
	if err := trusted.UnmarshalText([]byte("3:" + f.blocks[2].Hash().String())); err != nil {
		t.Fatal(err)
	}
	must[*Client](t)(VerifyHistory(f.genesis, nil, fork.blocks))
	client := must[*Client](t)(VerifyHistory(f.genesis, &trusted, []*Block{f.blocks[3], f.blocks[1], f.blocks[2]}))
	for i, b := range fork.blocks {
		if client.Verify(b) == nil {
			t.Errorf("the client still believes the other history's block %d", i+1)
		}
		if err := client.Verify(f.blocks[i]); err != nil {
			t.Error(err)
		}
	}
	for want, blocks := range map[string][]*Block{
		"history without block 3": fork.blocks,
		"history without block 2": {fork.blocks[1], f.blocks[2]},
		"not among the blocks":    fork.blocks[:2],
		"every block between":     {fork.blocks[0], f.blocks[2]},
	} {
		_, err := VerifyHistory(f.genesis, &trusted, blocks)
		wantError(t, want, err, want)
	}
}
