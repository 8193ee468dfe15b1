package sim

import (
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
)

// drawInputs makes a quarter of the runs unanimous, where validity says the most.
func (w *world) drawInputs() {
	values := []chain.Hash{chain.Zero.Value(), chain.One.Value()}
	if w.cfg.Protocol == chain.Multivalued {
		values = []chain.Hash{{0xaa}, {0xbb}, {0xcc}}
	}
	usual, others := pick(w, values), w.rand.IntN(4)
	if w.cfg.Adversary == Crowd { // which is after a QC
		others = 0
	}
	for _, n := range w.nodes {
		switch {
		case w.cfg.Split:
			n.input = values[n.id%2]
		case w.rand.IntN(3) < others:
			n.input = pick(w, values)
		default:
			n.input = usual
		}
	}
}

func (w *world) newMachine(cfg agreement.Config, n *node, stored []*chain.Verified) machine {
	bit, _ := chain.BitOf(n.input)
	switch w.cfg.Protocol {
	case chain.Multivalued:
		return agreement.NewMultivalued(cfg, n.input, stored)
	case Coin:
		return agreement.NewCoin(cfg, stored)
	case chain.DP:
		return must(agreement.NewDP(cfg, bit, agreement.DPOptions{Random: w.rand, Bounded: w.cfg.Bounded}))
	case DPCoin:
		if w.cfg.Flippers > 0 {
			return must(agreement.NewDPCoin(cfg, w.cfg.Flippers, w.rand))
		}
		return must(agreement.NewDPCoin(cfg, len(w.nodes), w.rand))
	}
	return agreement.NewBinary(cfg, bit, stored)
}

// checkDecision checks agreement and validity when a node ends a one-shot run.
func (w *world) checkDecision(n *node) {
	value := n.oneShot.decision.Value
	w.log(n, "decides %s", valueText(value))
	if n.faulty {
		return
	}
	w.noteRounds(1, n.oneShot.machine.Rounds())
	if w.tossing() && w.genesis.Protocol != chain.CrainStrong {
		return // a weak coin may differ
	}
	w.settle(1, value, func() string { return fmt.Sprintf("%v decided %s", n, valueText(value)) })
	if !w.tossing() && !w.valid(value) {
		w.fail(Invalid, "%v decided %s, which the correct nodes' inputs rule out", n, valueText(value))
	}
}

func (w *world) tossing() bool { return w.cfg.Protocol == Coin || w.cfg.Protocol == DPCoin }

// valid reports whether a value is some correct node's input. In multivalued it may
// also be ⊥, unless all members are correct and have one input.
func (w *world) valid(value chain.Hash) bool {
	if w.cfg.Protocol == chain.Multivalued && value.IsZero() {
		return slices.ContainsFunc(w.nodes, func(n *node) bool { return n.faulty || n.input != w.nodes[0].input })
	}
	return slices.ContainsFunc(w.nodes, func(n *node) bool { return !n.faulty && n.input == value })
}

// commonCoin returns the bit that every correct node got, if they all got one.
func (w *world) commonCoin() (bit chain.Bit, common bool) {
	var got [2]bool
	for _, n := range w.nodes {
		if !n.faulty {
			bit, _ = chain.BitOf(n.oneShot.decision.Value)
			got[bit] = true
		}
	}
	return bit, got[0] != got[1]
}
