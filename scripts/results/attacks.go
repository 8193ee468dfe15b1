package main

import (
	"fmt"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
)

func (l *lab) outcomes() {
	const runs, heights = 200, 5
	t := l.table("outcomes", "Scheduler|Adversary|Fast|Slow|Empty|Fast, never patient")
	row := func(scheduler sim.Scheduler, adversary sim.Adversary) {
		cfg := sim.Config{Scheduler: scheduler, Adversary: adversary, Heights: heights, Overlap: chain.MaxOverlap, Patience: sim.Patient}
		r := l.run(cfg, runs)
		cfg.Patience = sim.Impatient
		share := func(count int) string { return percent(ratio(count, runs*heights)) }
		t.row("`%s`|`%s`|%s|%s|%s|%s", scheduler, adversary, share(r.Fast), share(r.Slow), share(r.Empty), share(l.run(cfg, runs).Fast))
	}
	for _, adversary := range []sim.Adversary{sim.None, sim.Silent, sim.Equivocate, sim.Withhold, sim.Spoil, sim.Ambush} {
		row(sim.LAN, adversary)
	}
	for _, scheduler := range []sim.Scheduler{sim.WAN, sim.Random, sim.Relentless} {
		row(scheduler, sim.None)
	}
}

func (l *lab) reading() {
	const runs = 20
	t := l.table("reading", "Protocol|n = 4|7|13|19|25")
	c := l.chart("reading", chart{title: "Rounds under a scheduler that reads messages", x: "members, n", y: "mean rounds of the runs that decided", headroom: 0.05})
	for _, protocol := range []chain.Protocol{chain.CKS, chain.CrainWeak, chain.CrainStrong} {
		cells := "`" + string(protocol) + "`"
		for _, n := range []int{4, 7, 13, 19, 25} {
			r := l.run(sim.Config{Protocol: protocol, Nodes: n, Split: true, Scheduler: sim.Relentless}, runs)
			l.expect(r.Forks == 0, "%s forked among %d members", protocol, n)
			if cells += fmt.Sprintf("|%.1f", meanRounds(r)); r.Stalls > 0 {
				cells += fmt.Sprintf(" (%d undecided)", r.Stalls)
			}
			c.measured(string(protocol), float64(n), meanRounds(r))
		}
		t.row("%s", cells)
	}
}
