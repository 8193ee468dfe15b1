package chain

import (
	"bytes"
	"encoding/json"
	"testing"
)

// samples returns a chain that has one of everything.
func samples(t testing.TB) (*fixture, *Approval) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	f.commit(f.batch(0, nil, "alpha", "beta"))
	f.enact(Edit{Add: new(f.card("new"))})
	approval := f.voter(0).Approve(f.change(Edit{Remove: "member1", Add: new(f.card("other"))}), 1)
	f.commit(f.batch(0, approval))
	return f, approval
}

// ruleSamples returns a chain whose rules have changed, with a completion and the state
// from before it.
func ruleSamples(t testing.TB) (f *fixture, completion *Approval, tallied []byte) {
	f = newFixture(t, 1, 4, GenesisOptions{Overlap: 1})
	f.approve(f.laterChange(), 1, 3)
	f.approve(f.change(Edit{Rules: &Rules{Overlap: 2}}), 1, 0, 1, 2)
	completion, tallied = f.state.Completion(0), f.state.Encode()
	for f.commit(f.batch(0, completion)); f.state.Current().Set().Epoch == 0; {
		f.commit()
	}
	return f, completion, tallied
}

// fuzzCodec checks that a parser never panics, and accepts only what its encoder writes.
func fuzzCodec[T any](f *testing.F, parse func([]byte) (T, error), use func(T) []byte, seeds ...[]byte) {
	for _, seed := range seeds {
		must[T](f)(parse(seed))
		f.Add(seed)
		f.Add(seed[:len(seed)-1])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := parse(data); err == nil && !bytes.Equal(use(v), data) {
			t.Errorf("%x is accepted, but encodes otherwise", data)
		}
	})
}

func FuzzVote(f *testing.F) {
	c, _ := samples(f)
	first := c.first(c.state.Header(Body{}))
	fuzzCodec(f, ParseVote, func(v Vote) []byte {
		_, _ = c.state.Current().Vote(v)
		return v.Encode()
	}, first.Encode(), c.voter(1).Name(Init, first).Encode(), c.voter(1).Name(CoinSecond, c.voter(2).Flip(1, 1)).Encode())
}

func FuzzBatch(f *testing.F) {
	c, approval := samples(f)
	fuzzCodec(f, ParseBatch, func(b *Batch) []byte {
		_, _ = c.state.Current().Batch(b), b.Approval()
		b.encode()
		return b.Encode()
	}, c.batch(0, nil, "a", "bc").Encode(), c.batch(1, approval).Encode())
}

func FuzzApproval(f *testing.F) {
	c, approval := samples(f)
	ruled, completion, _ := ruleSamples(f)
	fuzzCodec(f, parseApproval, func(a *Approval) []byte {
		NewState(ruled.genesis).approveApart(a)
		_, _ = c.state.Current().Approval(a), c.state.Current().Change(&a.Change)
		return a.Encode()
	}, approval.Encode(), completion.Encode(), ruled.voter(0).Approve(ruled.laterChange(), 1).Encode())
}

func FuzzOutline(f *testing.F) {
	c, _ := samples(f)
	ruled, _, _ := ruleSamples(f)
	fuzzCodec(f, ParseOutline, func(o *Outline) []byte {
		_ = NewClient(c.genesis).Verify(o.Block(nil))
		return o.Encode()
	}, c.blocks[0].Outline().Encode(), c.blocks[3].Outline().Encode(), ruled.last().Outline().Encode())
}

func FuzzBody(f *testing.F) {
	fuzzCodec(f, ParseBody, Body.Encode, Body{[]Hash{{1}, {2}}, []byte("payload")}.Encode())
}

func FuzzEvidence(f *testing.F) {
	c, _ := samples(f)
	slot := Slot{1, 0, Converge}
	fuzzCodec(f, ParseEvidence, func(e Evidence) []byte {
		_ = c.state.Current().Evidence(e)
		return e.Encode()
	}, NewEvidence(c.voter(0).Cast(slot, Hash{1}), c.voter(0).Cast(slot, Hash{2})).Encode())
}

func FuzzState(f *testing.F) {
	c, _ := samples(f)
	ruled, _, tallied := ruleSamples(f)
	f.Add(c.state.Encode())
	f.Add(ruled.state.Encode())
	f.Add(tallied)
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := ParseState(c.genesis, data); err == nil {
			if again := must[*State](t)(ParseState(c.genesis, s.Encode())); !bytes.Equal(again.Encode(), s.Encode()) {
				t.Error("the state changes by being stored")
			}
		}
	})
}

// FuzzJSON checks that whatever passes as a block of the chain is one.
func FuzzJSON(f *testing.F) {
	c, _ := samples(f)
	f.Add(must[[]byte](f)(json.Marshal(c.blocks[0])))
	f.Add(must[[]byte](f)(json.Marshal(c.blocks[3])))
	ruled, _, _ := ruleSamples(f)
	stranger := *ruled.last()
	stranger.NewSet = &ruled.laterChange().Next
	f.Add(must[[]byte](f)(json.Marshal(stranger)))
	f.Add(must[[]byte](f)(json.Marshal(c.genesis)))
	f.Add(must[[]byte](f)(json.Marshal(c.card("card"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseGenesis(data)
		_, _ = ParseCard(data)
		b, err := ParseBlock(data)
		if err == nil && NewClient(c.genesis).Verify(b) == nil && b.Body().Root() != c.blocks[b.Height-1].BodyRoot {
			t.Errorf("a forged block passes: %s", data)
		}
	})
}
