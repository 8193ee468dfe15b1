package chain

import (
	"reflect"
	"slices"
	"testing"
)

func TestEveryKindOfVoteSurvivesTheWire(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	first, flip := f.first(f.state.Header(Body{})), f.voter(2).Flip(1, 3)
	for _, sent := range []*Verified{
		first, flip, f.voter(1).Name(Second, first), f.voter(1).Name(Init, first), f.voter(3).Name(CoinSecond, flip),
		f.voter(1).Cast(Slot{1, 0, Converge}, Hash{}), f.voter(1).Cast(Slot{1, 7, PropOK}, Bottom.Value()),
	} {
		got := must[*Verified](t)(NewState(f.genesis).Current().Vote(must[Vote](t)(ParseVote(sent.Encode()))))
		if !reflect.DeepEqual(got, sent) {
			t.Errorf("%v: got %+v, want %+v", sent.Slot, got, sent)
		}
	}
}

func TestInvalidVotesAreRejected(t *testing.T) {
	f := newFixture(t, 2, 30, GenesisOptions{Policy: sampled})
	vf, slot := f.state.Current(), Slot{1, 0, Converge}
	var seated, unseated *Voter
	first := f.first(f.state.Header(Body{}))
	for member := range 30 {
		if v := f.voter(member); !v.SeatedFor(slot, first.Value) {
			unseated = v
		} else if v.Seated(Slot{1, 0, Second}) {
			seated = v
		}
	}
	good, second := seated.Cast(slot, first.Value).Vote(), seated.Name(Second, first).Vote()
	edit := func(v Vote, change func(*Vote)) Vote {
		v = must[Vote](t)(ParseVote(v.Encode()))
		change(&v)
		return v
	}
	_, noSeat := unseated.signer.Prove(vf.alphaFor(slot, first.Value))
	otherGenesis := *f.genesis
	otherGenesis.Limits.DigestLag++
	stranger := Voter{vf, seated.index, f.keys[f.card("stranger").SigningKey]}

	for name, c := range map[string]struct {
		vote Vote
		want string
	}{
		"bad signature":   {edit(good, func(v *Vote) { v.Signature[3] ^= 1 }), "signature"},
		"other value":     {edit(good, func(v *Vote) { v.Value[0] ^= 1 }), "signature"},
		"bad proof":       {edit(good, func(v *Vote) { v.Proof[40] ^= 1 }), "proof is wrong"},
		"no proof":        {edit(good, func(v *Vote) { v.Proof = nil }), "proof is missing"},
		"no seat":         {unseated.sign(slot, first.Value, noSeat[:]).Vote(), "no seat"},
		"other chain":     {NewState(&otherGenesis).Current().Voter(seated.signer).sign(slot, first.Value, good.Proof).Vote(), "for this chain"},
		"stranger's key":  {stranger.sign(slot, first.Value, good.Proof).Vote(), "signature"},
		"no such member":  {edit(good, func(v *Vote) { v.Signer = 30 }), "no member 30"},
		"negative member": {edit(good, func(v *Vote) { v.Signer = -1 }), "no member -1"},
		"other epoch":     {edit(good, func(v *Vote) { v.Epoch = 1 }), "epoch 1"},
		"a chosen round":  {seated.sign(Slot{1, 1, Converge}, first.Value, good.Proof).Vote(), "no round 1"},
		"unknown step":    {seated.sign(Slot{1, 0, 200}, first.Value, nil).Vote(), "no step 200"},
		"foreign step":    {seated.sign(Slot{1, 0, CoinShare}, first.Value, nil).Vote(), "cks has no COIN-SHARE"},
		"not a bit":       {seated.sign(Slot{1, 0, EstInit}, first.Value, nil).Vote(), "cannot have the value"},
		"wrong echo":      {seated.sign(Slot{1, 0, EstEcho0}, One.Value(), nil).Vote(), "cannot have the value"},
		"no header":       {edit(first.Vote(), func(v *Vote) { v.Header = nil }), "wrong attachments"},
		"swapped header":  {edit(first.Vote(), func(v *Vote) { v.Header.Time++ }), "another header"},
		"no FIRST":        {edit(second, func(v *Vote) { v.Names = nil }), "wrong attachments"},
		"forged FIRST":    {edit(second, func(v *Vote) { v.Names.Signature[0] ^= 1 }), "the vote that it names"},
		"swapped FIRST":   {edit(second, func(v *Vote) { v.Names.Header.Time++ }), "another header"},
	} {
		_, err := vf.Vote(c.vote)
		wantError(t, name, err, c.want)
	}
	must[*Verified](t)(vf.Vote(good))
	must[*Verified](t)(vf.Vote(second))
}

func TestACoinValueCannotBeChosen(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	flip := f.voter(0).Flip(1, 0)
	_, err := f.state.Current().Vote(f.voter(0).sign(flip.Slot, Hash{}, flip.Proof).Vote())
	wantError(t, "a coin of zero", err, "not the VRF's")
}

func TestCertificates(t *testing.T) {
	for _, f := range []*fixture{newFixture(t, 1, 4, GenesisOptions{}), newFixture(t, 2, 30, GenesisOptions{Policy: sampled, Static: true})} {
		vf, b := f.state.Current(), f.propose()
		good, slot := b.Certificate, Slot{1, 0, Converge}
		equivocator := func(e Endorsement) Equivocator {
			return NewEvidence(f.voter(e.Signer).Cast(slot, Hash{1}), f.voter(e.Signer).Cast(slot, Hash{2})).Equivocator
		}
		var all []Equivocator
		for _, e := range good.Votes {
			all = append(all, equivocator(e))
		}
		sameValue, forged := all[0], all[0]
		sameValue.Values[1], sameValue.Signatures[1] = sameValue.Values[0], sameValue.Signatures[0]
		forged.Values[1][5] = 9
		for name, c := range map[string]struct {
			Certificate
			want string
		}{
			"a vote short":          {Certificate{Converge, good.Votes[1:], nil}, "and needs"},
			"a signer twice":        {Certificate{Converge, append(slices.Clone(good.Votes[1:]), good.Votes[1]), nil}, "twice"},
			"voter and equivocator": {Certificate{Converge, good.Votes[1:], all[1:2]}, "twice"},
			"no real vote":          {Certificate{Converge, nil, all}, "no vote is for the header"},
			"one value twice":       {Certificate{Converge, good.Votes[1:], []Equivocator{sameValue}}, "one value"},
			"forged equivocation":   {Certificate{Converge, good.Votes[1:], []Equivocator{forged}}, "signature"},
			"a QC":                  {f.certify(vf, &b.Header, Init), "certify nothing"},
			"another header's":      {f.certify(vf, new(f.state.Header(Body{})), Decide), "not for this header"},
		} {
			wantError(t, name, vf.Certificate(&b.Header, &c.Certificate), c.want)
		}
		for _, c := range []Certificate{good, {Converge, good.Votes[1:], all[:1]}, f.certify(vf, &b.Header, Decide)} {
			if err := vf.Certificate(&b.Header, &c); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestEvidenceConvictsOnlyItsSigner(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	slot, client := Slot{1, 2, EstInit}, NewClient(f.genesis)
	e := NewEvidence(f.voter(2).Cast(slot, Zero.Value()), f.voter(2).Cast(slot, One.Value()))
	e = must[Evidence](t)(ParseEvidence(e.Encode()))
	if m := must[Member](t)(client.VerifyEvidence(e)); m.Name != "member2" {
		t.Errorf("convicted %s", m.Name)
	}
	e.Signer = 1
	_, err := client.VerifyEvidence(e)
	wantError(t, "another's name", err, "member1 did not sign")
	_, err = client.VerifyEvidence(NewEvidence(f.voter(2).Cast(slot, Zero.Value()), f.voter(2).Cast(Slot{1, 3, EstInit}, One.Value())))
	wantError(t, "two rounds", err, "did not sign")
}
