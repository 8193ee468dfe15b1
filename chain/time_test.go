package chain

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"
)

// commitAt commits a proposal with a time, and returns the block's. That must be the same
// before the block is applied, and in its JSON.
func (f *fixture) commitAt(proposed int64) int64 {
	f.t.Helper()
	header := f.state.Header(Body{})
	header.Time = proposed
	b := f.state.Derive(f.first(header).Header, nil, nil)
	derived := b.Timestamp()
	b.Certificate, b.ChainTime = f.certify(f.state.Current(), &b.Header, Converge), 77 // as a peer might claim
	parsed := must[*Block](f.t)(ParseBlock(must[[]byte](f.t)(json.Marshal(f.apply(b)))))
	if !b.Timestamp().Equal(derived) || !parsed.Timestamp().Equal(derived) || f.state.ChainTime() != b.ChainTime {
		f.t.Errorf("block %d has the time %v when derived, %v when applied, %v in JSON and %d in the state",
			b.Height, derived, b.Timestamp(), parsed.Timestamp(), f.state.ChainTime())
	}
	return derived.UnixMilli()
}

func TestBlockTimeFollowsTheRule(t *testing.T) {
	for _, overlap := range []int{1, 3} {
		f := newFixture(t, 1, 4, GenesisOptions{Overlap: overlap})
		want := func(what string, got, want int64) {
			t.Helper()
			if got != want {
				t.Errorf("overlap %d, %s: the time is %d, not %d", overlap, what, got, want)
			}
		}
		bottom := func() int64 { return f.commitBottom().Timestamp().UnixMilli() }
		enact := func(d Drift) { f.enact(Edit{Rules: &Rules{ClockDrift: d}}) } // its blocks' headers have the time 0

		want("off", f.commitAt(9000), 9000)
		want("off, and earlier", f.commitAt(-5), -5)
		want("off, and empty", bottom(), 0)
		f.commitAt(math.MaxInt64)

		enact(Drift(time.Second))
		want("the first with the rule", f.last().ChainTime, 1)
		want("empty before any true time", bottom(), 2)
		want("on", f.commitAt(5000), 5000)
		want("the same again", f.commitAt(5000), 5001)
		want("earlier", f.commitAt(math.MinInt64), 5002)
		want("empty", bottom(), 5003)

		before := f.last().Height
		enact(Drift(time.Minute))
		f.enact(Edit{Add: new(f.card("new"))})
		want("after other changes", f.last().ChainTime, 5003+int64(f.last().Height-before))
		f.commitAt(math.MaxInt64)
		want("at the end of time", bottom(), math.MaxInt64)

		enact(DriftOff)
		want("off again", f.commitAt(3), 3)
		want("the state without the rule", f.state.ChainTime(), 0)
		enact(Drift(time.Second))
		want("on again", f.commitAt(40), 40)
	}
}

func TestAStateKeepsItsTimeBesideApprovalsThatAreTalliedApart(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{Overlap: 1, ClockDrift: time.Second})
	f.commitAt(5000)
	f.approve(f.change(Edit{Rules: &Rules{ClockDrift: DriftOff}}), 1, 0)
	if f.state.ChainTime() != 5001 || len(f.state.Motions()) != 1 {
		t.Errorf("the time is %d, with the motions %v", f.state.ChainTime(), f.state.Motions())
	}
}

func TestADriftIsReadAsPeopleWriteIt(t *testing.T) {
	g := newFixture(t, 1, 1, GenesisOptions{ClockDrift: 10 * time.Second}).genesis
	clean := string(must[[]byte](t)(json.Marshal(g)))
	parse := func(value string) (*Genesis, error) {
		return ParseGenesis([]byte(strings.Replace(clean, `"clock_drift":"10s"`, `"clock_drift":`+value, 1)))
	}
	for value, want := range map[string]Drift{
		`"10000ms"`: g.ClockDrift, `" 10S"`: g.ClockDrift, `"100ms"`: minDrift, `"24h"`: maxDrift, `"off"`: 0, `"Off"`: 0, `"0"`: 0, `"0s"`: 0,
	} {
		if got := must[*Genesis](t)(parse(value)).ClockDrift; got != want {
			t.Errorf("%s is read as %d, not %d", value, got, want)
		}
	}
	for _, value := range []string{`10`, `"10"`, `""`, `"-1ns"`, `"99ms"`, `"24h1ms"`, `"1.0005s"`, `"9999999h"`} {
		_, err := parse(value)
		wantError(t, value, err, "clock_drift:")
	}
}

func TestAChangeHasADriftWithinTheBounds(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	_, err := f.state.Current().NewChange(Edit{Rules: &Rules{ClockDrift: DriftOff}})
	wantError(t, "off while it is off", err, "changes nothing")
	for _, d := range []Drift{DriftOff, minDrift - Drift(time.Millisecond), minDrift + 1, math.MaxInt64} {
		c := f.change(Edit{Rules: &Rules{ClockDrift: minDrift}})
		c.Next.Rules.ClockDrift = d
		wantError(t, time.Duration(d).String(), f.state.Current().Change(c), "clock_drift:")
	}
}
