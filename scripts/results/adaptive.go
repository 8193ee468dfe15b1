package main

import (
	"fmt"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
)

// adaptiveTryBits keeps bound committees small enough for f to be above W among 800 members.
const adaptiveTryBits = 2

// corrupting runs the adversaries that pick their members during the run, where f is above W.
func (l *lab) corrupting() {
	network := sim.Config{Nodes: 800, Policy: policy(80, 6), TryBits: adaptiveTryBits, Scheduler: sim.LAN, Heights: 1}
	sizes := l.table("corruptedSizes", "Seats|n|f|λ|W")
	for _, kind := range []seats{static, bound} {
		c := l.committee(kind.in(network))
		l.expect(c.F > c.W, "f is not above W in %+v", c)
		sizes.row("%s|%d|%d|%d|%d", kind, c.N, c.F, c.Lambda, c.W)
	}
	t := l.table("corrupting", "Protocol|Adversary|Runs|Static: forks|stalls|Bound: forks|stalls")
	for _, attack := range []struct {
		protocol  chain.Protocol
		adversary sim.Adversary
		runs      int // the seeds take the steps in turn
	}{
		{sim.Chain, sim.Usurp, 2}, {sim.Chain, sim.Grind, 2}, {sim.Chain, sim.Crowd, 1},
		{chain.Multivalued, sim.Usurp, 7}, {chain.Multivalued, sim.Grind, 7}, {chain.Multivalued, sim.Crowd, 1},
	} {
		network.Protocol, network.Adversary = attack.protocol, attack.adversary
		s, b := l.run(static.in(network), attack.runs), l.run(bound.in(network), attack.runs)
		l.expect(b.Forks+b.Violations == 0, "bound seats did not withstand %s in %s: %+v", attack.adversary, attack.protocol, b.Failure)
		l.expect(s.Forks > 0, "%s no longer forks %s with static seats, so it shows nothing", attack.adversary, attack.protocol)
		t.row("`%s`|`%s`|%d|%d|%d|%d|%d", attack.protocol, attack.adversary, attack.runs, s.Forks, s.Stalls, b.Forks, b.Stalls)
	}
}

// redrawing restarts the nodes that drew no seat. It corrupts nobody, so f need not be above W.
func (l *lab) redrawing() {
	const runs = 20
	t := l.table("redrawing", "Protocol|λ|Runs|Restarts|Second draws|Forks|Stalls")
	for _, protocol := range []chain.Protocol{sim.Chain, chain.Multivalued} {
		cfg := sim.Config{Protocol: protocol, Nodes: 40, Policy: policy(1, 14), Adversary: sim.Redraw, Scheduler: sim.LAN, Heights: 1}
		r := l.run(cfg, runs)
		l.expect(r.Crashes > 0, "redraw restarted nobody in %s", protocol)
		t.row("`%s`|%d|%d|%d|%d|%d|%d", protocol, l.committee(cfg).Lambda, runs, r.Crashes, r.Violations, r.Forks, r.Stalls)
	}
}

// stranding shows the stall that no kind of seat prevents, beside the same runs with no adversary.
func (l *lab) stranding() {
	const n, f, runs = 300, 30, 2
	t := l.table("stranding", "Security|Seats|λ|W|λ − W + 1|Stalls under `strand`|with no adversary")
	for _, security := range []int{6, 20} {
		for _, kind := range []seats{static, bound} {
			cfg := kind.in(sim.Config{Nodes: n, Policy: policy(f, security), TryBits: adaptiveTryBits, Scheduler: sim.LAN, Heights: 1})
			stalls := func(adversary sim.Adversary) string {
				cfg.Adversary = adversary
				r := l.run(cfg, runs)
				l.expect(r.Forks+r.Violations == 0, "`%s` did worse than stall: %+v", cfg.Command(), r.Failure)
				return fmt.Sprintf("%d of %d", unfinished(r), runs)
			}
			c := l.committee(cfg)
			t.row("%d|%s|%d|%d|%d|%s|%s", security, kind, c.Lambda, c.W, c.Lambda-c.W+1, stalls(sim.Strand), stalls(sim.None))
		}
	}
}
