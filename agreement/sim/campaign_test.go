package sim

import (
	"slices"
	"testing"
)

func TestCampaignCoversWhatItClaims(t *testing.T) {
	b, seen, sizes := newBench(), map[string]bool{}, map[int]bool{}
	for seed := range uint64(10_000) {
		sampled := seed < 100
		c := campaignConfig(seed, sampled)
		for _, err := range []error{c.checkNames(), c.checkSizes(), c.checkFit()} {
			if err != nil {
				t.Fatalf("%s would not replay: %v", c.Command(), err)
			}
		}
		if got := must(b.plan(&c, c.Nodes, c.Policy)).Sampled(); got != sampled {
			t.Fatalf("%s: sampled is %v", c.Command(), got)
		}
		sizes[c.Nodes] = true
		for _, name := range []string{string(c.Protocol), string(c.Scheduler), string(c.Adversary), string(c.Change)} {
			seen[name] = true
		}
	}
	for n := 4; n <= 31; n++ {
		if !sizes[n] {
			t.Errorf("no run has %d nodes", n)
		}
	}
	wantSeen(t, seen, Protocols(), Coin, DPCoin)
	wantSeen(t, seen, Schedulers(), Relentless)
	wantSeen(t, seen, Adversaries(), Strand)
	wantSeen(t, seen, Changes())
}

func wantSeen[T ~string](t *testing.T, seen map[string]bool, names []T, except ...T) {
	t.Helper()
	for _, name := range names {
		if seen[string(name)] == slices.Contains(except, name) {
			t.Errorf("%s: in the campaign is %v", name, seen[string(name)])
		}
	}
}

func TestAnOperatorWhoCameRoundStaysSo(t *testing.T) {
	cfg, _, _ := Config{Nodes: 4, Change: Compete}.Complete()
	w := newWorld(newBench(), &cfg, nil)
	w.bootAll()
	n, final, earlier := w.nodes[0], approval{w.motions[0]}, approval{w.motions[1]}
	if !final.reach(n) || earlier.reach(n) || n.host.approved != final.change {
		t.Error("a first choice that came late replaced the second")
	}
}
