package agreement

import (
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

// runBinary checks agreement, validity and termination. A restarted node is given the
// other input whenever that is one which a correct member has.
func runBinary(n *network) {
	inputs, given := n.inputs(chain.One)
	n.start(func(i int, stored []*chain.Verified) Machine {
		if stored != nil && given == zeroAndOne {
			inputs[i] = 1 - inputs[i]
		}
		return NewBinary(n.config(i), inputs[i], stored)
	})
	n.run()
	if bit, ok := chain.BitOf(n.agreed()); !ok || !given.has(bit) {
		n.fatalf("the inputs are %02b, and the decision %v", given, n.agreed())
	}
}

func solvesBinaryAgreement(t *testing.T, settings ...setting) {
	for _, s := range settings {
		eachRun(t, s, runsOf(s, 150), runBinary)
	}
}

func TestCKSTheorem4BinaryAgreement(t *testing.T) { solvesBinaryAgreement(t, cks4, mmr7, sampled) }
func TestCrainTheorem1WeakCoin(t *testing.T)      { solvesBinaryAgreement(t, weak4, weak6, weakKey) }
func TestCrainTheorem2StrongCoin(t *testing.T)    { solvesBinaryAgreement(t, strong4) }

func TestBinaryAgreementSurvivesPowerCuts(t *testing.T) {
	for _, s := range settings {
		eachRun(t, s, runsOf(s, 100), func(n *network) {
			n.crashes = 4
			runBinary(n)
		})
	}
}

func TestRestartKeepsTheInputThatWasSent(t *testing.T) {
	for _, s := range []setting{cks4, weak4, strong4} {
		w := newWorld(t, s)
		before := NewBinary(w.config(0), chain.One, nil).Advance(false)
		after := NewBinary(w.config(0), chain.Zero, before.Store).Advance(false)
		if len(before.Send) != 1 || !slices.Equal(after.Send, before.Send) {
			t.Errorf("%s sent %v, and after a restart %v", s.name, steps(before.Send), steps(after.Send))
		}
	}
}

// With no DECIDE to end the run, as while a QC is on its way, the rounds must stop.
func TestRoundsHaltAfterTheDecision(t *testing.T) {
	for _, s := range []setting{cks4, weak4, strong4} {
		eachRun(t, s, runsOf(s, 40), func(n *network) {
			inputs, _ := n.inputs(chain.One)
			loops := make([]binary, len(inputs))
			n.runPart(func(i int, c *core) func() {
				loops[i] = newBinary(c)
				loops[i].propose(inputs[i])
				return loops[i].try
			})
			for i, b := range loops {
				if b.decidedIn == 0 || b.value != loops[0].value {
					n.fatalf("member %d decides %v in round %d, and member 0 %v", i, b.value, b.decidedIn, loops[0].value)
				}
				if s.protocol != chain.CrainStrong && len(b.rounds) != b.decidedIn+1 {
					n.fatalf("member %d decides in round %d, and enters %d", i, b.decidedIn, len(b.rounds))
				}
			}
		})
	}
}

// Crain §3.5: after a round that delivers a value, nobody sends it as a B_VAL again.
func TestCrainWeakShortensItsRounds(t *testing.T) {
	n := newNetwork(t, newWorld(t, weak4))
	n.runPart(func(_ int, c *core) func() {
		b := newBinary(c)
		b.propose(chain.One)
		return b.try
	})
	var got []chain.Step
	for _, v := range n.sent {
		if v.Signer == 0 && v.Round == 1 && v.Step.Phase() == chain.PhaseBinary {
			got = append(got, v.Step)
		}
	}
	if want := []chain.Step{chain.Stage0Aux, chain.AuxSet, chain.Stage1Val1, chain.Stage1Aux}; !slices.Equal(got, want) {
		t.Errorf("the second round has the broadcasts %v, want %v", got, want)
	}
}

func TestUnsafeConfigsAreRefused(t *testing.T) {
	for want, s := range map[string]setting{
		"unsafe on a weak coin":  {protocol: chain.CrainStrong, committee: unsampled(4)},
		"not run on sampled":     {protocol: chain.CrainWeak, committee: sampled.committee},
		"not a binary agreement": {protocol: chain.DP, committee: unsampled(4)},
	} {
		if err := newWorld(t, s).config(0).validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", s.protocol, err, want)
		}
	}
}

func TestCKTheorem3Multivalued(t *testing.T) {
	values := [2]chain.Hash{{1}, {2}}
	for _, s := range settings {
		eachRun(t, s, runsOf(s, 60), func(n *network) {
			n.crashes = int(n.height % 3)
			inputs, given := n.inputs(chain.One)
			n.start(func(i int, stored []*chain.Verified) Machine {
				return NewMultivalued(n.config(i), values[inputs[i]], stored)
			})
			n.run()
			switch i := slices.Index(values[:], n.agreed()); {
			case i >= 0 && given.has(chain.Bit(i)):
			case !n.agreed().IsZero():
				n.fatalf("the decision %v is no correct member's input", n.agreed())
			case given != zeroAndOne && !n.hostile:
				n.fatalf("weak unanimity: all gave one value, and the decision is ⊥")
			}
		})
	}
}

// CKS Alg. 4, line 18: another node may have decided v, so the coin must not matter.
func TestCKSAdoptsTheValueBesideBottom(t *testing.T) {
	w := newWorld(t, cks4)
	r, one, bottom := NewBinary(w.config(0), chain.One, nil), chain.One.Value(), chain.Bottom.Value()
	for member := 1; member < w.N; member++ {
		mustAdd(t, r, w.cast(member, 0, chain.EstEcho1, one), w.cast(member, 0, chain.EstOK, one),
			w.cast(member, 0, chain.PropEcho1, one), w.cast(member, 0, chain.PropEchoBottom, bottom))
	}
	mustAdd(t, r, w.cast(1, 0, chain.PropOK, bottom), w.cast(2, 0, chain.PropOK, bottom))
	sent := r.Advance(false).Send
	if last := sent[len(sent)-1]; last.Round != 1 || last.Step != chain.EstInit || last.Value != one {
		t.Errorf("on {1, ⊥} and no coin the node sends %v", steps(sent))
	}
}

// CK Alg. 1, line 16.
func TestMultivaluedAlertsUnlessBPlusOneAreContent(t *testing.T) {
	w, v := newWorld(t, cks4), chain.Hash{1}
	for second, want := range map[chain.Hash]chain.Bit{v: chain.Zero, {}: alerted} {
		r := NewMultivalued(w.config(0), v, nil)
		mustAdd(t, r, w.cast(1, 0, chain.MultiInit, v), w.cast(2, 0, chain.MultiInit, v),
			w.cast(1, 0, chain.MultiConverge, second), w.cast(2, 0, chain.MultiConverge, chain.Hash{}))
		if sent := r.Advance(false).Send; len(sent) != 3 || sent[2].Value != want.Value() {
			t.Errorf("the node sends %v, and the last is not for %v", steps(sent), want)
		}
	}
}
