package chain

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

func TestTheChainIDCoversTheApplicationAndTheDrift(t *testing.T) {
	ids := map[Hash]string{}
	for name, options := range map[string]GenesisOptions{
		"neither":       {},
		"overlap 1":     {Overlap: 1},
		"no state":      {App: &App{Name: "bank"}},
		"a state":       {App: &App{"bank", []byte("alice=10")}},
		"a typing slip": {App: &App{"bank", []byte("alice=19")}},
		"another name":  {App: &App{"Bank", []byte("alice=10")}},
		"a moved byte":  {App: &App{"banka", []byte("lice=10")}},
		"and overlap 1": {App: &App{Name: "bank"}, Overlap: 1},
		"a drift":       {ClockDrift: time.Second},
		"another drift": {ClockDrift: time.Second + time.Millisecond},
		"both":          {ClockDrift: time.Second, App: &App{Name: "bank"}},
	} {
		g := newFixture(t, 1, 4, options).genesis
		if other, taken := ids[g.ID()]; taken {
			t.Errorf("%s and %s have one chain id", name, other)
		}
		ids[g.ID()] = name
		text := must[[]byte](t)(json.Marshal(g))
		if parsed := must[*Genesis](t)(ParseGenesis(text)); parsed.ID() != g.ID() {
			t.Errorf("%s: saving changed the chain id", name)
		}
		if strings.Contains(string(text), `"app"`) != (options.App != nil) || strings.Contains(string(text), "clock_drift") != (options.ClockDrift != 0) {
			t.Errorf("%s: a key should be there just if it is set: %s", name, text)
		}
	}
}

func TestAWrongApplicationNamesItsField(t *testing.T) {
	g := newFixture(t, 1, 1, GenesisOptions{App: &App{"bank", []byte("abc")}}).genesis
	clean := string(must[[]byte](t)(json.Marshal(g)))
	for _, c := range []struct{ old, new, want string }{
		{`"bank"`, `""`, "app.name:"},
		{`"bank"`, `"my bank"`, "app.name:"},
		{`"bank"`, `"bank\n"`, "app.name:"},
		{`"bank"`, `"` + strings.Repeat("b", 65) + `"`, "app.name:"},
		{`"YWJj"`, `"a=1"`, "app.state:"},
		{`"YWJj"`, `{"a":1}`, "app.state:"},
		{`"state"`, `"stat"`, "app.stat:"},
	} {
		_, err := ParseGenesis([]byte(strings.Replace(clean, c.old, c.new, 1)))
		wantError(t, c.new, err, c.want)
	}
	g.App.State = make([]byte, MaxAppStateBytes+1)
	wantError(t, "a byte too many", g.Validate(), "the limit is 67108864")
	if g.App.State = g.App.State[1:]; g.Validate() != nil {
		t.Errorf("at the limit: %v", g.Validate())
	}
}
