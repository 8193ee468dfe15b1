package agreement

import (
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

func mustAdd(t *testing.T, m Machine, votes ...*chain.Verified) {
	t.Helper()
	for _, v := range votes {
		if err := m.Add(v); err != nil {
			t.Fatalf("member %d's %v: %v", v.Signer, v.Slot, err)
		}
	}
}

func steps(votes []*chain.Verified) (steps []chain.Step) {
	for _, v := range votes {
		steps = append(steps, v.Step)
	}
	return steps
}

func (n *network) heightOf(member int) *Height { return n.nodes[member].Machine.(*Height) }

// startHeight has every node propose. A faulty member's variants 0 to 3 are usable, its
// fourth is invalid, and the body of its fifth never comes. Bodies take a while.
func (n *network) startHeight() {
	n.tend = func(member int, eager bool) {
		h := n.heightOf(member)
		h.Start(n.header(0))
		for v := range h.Wanted() {
			if v.Header.Time < 5 && (eager || n.random.IntN(2) == 0) {
				h.Judge(v.Value, v.Header.Time < 4)
			}
		}
	}
	n.start(func(i int, stored []*chain.Verified) Machine { return NewHeight(n.config(i), stored) })
}

// certified checks that all decide one usable header, with certificates that verify.
func (n *network) certified() *chain.Header {
	n.t.Helper()
	value, header := n.agreed(), new(n.header(0))
	for i := range n.nodes {
		if first := n.heightOf(i).Proposal(value); first != nil {
			header = first.Header
		}
	}
	if header.Hash() != value || header.Time >= 4 {
		n.fatalf("the decision %v is neither ⊥ nor a usable proposal", value)
	}
	for _, node := range n.nodes {
		if err := n.verifier.Certificate(header, &node.decision.Certificate); err != nil {
			n.fatalf("%v", err)
		}
	}
	return header
}

func TestHeightUnderFaultsAndPowerCuts(t *testing.T) {
	for _, s := range settings {
		var fast, slow int
		eachRun(t, s, runsOf(s, 250), func(n *network) {
			n.crashes = int(n.height % 4)
			n.startHeight()
			n.run()
			if n.certified(); n.nodes[0].decision.Certificate.Step == chain.Converge {
				fast++
			} else {
				slow++
			}
		})
		if fast == 0 || s == cks4 && slow == 0 {
			t.Errorf("%s: %d heights took the fast path and %d the slow one", s.name, fast, slow)
		}
	}
}

// script begins a height of 4 members, in which the faulty member 3 has the lowest ticket.
func script(t *testing.T, s setting) *network {
	n := newNetwork(t, newWorld(t, s).lowestIs(3))
	n.startHeight()
	return n
}

// tell gives a node votes, and lets it act on them.
func (n *network) tell(to int, votes ...*chain.Verified) {
	for _, v := range votes {
		n.give(to, v)
	}
	n.advance(to, true)
}

// exchange gives every node the correct members' votes in a step.
func (n *network) exchange(step chain.Step) {
	for to := range n.nodes {
		n.tell(to, n.voteOf(0, step), n.voteOf(1, step), n.voteOf(2, step))
	}
}

func (n *network) voteOf(member int, step chain.Step) *chain.Verified {
	n.t.Helper()
	v := n.said[signerSlot{slot: chain.Slot{Height: n.height, Step: step}, signer: member}]
	if v == nil {
		n.fatalf("member %d has sent no %v", member, step)
	}
	return v
}

func (n *network) expect(step chain.Step, values ...chain.Hash) {
	n.t.Helper()
	for member, want := range values {
		if got := n.voteOf(member, step).Value; got != want {
			n.fatalf("member %d's %v is for %v, want %v", member, step, got, want)
		}
	}
}

func (n *network) expectEnd(step chain.Step, value chain.Hash) {
	n.t.Helper()
	if got, by := n.certified().Hash(), n.nodes[0].decision.Certificate.Step; got != value || by != step {
		n.fatalf("%v certifies %v, want %v and %v", by, got, step, value)
	}
}

// splitInits shows the faulty proposal to 0 and 1 late, so that their INITs name it and
// 2's does not. All then send CONVERGE(none).
func (n *network) splitInits() *chain.Verified {
	late := n.propose(3, 0)
	n.exchange(chain.First)
	n.tell(0, late)
	n.tell(1, late)
	n.exchange(chain.Second)
	n.expect(chain.Init, late.Value, late.Value, n.voteOf(2, chain.Second).Value)
	n.exchange(chain.Init)
	n.expect(chain.Converge, chain.Hash{}, chain.Hash{}, chain.Hash{})
	return late
}

func TestFastPath(t *testing.T) {
	n := script(t, cks4)
	for step := chain.First; step <= chain.Converge; step++ {
		n.exchange(step)
	}
	n.expectEnd(chain.Converge, slices.MinFunc(n.sent[:3], byTicket).Value)
	if len(n.sent) != 4*len(n.nodes) || n.heightOf(0).Rounds() != 0 {
		t.Errorf("the fast path took the votes %v", steps(n.sent))
	}
}

func TestSurplusIsOnlyWhatAddsToAHeldQuorum(t *testing.T) {
	n := script(t, cks4)
	h, lower := n.heightOf(0), n.propose(3, 0)
	expect := func(what string, v *chain.Verified, want bool) {
		t.Helper()
		if got := h.Surplus(new(v.Vote())); got != want {
			t.Errorf("%s: surplus is %v", what, got)
		}
	}
	n.exchange(chain.First)
	expect("a FIRST with a lower ticket", lower, false)
	best := h.proposals.best
	for _, step := range []chain.Step{chain.Second, chain.Init} {
		expect("a vote before the quorum", n.voters[3].Name(step, best), false)
		n.exchange(step)
		expect("a vote after the quorum", n.voters[3].Name(step, best), true)
		expect("a vote for another proposal", n.voters[3].Name(step, lower), false)
		expect("a vote under the node's own key", n.voters[0].Name(step, best), false)
	}
	n.tell(0, n.voters[3].Name(chain.Init, lower))
	expect("the second half of an equivocation", n.voters[3].Name(chain.Init, best), false)
}

func TestAFirstAboveAQuorumsLowestIsSurplusOnceInitCannotBeEarly(t *testing.T) {
	n := newNetwork(t, newRealWorld(t).lowestIs(3))
	n.startHeight()
	late := n.voteOf(2, chain.First)
	n.tell(0, n.propose(3, 0))
	if n.heightOf(0).Surplus(new(late.Vote())) {
		t.Error("a FIRST that the quorum needs is surplus")
	}
	n.tell(0, n.voteOf(1, chain.First))
	if n.heightOf(0).Surplus(new(late.Vote())) {
		t.Error("a FIRST that an early INIT needs is surplus")
	}
	n.tell(0, n.voters[1].Name(chain.Second, n.propose(3, 0)), n.voters[3].Name(chain.Second, n.propose(3, 0)))
	if !n.heightOf(0).Surplus(new(late.Vote())) {
		t.Error("a higher FIRST after INIT is not surplus")
	}
}

func TestOneMemberDecidesAlone(t *testing.T) {
	n := newNetwork(t, newWorld(t, setting{protocol: chain.CKS, committee: unsampled(1)}))
	n.startHeight()
	n.expectEnd(chain.Converge, n.sent[0].Value)
}

func TestSlowPathToBottom(t *testing.T) {
	for _, s := range []setting{cks4, weak4, strong4} {
		n := script(t, s)
		n.splitInits()
		n.run()
		n.expectEnd(chain.Decide, n.empty())
	}
}

func TestSlowPathToABlock(t *testing.T) {
	for _, s := range []setting{cks4, weak4, strong4} {
		n := script(t, s)
		late := n.splitInits()
		for to := range n.nodes {
			n.tell(to, n.voters[3].Name(chain.Init, late))
		}
		n.run()
		n.expectEnd(chain.Decide, late.Value)
	}
}

// The QC that the nodes entered with shows in no vote of theirs, and its third INIT will
// never be sent again.
func TestLateQCOutlivesAPowerCut(t *testing.T) {
	n := script(t, cks4)
	late := n.splitInits()
	for to := range n.nodes {
		n.tell(to, n.voters[3].Name(chain.Init, late))
	}
	n.exchange(chain.Converge)
	n.expect(chain.EstInit, chain.Zero.Value(), chain.Zero.Value(), chain.Zero.Value())
	for member := range n.nodes {
		n.restart(member)
	}
	n.run()
	n.expectEnd(chain.Decide, late.Value)
}

func TestLowestTicketSendsEachNodeAnotherProposal(t *testing.T) {
	n := script(t, cks4)
	var values []chain.Hash
	for to := range n.nodes {
		values = append(values, n.propose(3, to).Value)
		n.tell(to, n.propose(3, to))
	}
	n.exchange(chain.First)
	n.expect(chain.Second, values...)
	n.run()
	n.certified()
	for _, value := range values {
		if n.heightOf(0).Proposal(value) == nil {
			t.Errorf("a SECOND names %v, which is not kept", value)
		}
	}
}

// Member 0 certifies a block with the faulty member's help. Member 1 counts just one
// CONVERGE for it, so by CK's rule it would alert, and ⊥ could be decided too.
func TestNobodyAlertsAfterAFastPath(t *testing.T) {
	n := script(t, cks4)
	late := n.propose(3, 0)
	n.exchange(chain.First)
	n.tell(0, late)
	n.tell(2, late)
	n.exchange(chain.Second)
	n.tell(0, n.voters[3].Name(chain.Init, late))
	n.tell(2, n.voters[3].Name(chain.Init, late))
	n.exchange(chain.Init)
	n.expect(chain.Converge, late.Value, chain.Hash{}, late.Value)
	n.tell(0, n.voteOf(2, chain.Converge), n.cast(3, 0, chain.Converge, late.Value))
	n.tell(1, n.voteOf(2, chain.Converge), n.cast(3, 0, chain.Converge, chain.Hash{}))
	if n.nodes[0].decision == nil || n.heightOf(1).Rounds() != 0 {
		t.Fatal("member 0 must have decided, and member 1 must not count a CONVERGE without its QC")
	}
	n.tell(1, n.voters[3].Name(chain.Init, late))
	if got := n.voteOf(1, chain.EstInit).Value; got != chain.Zero.Value() {
		t.Error("member 1 alerts")
	}
}

func TestUnjustifiedInitDoesNotCount(t *testing.T) {
	n := newNetwork(t, newWorld(t, cks4).lowestIs(0))
	n.startHeight()
	n.exchange(chain.First)
	n.exchange(chain.Second)
	n.tell(0, n.voteOf(1, chain.Init), n.voters[3].Name(chain.Init, n.propose(3, 0)))
	n.exchange(chain.Init)
	n.expect(chain.Converge, n.voteOf(0, chain.First).Value)
}

func TestPatientNodeWaitsForALowerProposal(t *testing.T) {
	n := script(t, cks4)
	for member, judged := range []bool{true, false} {
		h, lowest := n.heightOf(member), n.propose(3, 0)
		mustAdd(t, h, lowest, n.voteOf(1-member, chain.First), n.voteOf(2, chain.First))
		h.Judge(n.voteOf(1-member, chain.First).Value, true)
		h.Judge(n.voteOf(2, chain.First).Value, true)
		for range 2 {
			if out := h.Advance(true); !out.Holding || len(out.Send) != 0 {
				t.Fatalf("a patient node sends %v", steps(out.Send))
			}
		}
		if judged {
			h.Judge(lowest.Value, true)
		}
		out := h.Advance(judged)
		want := []chain.Step{chain.Second}
		if judged { // every FIRST is there
			want = append(want, chain.Init)
		}
		if out.Holding || !slices.Equal(steps(out.Send), want) || (out.Send[0].Value == lowest.Value) != judged {
			t.Errorf("with the lowest proposal judged (%t), the output is %+v", judged, out)
		}
	}
}

func TestPatientNodeWaitsForAQCWithinReach(t *testing.T) {
	n := script(t, cks4)
	n.exchange(chain.First)
	n.exchange(chain.Second)
	h := n.heightOf(0)
	mustAdd(t, h, n.voteOf(1, chain.Init), n.voters[3].Name(chain.Init, n.propose(3, 0)))
	if out := h.Advance(true); !out.Holding || len(out.Send) != 0 {
		t.Fatalf("a patient node sends %v", steps(out.Send))
	}
	mustAdd(t, h, n.voteOf(2, chain.Init))
	if out := h.Advance(true); out.Holding || len(out.Send) != 1 || out.Send[0].Value != n.voteOf(0, chain.Init).Value {
		t.Errorf("on the QC the output is %+v", out)
	}
}

func TestWantedIsWhatMattersLowestFirst(t *testing.T) {
	w := newWorld(t, mmr7)
	h := NewHeight(Config{Verifier: w.verifier, Height: w.height}, nil)
	var firsts []*chain.Verified
	for i := range w.N {
		firsts = append(firsts, w.propose(i, 0))
	}
	mustAdd(t, h, firsts...)
	slices.SortFunc(firsts, byTicket)
	expect := func(want ...*chain.Verified) {
		t.Helper()
		if got := slices.Collect(h.Wanted()); !slices.Equal(got, want) {
			t.Fatalf("%d proposals are wanted, and not the right %d", len(got), len(want))
		}
	}
	expect(firsts...)
	for v := range h.Wanted() {
		if v != firsts[0] {
			h.Judge(v.Value, v == firsts[3])
		}
	}
	expect(firsts[0])
	for i := range w.W {
		mustAdd(t, h, w.voters[i].Name(chain.Init, firsts[5]))
	}
	h.Advance(false)
	expect(firsts[0], firsts[5])
	for i := range w.W {
		mustAdd(t, h, w.cast(i, 0, chain.Converge, firsts[5].Value))
	}
	h.Advance(false)
	expect(firsts[5])
}

// BenchmarkHeight is one node's work for a height on the fast path, without cryptography.
func BenchmarkHeight(b *testing.B) {
	large := sampled
	large.name, large.committee.N, large.committee.Lambda, large.committee.W = "n=10000", 10_000, 850, 560
	for _, s := range []setting{cks4, large} {
		b.Run(s.name, func(b *testing.B) {
			w := newWorld(b, s)
			var votes []*chain.Verified
			speak := func(vote func(member int) *chain.Verified) {
				for member := 1; member < w.N; member++ {
					if v := vote(member); v != nil {
						votes = append(votes, v)
					}
				}
			}
			speak(func(i int) *chain.Verified { return w.propose(i, 0) })
			best := slices.MinFunc(votes, byTicket)
			speak(func(i int) *chain.Verified { return w.voters[i].Name(chain.Second, best) })
			speak(func(i int) *chain.Verified { return w.voters[i].Name(chain.Init, best) })
			speak(func(i int) *chain.Verified { return w.cast(i, 0, chain.Converge, best.Value) })
			b.ReportAllocs()
			for b.Loop() {
				h := NewHeight(w.config(0), nil)
				for _, v := range votes {
					if h.Add(v) == nil {
						for first := range h.Wanted() {
							h.Judge(first.Value, true)
						}
						h.Advance(true)
					}
				}
				if !h.finished {
					b.Fatal("no decision")
				}
			}
		})
	}
}
