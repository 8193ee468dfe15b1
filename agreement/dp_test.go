package agreement

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

// lockstep runs dp to its end. In each round the faulty members speak last.
func (n *network) lockstep(build func(member int) (*DP, error), faulty func(round int)) {
	n.start(func(i int, _ []*chain.Verified) Machine {
		d, err := build(i)
		if err != nil {
			n.fatalf("%v", err)
		}
		return d
	})
	for round := 0; slices.ContainsFunc(n.nodes, func(node *node) bool { return node.decision == nil }); round++ {
		if round == 400 {
			n.fatalf("dp spins")
		}
		if faulty != nil {
			faulty(round)
		}
		for _, d := range n.flying {
			n.give(d.to, d.vote)
		}
		n.flying = nil
		for i, node := range n.nodes {
			node.Machine.(*DP).EndRound()
			n.advance(i, true)
		}
	}
}

func (n *network) dp(inputs []chain.Bit, bounded bool) func(int) (*DP, error) {
	return func(i int) (*DP, error) {
		return NewDP(n.config(i), inputs[i], DPOptions{Random: rand.NewPCG(n.height, uint64(i)), Bounded: bounded})
	}
}

func TestDPTheorem1LasVegas(t *testing.T) {
	for _, s := range []setting{cks4, mmr7, weak6} {
		eachRun(t, s, runsOf(s, 200), func(n *network) {
			inputs, given := n.inputs(chain.One)
			n.lockstep(n.dp(inputs, false), nil)
			if bit, _ := chain.BitOf(n.agreed()); !given.has(bit) {
				n.fatalf("the inputs are %02b, and the decision %v", given, bit)
			}
		})
	}
}

func TestBoundedDPEndsAfterItsCommittees(t *testing.T) {
	eachRun(t, mmr7, 30, func(n *network) {
		inputs, given := n.inputs(chain.One)
		n.lockstep(n.dp(inputs, true), nil)
		for i, node := range n.nodes {
			bit, _ := chain.BitOf(node.decision.Value)
			if rounds := node.Machine.(*DP).Rounds(); rounds > 2*DPCommittees(n.N, n.F, 1) || !given.has(bit) {
				n.fatalf("member %d decides %v of %02b in %d rounds", i, bit, given, rounds)
			}
		}
	})
}

// The faulty member lets 0 and 1 finish in the first phase, but not 2. As printed, they
// then leave 2 alone in the second round of the next phase, to flip the coin.
func TestDPFinishersSendBothRounds(t *testing.T) {
	w := newWorld(t, cks4)
	for height := range uint64(8) {
		n := newNetwork(t, w.at(height))
		n.lockstep(n.dp([]chain.Bit{chain.One, chain.One, chain.Zero}, false), func(round int) {
			if round < 2 {
				v := n.cast(3, 0, chain.DPValue+chain.Step(round), chain.One.Value())
				n.give(0, v)
				n.give(1, v)
			}
		})
		if n.agreed() != chain.One.Value() || n.nodes[2].Machine.(*DP).Rounds() != 5 {
			n.fatalf("the decision is %v, after %d rounds", n.agreed(), n.nodes[2].Machine.(*DP).Rounds())
		}
	}
}

func TestDPCommitteeFlipsWithoutNeed(t *testing.T) {
	n := newNetwork(t, newWorld(t, cks4))
	n.lockstep(n.dp([]chain.Bit{chain.One, chain.One, chain.One}, false), nil)
	var flippers []int
	for _, v := range n.sent {
		if v.Step == chain.DPFlip && v.Round == 0 {
			flippers = append(flippers, v.Signer)
		}
	}
	if !slices.Equal(flippers, []int{0, 1}) {
		t.Errorf("members %v flip in the first phase, want its committee, 0 and 1", flippers)
	}
}

func TestDPTheorem3CommonCoin(t *testing.T) {
	for _, flippers := range []int{7, 3} {
		var all [2]int
		eachRun(t, mmr7, 60, func(n *network) {
			n.lockstep(func(i int) (*DP, error) { return NewDPCoin(n.config(i), flippers, rand.NewPCG(n.height, uint64(i))) }, nil)
			if !slices.ContainsFunc(n.nodes, func(node *node) bool { return node.decision.Value != n.nodes[0].decision.Value }) {
				all[bitFor(n.agreed() == chain.One.Value())]++
			}
		})
		// The faulty members are not among the first three, so they cannot split those.
		if min(all[0], all[1]) < 10 || flippers == 3 && all[0]+all[1] != 60 {
			t.Errorf("of 60 tosses by %d members, all agreed on 0 and on 1 %v times", flippers, all)
		}
	}
}

func TestDPCommittees(t *testing.T) {
	for _, c := range []struct{ n, t, alpha, want int }{
		{1, 0, 0, 1}, {4, 0, 1, 1}, {4, 1, 0, 2}, {4, 1, 50, 4}, {1024, 32, 1, 10}, {1024, 341, 1, 103}, {1024, 100, 2, 60},
	} {
		if got := DPCommittees(c.n, c.t, c.alpha); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestDPRefusals(t *testing.T) {
	w, options := newWorld(t, cks4), DPOptions{Random: rand.NewPCG(1, 1)}
	if _, err := NewDP(newWorld(t, sampled).config(0), chain.One, options); err == nil {
		t.Error("dp runs on sampled committees")
	}
	d, err := NewDP(w.config(0), chain.One, options)
	if err != nil {
		t.Fatal(err)
	}
	d.EndRound()
	for what, v := range map[string]*chain.Verified{
		"a late vote":        w.cast(1, 0, chain.DPValue, chain.One.Value()),
		"an outsider's flip": w.cast(3, 0, chain.DPFlip, chain.One.Value()),
	} {
		if err := d.Add(v); !errors.Is(err, ErrStale) {
			t.Errorf("%s gives %v", what, err)
		}
	}
}
