package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

func TestWrongClocksAndFalseTimesNeitherMoveBlockTimeNorStopAChain(t *testing.T) {
	t.Parallel()
	for _, c := range []Config{
		{Adversary: None}, {Adversary: Crash, Overlap: 1}, {Adversary: Silent}, {Adversary: Misdate, SlowApp: true}, {Adversary: Misdate, Change: Rules},
	} {
		c.Nodes, c.Heights, c.Clocks = 4, 5, true
		const runs = 20
		report := must(runAll(t.Context(), runs, 1, nil, func(i int) Config { c.Seed = uint64(i); c.fillDefaults(); return c }))
		if report.Failure != nil || report.Runs != runs {
			t.Errorf("%s: %d runs, and %+v", c.Command(), report.Runs, report.Failure)
		}
	}
}

func TestTheRefereeKnowsAWrongBlockTime(t *testing.T) {
	cfg, _, _ := Config{Nodes: 4, Clocks: true}.Complete()
	w := newWorld(newBench(), &cfg, nil)
	now, rules := w.now.UnixMilli(), w.root.rules
	before := &prefix{parent: w.root, block: &chain.Block{ChainTime: now}, rules: rules, height: 1}
	for want, b := range map[string]*chain.Block{
		"not after":           {ChainTime: now},
		"before its header's": {Header: chain.Header{Time: now + 2}, ChainTime: now + 1},
		"ahead of the true":   {ChainTime: now + time.Second.Milliseconds()},
	} {
		if err := w.checkTime(&prefix{parent: before, block: b, height: 2}, b); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
