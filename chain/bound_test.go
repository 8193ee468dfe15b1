package chain

import (
	"strings"
	"testing"
)

func newBoundFixture(t *testing.T) (*fixture, *Verifier) {
	f := newFixture(t, 2, 30, GenesisOptions{Policy: sampled})
	if vf := f.state.Current(); !vf.Binds(Converge) || vf.Binds(Second) || vf.Binds(EstEcho0) {
		t.Fatalf("the set %+v does not bind just the steps that choose a value", vf.Set().Committee)
	}
	return f, f.state.Current()
}

func TestABoundSeatHoldsForOneValue(t *testing.T) {
	f, vf := newBoundFixture(t)
	slot, differing := Slot{Height: 1, Step: Converge}, 0
	for i := range vf.Set().Members {
		voter := vf.Voter(f.signer(i))
		v := voter.Cast(slot, Hash{1})
		if v == nil {
			continue
		}
		must[*Verified](t)(vf.Vote(v.Vote()))
		if _, err := vf.Vote(voter.sign(slot, Hash{2}, v.Proof).Vote()); err == nil {
			t.Fatalf("member %d's seat for one value holds for another", i)
		}
		if !voter.SeatedFor(slot, Hash{2}) {
			differing++
		}
	}
	if differing == 0 {
		t.Error("two values have one committee")
	}
}

func TestABoundCertificateCountsNoEquivocator(t *testing.T) {
	f, vf := newBoundFixture(t)
	header, c := f.state.Header(Body{}), Certificate{Step: Decide}
	slot := Slot{Height: 1, Step: Decide}
	for i := range vf.Set().Members {
		if v := vf.Voter(f.signer(i)).Cast(slot, header.Hash()); v != nil && len(c.Votes) < vf.Set().Committee.W {
			c.Votes = append(c.Votes, v.Endorse())
		}
	}
	if err := vf.Certificate(&header, &c); err != nil {
		t.Fatal(err)
	}
	last := c.Votes[len(c.Votes)-1]
	voter := vf.Voter(f.signer(last.Signer))
	c.Votes = c.Votes[:len(c.Votes)-1]
	c.Equivocators = []Equivocator{NewEvidence(voter.sign(slot, Hash{1}, last.Proof), voter.sign(slot, Hash{2}, last.Proof)).Equivocator}
	if err := vf.Certificate(&header, &c); err == nil || !strings.Contains(err.Error(), "equivocators") {
		t.Errorf("got %v", err)
	}
}

func TestAChoiceCanBeStoredAndIsNoVote(t *testing.T) {
	f, vf := newBoundFixture(t)
	choice := vf.Voter(f.signer(0)).Choose(Slot{Height: 1, Step: Converge}, Hash{1}, nil)
	stored := must[Vote](t)(ParseVote(choice.Encode()))
	if step, chosen := must[*Verified](t)(vf.Vote(stored)).Step.Chosen(); step != Converge || !chosen {
		t.Errorf("it came back in %v", stored.Step)
	}
	if stored.Step = Converge; !refuses(vf, stored) {
		t.Error("it passes for a vote")
	}
	static := newFixture(t, 2, 30, GenesisOptions{Policy: sampled, Static: true})
	if vf := static.state.Current(); !refuses(vf, vf.Voter(static.signer(0)).Choose(Slot{Height: 1, Step: Converge}, Hash{1}, nil).Vote()) {
		t.Error("a static set takes one")
	}
}

func refuses(vf *Verifier, v Vote) bool {
	_, err := vf.Vote(v)
	return err != nil
}
