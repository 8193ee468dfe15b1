package main

import (
	"fmt"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
)

func meanRounds(r sim.Report) float64 { return ratio(r.Rounds, r.Decisions) }

func (l *lab) rounds() {
	t := l.table("rounds", "Protocol|n = 4|7|13|22|31")
	c := l.chart("rounds", chart{title: "Rounds to decide, with split inputs and f equivocators", x: "members, n", y: "mean rounds", headroom: 0.35})
	for _, protocol := range append(chain.BinaryProtocols(), chain.Multivalued) {
		cells := "`" + string(protocol) + "`"
		for _, n := range []int{4, 7, 13, 22, 31} {
			runs := 100
			if protocol == chain.CrainStrong {
				runs = 40
			}
			mean := meanRounds(l.run(sim.Config{Protocol: protocol, Nodes: n, Split: true, Adversary: sim.Equivocate}, runs))
			cells += fmt.Sprintf("|%.2f", mean)
			c.measured(string(protocol), float64(n), mean)
		}
		t.row("%s", cells)
	}
}

func (l *lab) dpRounds() {
	const n, runs = 128, 10
	t := l.table("dpRounds", "t|Committees, c|Rounds in c phases|Rounds, no faults|Rounds under `rush`|Bounded runs that disagree under `rush`")
	c := l.chart("dp-rounds", chart{title: "Rounds of dp among 128 members", x: "members corrupted, at most, t", y: "mean rounds", headroom: 0.05})
	for _, f := range []int{0, 3, 6, 11, 16, 24, 32, 42} {
		cfg := sim.Config{Protocol: chain.DP, Nodes: n, Policy: policy(f, 0), Split: true}
		calm := meanRounds(l.run(cfg, runs))
		cfg.Adversary = sim.Rush
		rushed := meanRounds(l.run(cfg, runs))
		cfg.Bounded = true
		committees := agreement.DPCommittees(n, f, 1)
		t.row("%d|%d|%d|%.1f|%.1f|%d of %d", f, committees, 2*committees, calm, rushed, l.run(cfg, runs).Forks, runs)
		c.measured("rush", float64(f), rushed)
		c.measured("no faults", float64(f), calm)
		c.claimed("DP's c phases, with α = 1", float64(f), float64(2*committees))
	}
}
