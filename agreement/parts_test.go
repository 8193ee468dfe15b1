package agreement

import (
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

// eachApproval runs approvers on one value and ⊥, or on 0 and 1.
func eachApproval(t *testing.T, check func(n *network, given bits, results []bits)) {
	for _, s := range []setting{cks4, mmr7, sampled} {
		eachRun(t, s, runsOf(s, 100), func(n *network) {
			inputs, given := n.inputs(chain.One + chain.Bit(n.height%2))
			results := make([]bits, len(inputs))
			n.runPart(func(i int, c *core) func() {
				a := newApprover(c, 0, chain.PropInit, chain.PropOK, chain.PropEcho0, chain.PropEcho1, chain.PropEchoBottom)
				return func() { results[i] = a.approve(inputs[i]) }
			})
			check(n, given, results)
		})
	}
}

func justified(n *network, given bits, results []bits) {
	if slices.ContainsFunc(results, func(r bits) bool { return r&^given != 0 }) {
		n.fatalf("correct members gave %03b, and got %03b", given, results)
	}
}

// included is stronger than graded agreement: a single value is in every result.
func included(n *network, _ bits, results []bits) {
	for _, r := range results {
		if r == only(r.least()) && slices.ContainsFunc(results, func(other bits) bool { return other&r == 0 }) {
			n.fatalf("one of %03b lacks another's single value", results)
		}
	}
}

func notEmpty(n *network, _ bits, results []bits) {
	if slices.Contains(results, 0) {
		n.fatalf("one of %03b is empty", results)
	}
}

func uniform(n *network, _ bits, results []bits) {
	if slices.Min(results) != slices.Max(results) {
		n.fatalf("the sets %03b differ in the end", results)
	}
}

func TestCKSLemma8ApproverValidity(t *testing.T)        { eachApproval(t, justified) }
func TestCKSLemma9ApproverGradedAgreement(t *testing.T) { eachApproval(t, included) }
func TestCKSLemma10ApproverTermination(t *testing.T)    { eachApproval(t, notEmpty) }

func eachBVBroadcast(t *testing.T, check func(n *network, given bits, binValues []bits)) {
	for _, s := range []setting{weak4, weak6} {
		eachRun(t, s, 60, func(n *network) {
			inputs, given := n.inputs(chain.One)
			binValues := make([]bits, len(inputs))
			n.runPart(func(i int, c *core) func() {
				b := newBVBroadcast(c, 0, chain.Stage0Val0, chain.Stage0Val1)
				return func() {
					b[inputs[i]].send()
					b.tryEcho()
					binValues[i] = b.binValues()
				}
			})
			check(n, given, binValues)
		})
	}
}

func TestBVJustification(t *testing.T) { eachBVBroadcast(t, justified) }
func TestBVUniformity(t *testing.T)    { eachBVBroadcast(t, uniform) }
func TestBVObligation(t *testing.T)    { eachBVBroadcast(t, notEmpty) }

func eachSBVBroadcast(t *testing.T, check func(n *network, given bits, views []bits)) {
	for _, s := range []setting{weak4, weak6} {
		eachRun(t, s, 60, func(n *network) {
			inputs, given := n.inputs(chain.One)
			views := make([]bits, len(inputs))
			n.runPart(func(i int, c *core) func() {
				b := newSBVBroadcast(c, 0, chain.Stage0Val0, chain.Stage0Val1, chain.Stage0Aux)
				return func() { views[i] = b.broadcast(inputs[i], 0) }
			})
			check(n, given, views)
		})
	}
}

func TestSBVTerminationAndObligation(t *testing.T)   { eachSBVBroadcast(t, notEmpty) }
func TestSBVJustificationAndUniformity(t *testing.T) { eachSBVBroadcast(t, justified) }
func TestSBVInclusionAndSingleton(t *testing.T)      { eachSBVBroadcast(t, included) }

func TestCrainLemma11SBroadcast(t *testing.T) {
	eachRun(t, setting{"n=7", chain.CrainWeak, unsampled(7), false, false}, 60, func(n *network) {
		senders := int(n.height) % (n.W + 1)
		delivered := make([]bool, n.W)
		n.runPart(func(i int, c *core) func() {
			s := sBroadcast{c, chain.One, c.tally(0, chain.Stage0Val1)}
			return func() {
				if i < senders {
					s.send()
				}
				s.tryEcho()
				delivered[i] = s.delivered()
			}
		})
		switch some, all := slices.Contains(delivered, true), !slices.Contains(delivered, false); {
		case senders == 0 && some:
			n.fatalf("S-Justification: nobody sent, yet %v", delivered)
		case some != all:
			n.fatalf("S-Uniformity: %v", delivered)
		case senders > n.B && !all:
			n.fatalf("S-Obligation: %d sent, yet %v", senders, delivered)
		}
	})
}

// toss returns how often all correct members got 0, and how often 1. Every one must
// get a bit (CKS Lemma 5).
func toss(t *testing.T, s setting, runs int) (all [2]int) {
	eachRun(t, s, runs, func(n *network) {
		n.start(func(i int, stored []*chain.Verified) Machine { return NewCoin(n.config(i), stored) })
		n.run()
		var got bits
		for i, node := range n.nodes {
			if node.decision == nil {
				n.fatalf("member %d gets no bit", i)
			}
			bit, _ := chain.BitOf(node.decision.Value)
			got |= only(bit)
		}
		if got != zeroAndOne {
			all[got.least()]++
		}
	})
	return all
}

func TestCKSTheorem1SharedCoin(t *testing.T) {
	if all := toss(t, mmr7, 100); min(all[0], all[1]) < 25 {
		t.Errorf("of 100 tosses, all agreed on 0 and on 1 %v times", all)
	}
}

func TestCKSTheorem2WHPCoin(t *testing.T) {
	if all := toss(t, sampled, 16); min(all[0], all[1]) < 3 {
		t.Errorf("of 16 tosses, all agreed on 0 and on 1 %v times", all)
	}
}

func TestThresholdCoinIsStrong(t *testing.T) {
	if all := toss(t, strong4, 30); all[0]+all[1] != 30 || min(all[0], all[1]) < 6 {
		t.Errorf("of 30 tosses, all agreed on 0 and on 1 %v times", all)
	}
}

func TestThresholdCoinNeedsNMinusFShares(t *testing.T) {
	w := newWorld(t, strong4)
	r := NewCoin(w.config(0), nil)
	mustAdd(t, r, w.voters[1].Share(w.height, 0))
	if r.Advance(false).Decision != nil {
		t.Fatal("two shares of four opened the coin")
	}
	mustAdd(t, r, w.voters[2].Share(w.height, 0))
	if r.Advance(false).Decision == nil {
		t.Fatal("three shares of four did not open the coin")
	}
}
