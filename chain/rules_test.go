package chain

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
)

var small = Limits{TxBytes: 100, BatchBytes: 4 << 10, BlockBytes: 4 << 10}

func (f *fixture) last() *Block { return f.blocks[len(f.blocks)-1] }

// laterChange is one that a later release might make.
func (f *fixture) laterChange() *Change {
	c := f.change(Edit{Rules: &Rules{Limits: Limits{BlockBatches: 7}}})
	c.Next.Rules.Extra = ExtraRules(writer(nil).text("moon_phase").blob([]byte{1}))
	return c
}

func TestTheChainIDCoversAnOverlapAboveOne(t *testing.T) {
	genesis := func(overlap int) *Genesis { return newFixture(t, 1, 4, GenesisOptions{Overlap: overlap}).genesis }
	one, spelled := genesis(1), genesis(1)
	spelled.Overlap = 1
	parsed := must[*Genesis](t)(ParseGenesis(must[[]byte](t)(json.Marshal(spelled))))
	for _, g := range []*Genesis{one, parsed} {
		if text := string(must[[]byte](t)(json.Marshal(g))); strings.Contains(text, "overlap") || strings.Contains(text, "rules") {
			t.Errorf("the first release would refuse %s", text)
		}
	}
	if one.ID() != spelled.ID() || one.ID() == genesis(2).ID() || genesis(2).ID() == genesis(3).ID() {
		t.Error("the chain id should follow the overlap, however that is spelled")
	}
	if got := NewState(genesis(3)).Current().Rules().Overlap; got != 3 {
		t.Errorf("the overlap is %d", got)
	}
	for want, spoil := range map[string]func(*Genesis){
		"want 1 to 3, not 4":     func(g *Genesis) { g.Overlap = 4 },
		"want 1 to 3, not -1":    func(g *Genesis) { g.Overlap = -1 },
		"digest_lag, which is 2": func(g *Genesis) { g.Overlap, g.Limits.DigestLag = 3, 2 },
		"keys of their own":      func(g *Genesis) { g.Rules = new(g.firstRules()) },
	} {
		g := genesis(1)
		spoil(g)
		wantError(t, want, g.Validate(), want)
	}
}

func TestLimitsFollowTheEpoch(t *testing.T) {
	for _, overlap := range []int{1, 2} {
		f := newFixture(t, 1, 4, GenesisOptions{Limits: small, Overlap: overlap})
		large, founders := strings.Repeat("x", 5000), f.state.Current()
		f.enact(Edit{Rules: &Rules{Limits: Limits{TxBytes: 5000}, Overlap: 3}})
		f.enact(Edit{Add: new(f.card("new"))})
		if r := f.state.Current().Rules(); r.Overlap != 3 || r.Limits.BatchBytes != 6024 || r.Limits.BlockBytes != 6024 {
			t.Fatalf("after a change of rules and one of members: %+v", r)
		}
		wantError(t, "the old rules", founders.Batch(f.batch(0, nil, large)), "the limit is 4096")
		wantError(t, "the new rules", f.state.Current().Batch(f.batch(0, nil, large+"x")), "not 1 to 5000")
		wantError(t, "a block", f.state.CheckBatches([]*Batch{f.batch(0, nil, large), f.batch(1, nil, large)}), "limit of 6024")
		f.commit(f.batch(0, nil, large))

		var blocks []*Block
		for _, b := range f.blocks {
			outline := must[*Outline](t)(ParseOutline(b.Outline().Encode()))
			blocks = append(blocks, must[*Block](t)(ParseBlock(must[[]byte](t)(json.Marshal(outline.Block(b.Batches))))))
		}
		must[*Client](t)(VerifyHistory(f.genesis, nil, blocks))
		blocks[f.state.EpochEnds()[0]-1].NewSet.Rules.Limits.TxBytes++
		_, err := VerifyHistory(f.genesis, nil, blocks)
		wantError(t, "other rules", err, "not the one that was certified")
	}
}

func TestASetWithTheGenesissRulesLeavesThemOut(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{Overlap: 1})
	f.enact(Edit{Rules: &Rules{Overlap: 3}})
	spelled := f.change(Edit{Rules: &Rules{Overlap: 2}})
	spelled.Next.Rules.Overlap = 1
	wantError(t, "spelled out", f.state.Current().Change(spelled), "must leave them out")
	if f.enact(Edit{Rules: &Rules{Overlap: 1}}); f.state.Current().Set().Rules != nil || f.state.Current().Rules().Overlap != 1 {
		t.Errorf("got %+v", f.state.Current().Set())
	}
}

func TestInvalidRulesAreRefused(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{Limits: Limits{DigestLag: 2}, Overlap: 1})
	for want, rules := range map[string]Rules{
		"changes nothing":               {Overlap: 1},
		"digest_lag, which is 2":        {Overlap: 3},
		"digest_lag: it is 2 for":       {Limits: Limits{DigestLag: 3}},
		"repeat_window: it is":          {Limits: Limits{RepeatWindow: 3}},
		"tx_bytes: it can only rise":    {Limits: Limits{TxBytes: 3}},
		"batch_bytes: it can only rise": {Limits: Limits{BatchBytes: 1<<20 + 1<<9}},
		"block_bytes: want":             {Limits: Limits{BlockBytes: 5000}},
		"tx_bytes: want 1 to":           {Limits: Limits{TxBytes: 33 << 20}},
		"malformed list":                {Extra: "x"},
		"does not know":                 {Extra: f.laterChange().Next.Rules.Extra},
	} {
		_, err := f.state.Current().NewChange(Edit{Rules: &rules})
		wantError(t, want, err, want)
	}
	_, err := newFixture(t, 1, 30, GenesisOptions{Limits: small, Overlap: 1}).state.Current().NewChange(Edit{Rules: &Rules{Overlap: 2}})
	wantError(t, "a completion that no batch holds", err, "a batch holds 4096")
}

func TestUnknownRulesAreTalliedAndThenStopTheChain(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{Overlap: 2})
	f.approve(f.laterChange(), 1, 0, 1, 2)
	f.commit()
	end, before := f.propose(), f.state.Encode()
	err := f.state.Apply(end)
	if unknown, ok := errors.AsType[*UnknownRulesError](err); !ok || !slices.Equal(unknown.Names, []string{"moon_phase"}) || !bytes.Equal(before, f.state.Encode()) {
		t.Fatalf("the epoch's last block: %v", err)
	}
	end.NewSet = f.state.Next().Set()
	client := NewClient(f.genesis)
	if err := client.Verify(must[*Block](t)(ParseBlock(must[[]byte](t)(json.Marshal(end))))); err != nil {
		t.Fatal(err)
	}
	later := &Block{Header: Header{ChainID: f.genesis.ID(), Epoch: 1, Height: end.Height + 1}}
	wantError(t, "a block under them", client.Verify(later), "moon_phase, which this release does not know")
}

func TestTicketsInFlightDoNotCountTowardsASeed(t *testing.T) {
	blocks := func(overlap int) int {
		f := newFixture(t, 2, 30, GenesisOptions{Overlap: overlap})
		f.enact(Edit{Policy: &sampled})
		return len(f.blocks)
	}
	if one, three := blocks(1), blocks(3); three != one+2 {
		t.Errorf("the change takes %d blocks with overlap 1, and %d with 3", one, three)
	}
}
