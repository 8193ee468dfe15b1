package chain

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/sortition"
)

// twoSizes gives 40 or 41 members other committees with bound seats than with static ones.
var twoSizes = sortition.Policy{Faulty: sortition.FaultyCount(5), Security: 4}

func (f *fixture) wantSeats(adaptive bool) {
	f.t.Helper()
	vf := f.state.Current()
	set := vf.Set()
	static := must[sortition.Committee](f.t)(sortition.Plan(len(set.Members), set.Policy))
	bound := must[sortition.Committee](f.t)(sortition.PlanAdaptive(len(set.Members), set.Policy, sortition.TryBits))
	want := map[bool]sortition.Committee{false: static, true: bound}[adaptive]
	if static == bound || vf.Rules().Adaptive != adaptive || set.Committee != want {
		f.t.Fatalf("adaptive is %v with %+v; static seats need %+v, and bound ones %+v", vf.Rules().Adaptive, set.Committee, static, bound)
	}
}

func TestANewGenesisIsAdaptiveWhereStaticSeatsWouldSample(t *testing.T) {
	for _, c := range []struct {
		n       int
		options GenesisOptions
		want    bool
	}{
		{4, GenesisOptions{}, false},
		{4, GenesisOptions{Policy: sortition.Policy{Security: 1}}, true}, // bound seats need all four
		{40, GenesisOptions{Policy: twoSizes}, true},
		{40, GenesisOptions{Policy: twoSizes, Static: true}, false},
		{40, GenesisOptions{Policy: twoSizes, Protocol: MMR}, false},
	} {
		c.options.Overlap = 1
		g := newFixture(t, 1, c.n, c.options).genesis
		text := must[[]byte](t)(json.Marshal(g))
		parsed := must[*Genesis](t)(ParseGenesis(text))
		if NewState(parsed).Current().Rules().Adaptive != c.want || strings.Contains(string(text), "adaptive") != c.want || parsed.ID() != g.ID() {
			t.Errorf("%+v gives %.300s", c, text)
		}
	}
}

func TestTheChainIDCoversBoundSeats(t *testing.T) {
	g, ids := *newFixture(t, 1, 4, GenesisOptions{}).genesis, map[Hash]bool{}
	for g.Overlap = 1; g.Overlap <= MaxOverlap; g.Overlap++ {
		for _, g.Adaptive = range []bool{false, true} {
			ids[g.ID()] = true
		}
	}
	if len(ids) != 2*MaxOverlap {
		t.Errorf("there are %d chain ids", len(ids))
	}
}

func TestAChangeOfMembersInheritsTheSeats(t *testing.T) {
	for _, static := range []bool{false, true} {
		f := newFixture(t, 1, 40, GenesisOptions{Policy: twoSizes, Static: static})
		f.wantSeats(!static)
		f.enact(Edit{Add: new(f.card("new"))})
		if f.wantSeats(!static); f.state.Current().Set().Rules != nil {
			t.Error("the set should have the genesis's rules")
		}
	}
}

func TestAStaticChainBecomesBoundForGood(t *testing.T) {
	f := newFixture(t, 1, 40, GenesisOptions{Policy: twoSizes, Static: true, Overlap: 1})
	f.enact(Edit{Rules: &Rules{Adaptive: true}})
	f.wantSeats(true)
	f.enact(Edit{Add: new(f.card("new")), Rules: &Rules{Overlap: 2}})
	f.wantSeats(true)
	must[*Client](t)(VerifyHistory(f.genesis, nil, f.blocks))

	back := f.change(Edit{Remove: "new"})
	back.Next.Rules.Adaptive = false
	wantError(t, "other rules", f.state.Current().Change(back), "cannot become static")
	back.Next.Rules = nil
	wantError(t, "the genesis's rules", f.state.Current().Change(back), "cannot become static")
}

func TestOnlyCKSBindsSeatsAndNeedNotSample(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	if f.enact(Edit{Rules: &Rules{Adaptive: true}}); !f.state.Current().Rules().Adaptive || f.state.Current().Set().Committee != f.genesis.Committee {
		t.Errorf("got %+v", f.state.Current().Set())
	}
	f = newFixture(t, 1, 4, GenesisOptions{Protocol: MMR})
	_, err := f.state.Current().NewChange(Edit{Rules: &Rules{Adaptive: true}})
	wantError(t, "a change", err, "adaptive: only cks")
	f.genesis.Adaptive = true
	wantError(t, "a genesis", f.genesis.Validate(), "adaptive: only cks")
}
