package sim_test

import (
	"testing"

	"github.com/coincide-bft/coincide/agreement/sim"
)

func TestWipedNodesJoinFromSnapshots(t *testing.T) {
	for name, config := range map[string]sim.Config{
		"among liars":     {Adversary: sim.Mislead, Crashes: 3},
		"across a change": {Adversary: sim.Spoil, Change: sim.Compete, SlowDisk: true, SlowApp: true},
	} {
		t.Run(name, func(t *testing.T) {
			config.Nodes, config.Heights, config.Wipes, config.Prune = 4, 5, 3, true
			const runs = 12
			if report := mustPass(t, config, runs); report.Joins < runs {
				t.Errorf("nodes joined %d times in %d runs", report.Joins, runs)
			}
		})
	}
}
