package sim_test

import (
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
)

// outnumbered is about the smallest network whose f is above W. Its committees are sized
// for the four values that the adversary tries.
func outnumbered(protocol chain.Protocol, adversary sim.Adversary) sim.Config {
	return sim.Config{Protocol: protocol, Adversary: adversary, Nodes: 800, Policy: policy(80, 6), TryBits: 2, Scheduler: sim.LAN, Heights: 1}
}

// These runs are large, so they go through a build without the race detector.
func TestCorruptingSpeakersForksOnlyStaticSeats(t *testing.T) {
	t.Parallel()
	program := buildWith(t, nil)
	for _, c := range []struct {
		config sim.Config
		runs   int // the seeds take the steps in turn
	}{
		{outnumbered(sim.Chain, sim.Grind), 2},
		{outnumbered(chain.Multivalued, sim.Usurp), 7},
		{outnumbered(chain.Multivalued, sim.Crowd), 1},
	} {
		_, committee, err := c.config.Complete()
		if check(t, err); committee.F <= committee.W {
			t.Fatalf("f is not above W in %+v", committee)
		}
		if bound := hunt(t, program, c.config, c.runs); bound.Forks+bound.Violations > 0 || bound.Stalls > bound.Predicted {
			t.Errorf("%s: %+v", c.config.Command(), bound.Failure)
		}
		c.config.Static = true
		if static := hunt(t, program, c.config, c.runs); static.Forks != c.runs || !strings.Contains(static.Failure.Predicted, "after it had spoken") {
			t.Errorf("%s: %d forks in %d runs: %+v", c.config.Command(), static.Forks, c.runs, static.Failure)
		}
	}
}

func TestAStaticChainBecomesBound(t *testing.T) {
	config := sim.Config{Nodes: 30, Policy: policy(1, 14), Static: true, Change: sim.Rules, Scheduler: sim.LAN, Heights: 1}
	lines := trace(t, config)
	if len(containing(lines, "and committees of 2")) != 2 || len(containing(lines, "seats are bound")) != 2 {
		t.Errorf("want two sampled and bound epochs: %q", containing(lines, "ends epoch"))
	}
	mustPass(t, config, 1)
}
