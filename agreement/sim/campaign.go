package sim

import (
	"context"
	"math/rand/v2"
	"runtime"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// sampledEvery is how many runs without sampling a campaign makes for each one with.
const sampledEvery = 100

// SampledRuns returns how many runs with sampled committees a [Campaign] adds.
func SampledRuns(runs int) int { return runs / sampledEvery }

// Campaign makes runs of up to 31 nodes, and then [SampledRuns] more with sampled
// committees. The seed of each draws its protocol, scheduler, faults and change of
// members. It breaks no assumption of a protocol, so no run should fail.
func Campaign(ctx context.Context, seed uint64, runs int, progress Progress) (Report, error) {
	return runAll(ctx, runs+SampledRuns(runs), runtime.GOMAXPROCS(0), progress, func(i int) Config {
		return campaignConfig(seed+uint64(i), i >= runs)
	})
}

type weighted[T any] struct {
	weight int
	value  T
}

func draw[T any](r *rand.Rand, choices []weighted[T]) T {
	total := 0
	for _, c := range choices {
		total += c.weight
	}
	at, i := r.IntN(total), 0
	for ; at >= choices[i].weight; i++ {
		at -= choices[i].weight
	}
	return choices[i].value
}

// campaignConfig favours small networks, where a run is cheapest and a rare order of
// messages likeliest, and runs crain-strong less, since its coin is real.
func campaignConfig(seed uint64, sampled bool) Config {
	r := rand.New(stream("campaign", seed))
	c := Config{Seed: seed}
	c.Nodes = draw(r, []weighted[int]{{54, 4}, {10, 5 + r.IntN(2)}, {25, 7}, {9, 8 + r.IntN(6)}, {2, 14 + r.IntN(18)}})
	binary := draw(r, []weighted[chain.Protocol]{{45, chain.CKS}, {15, chain.MMR}, {32, chain.CrainWeak}, {8, chain.CrainStrong}})
	if sampled {
		// 2^-30 for each of some 30,000 committees: none is expected to fail.
		c.Nodes, binary = 80+r.IntN(21), chain.CKS
		c.Policy = sortition.Policy{Faulty: sortition.FaultyCount(1 + r.IntN(4)), Security: 30}
	}
	c.Protocol = draw(r, []weighted[chain.Protocol]{{45, Chain}, {37, binary}, {10, chain.Multivalued}, {8, chain.DP}})
	if sampled && c.Protocol == chain.DP {
		c.Protocol = Chain
	}
	if c.hasBinary() {
		c.Binary = binary
	}
	c.Adversary = draw(r, []weighted[Adversary]{
		{1, None}, {1, Crash}, {2, Silent}, {3, Desert}, {4, Equivocate}, {3, Flatter},
		{2, Withhold}, {2, Spoil}, {2, Ambush}, {1, Garbage}, {4, Erratic},
	})
	if c.Protocol != Chain && c.Adversary == Withhold { // there is no body to withhold
		c.Adversary = Equivocate
	}
	if c.Protocol == chain.DP {
		if c.Adversary == None || c.Adversary == Crash {
			c.Adversary = Rush
		}
	} else {
		c.Scheduler = draw(r, []weighted[Scheduler]{{5, Random}, {1, LAN}, {1, WAN}, {3, Partition}, {2, Starve}, {3, Snoop}})
		c.Crashes = draw(r, []weighted[int]{{5, 0}, {2, 1}, {2, 3}, {1, 8}})
	}
	if c.Protocol == Chain {
		drawChain(r, &c, sampled)
	}
	if sampled {
		c.Static, c.Adversary = r.IntN(4) == 0, draw(r, []weighted[Adversary]{{16, c.Adversary}, {1, Usurp}, {1, Grind}, {1, Crowd}, {1, Redraw}})
	}
	if c.Protocol == Chain && !c.Adversary.corruptsLate() && r.IntN(4) == 0 {
		c.Clocks, c.Adversary = true, draw(r, []weighted[Adversary]{{5, c.Adversary}, {2, Misdate}, {1, None}})
	}
	if c.Protocol == Chain && 4 <= c.Nodes && c.Nodes <= 7 && (c.Wipes > 0 && r.IntN(3) == 0 || c.Change != NoChange && c.Change != Grow && r.IntN(8) == 0) {
		c.Prune, c.Heights = true, max(c.Heights, firstPruning)
	}
	c.fillDefaults()
	return c
}

func drawChain(r *rand.Rand, c *Config, sampled bool) {
	c.Overlap = draw(r, []weighted[int]{{2, 1}, {1, 2}, {5, 3}})
	if c.Heights = 1 + r.IntN(3); sampled {
		c.Heights, c.Adversary = 1+r.IntN(2), draw(r, []weighted[Adversary]{{9, c.Adversary}, {1, Mislead}})
		return
	}
	c.Adversary = draw(r, []weighted[Adversary]{{72, c.Adversary}, {8, Twin}, {6, Drip}, {6, Split}, {8, Mislead}})
	if c.Nodes <= 7 && c.Overlap > 1 && (c.Adversary == Twin || r.IntN(8) == 0) {
		c.Heights += 3 // so that the heights in flight move on
	}
	c.SlowDisk, c.SlowApp = r.IntN(4) == 0, r.IntN(4) == 0
	c.Wipes = draw(r, []weighted[int]{{85, 0}, {10, 1}, {5, 3}})
	if c.Nodes <= 7 && r.IntN(8) == 0 {
		c.Bandwidth = 1 + r.IntN(10)
	}
	if c.Binary == chain.CrainStrong || c.Nodes > 7 {
		return
	}
	c.Change = draw(r, []weighted[Change]{{900, NoChange}, {38, Compete}, {40, Blackout}, {20, Rules}, {2, Grow}})
	if c.Change == Compete && c.Wipes > 0 && r.IntN(2) == 0 {
		c.Nodes = 1 // a founder alone
	}
	if c.Change == Grow {
		c.Binary, c.Policy.Security, c.Heights, c.Wipes, c.Bandwidth = chain.CKS, 30, 1, 0, 0
	}
}
