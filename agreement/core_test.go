package agreement

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

func TestAFloodIsBounded(t *testing.T) {
	w := newWorld(t, cks4)
	h, early := NewHeight(w.config(0), nil), new(Early)
	for height := range uint64(20) {
		w := w.at(height)
		for i := range 50 {
			for _, v := range []*chain.Verified{
				w.propose(3, i),
				w.propose(3, 50+i),
				w.voters[3].Name(chain.Second, w.propose(3, 100+i)),
				w.voters[3].Name(chain.Init, w.propose(3, 200+i)),
				w.cast(3, 0, chain.Converge, chain.Hash{byte(i)}),
				w.cast(3, uint32(i), chain.EstInit, chain.One.Value()),
				w.cast(3, math.MaxUint32, chain.EstInit, chain.One.Value()),
				w.cast(3, 0, chain.MultiInit, chain.Hash{byte(i)}),
				w.cast(3, uint32(i), chain.DPValue, chain.One.Value()),
			} {
				plain := v.Vote()
				if h.Needs(&plain) != (h.Add(v) == nil) || early.Needs(1, &plain) != (early.Add(1, v) == nil) {
					t.Fatalf("Needs and Add differ on a %v", v.Slot)
				}
			}
		}
	}
	const kept = 4*2 + roundWindow + 1
	if len(h.Votes()) != kept || len(h.proposals.byHash) != 6 || len(early.Votes()) != earlyHeights*kept {
		t.Errorf("%d votes, %d proposals and %d early votes are kept", len(h.Votes()), len(h.proposals.byHash), len(early.Votes()))
	}
	evidence := h.Advance(false).Evidence
	if len(evidence) != 4 || len(h.Advance(false).Evidence) != 0 {
		t.Errorf("4 equivocations give %d pieces of evidence, or give them twice", len(evidence))
	}
	for _, e := range evidence {
		if err := w.verifier.Evidence(e); err != nil {
			t.Error(err)
		}
	}
	if got := early.Take(3); len(got) != kept || len(early.Votes()) != (earlyHeights-2)*kept || len(early.Take(2)) != 0 {
		t.Errorf("Take returns %d votes and leaves %d", len(got), len(early.Votes()))
	}
}

func TestStaleAndEarlyVotes(t *testing.T) {
	w := newWorld(t, cks4).at(5)
	h := NewHeight(w.config(0), nil)
	mustAdd(t, h, w.propose(1, 0))
	for _, c := range []struct {
		vote *chain.Verified
		want error
	}{
		{w.propose(1, 0), ErrStale},
		{w.at(4).propose(2, 0), ErrStale},
		{w.at(6).propose(2, 0), ErrEarly},
		{w.cast(2, roundWindow+1, chain.EstInit, chain.One.Value()), ErrEarly},
	} {
		if err := h.Add(c.vote); !errors.Is(err, c.want) {
			t.Errorf("%v: got %v, want %v", c.vote.Slot, err, c.want)
		}
	}
}

func TestEquivocatorCountsInACertificate(t *testing.T) {
	w := newWorld(t, cks4)
	h, first := NewHeight(w.config(0), nil), w.propose(1, 0)
	mustAdd(t, h, w.cast(1, 0, chain.Converge, first.Value), w.cast(2, 0, chain.Converge, first.Value), w.cast(3, 0, chain.Converge, chain.Hash{1}))
	if h.Advance(false).Decision != nil {
		t.Fatal("two votes of four certify")
	}
	mustAdd(t, h, w.cast(3, 0, chain.Converge, chain.Hash{2}))
	d := h.Advance(false).Decision
	if d == nil || len(d.Certificate.Equivocators) != 1 {
		t.Fatalf("the decision is %+v", d)
	}
	if err := w.verifier.Certificate(first.Header, &d.Certificate); err != nil {
		t.Error(err)
	}
	if err := h.Add(first); !errors.Is(err, ErrStale) {
		t.Errorf("a vote after the decision gives %v", err)
	}
}

func TestForeignOwnVoteSilences(t *testing.T) {
	w := newWorld(t, cks4)
	for what, v := range map[string]*chain.Verified{
		"held":            w.propose(0, 7),
		"carried":         w.voters[1].Name(chain.Second, w.propose(0, 7)),
		"past the window": w.cast(0, 99, chain.EstInit, chain.One.Value()),
	} {
		h := NewHeight(w.config(0), nil)
		if !h.Needs(new(v.Vote())) {
			t.Errorf("%s: the vote is not even checked", what)
		}
		if err := h.Add(v); err != nil && !errors.Is(err, ErrEarly) {
			t.Fatal(err)
		}
		h.Start(w.header(0))
		if out := h.Advance(false); !out.Foreign || len(out.Send)+len(out.Store) != 0 {
			t.Errorf("%s: the output is %+v", what, out)
		}
		h.Mute(true)
		h.Mute(false)
		if out := h.Advance(false); out.Foreign || len(out.Send) != 0 {
			t.Errorf("%s: the next output is %+v", what, out)
		}
	}
}

func TestMutedMachineKeepsVotesAndSignsLater(t *testing.T) {
	w := newWorld(t, cks4)
	h := NewHeight(w.config(0), nil)
	h.Mute(true)
	h.Start(w.header(0))
	mustAdd(t, h, w.propose(1, 0))
	if out := h.Advance(false); len(out.Send)+len(out.Store) != 0 {
		t.Fatalf("a muted node's output is %+v", out)
	}
	h.Mute(false)
	if out := h.Advance(false); len(out.Send) != 1 || len(out.Store) != 2 {
		t.Fatalf("it sends %v, and stores %v", steps(out.Send), steps(out.Store))
	}
	h.Mute(true)
	for i := 1; i < w.N; i++ {
		mustAdd(t, h, w.cast(i, 0, chain.Decide, w.empty()))
	}
	if h.Advance(false).Decision == nil {
		t.Error("a muted node overlooks a certificate")
	}
}

func TestRestoredProposalIsJudgedAgain(t *testing.T) {
	w := newWorld(t, cks4)
	h := NewHeight(w.config(0), nil)
	h.Start(w.header(1))
	before := h.Advance(false)
	h = NewHeight(w.config(0), before.Store)
	if !h.Started() || !slices.Equal(slices.Collect(h.Wanted()), before.Send) {
		t.Error("the restored height must be started, and want its own proposal")
	}
	h.Start(w.header(2))
	if after := h.Advance(false); !slices.Equal(after.Send, before.Send) {
		t.Errorf("it sends %v", steps(after.Send))
	}
}

func TestLackingIsTheDifference(t *testing.T) {
	w := newWorld(t, setting{protocol: chain.CKS, committee: unsampled(40)})
	ours, theirs := NewHeight(w.config(0), nil), NewHeight(w.config(1), nil)
	converge := func(member int, value byte) *chain.Verified {
		return w.cast(member, 0, chain.Converge, chain.Hash{value})
	}
	both := []*chain.Verified{converge(25, 1), converge(9, 1), converge(39, 1), converge(5, 1)}
	lacked := []*chain.Verified{w.propose(7, 0), converge(5, 2), converge(24, 1), w.cast(2, 3, chain.EstOK, chain.One.Value()), w.cast(2, 0, chain.Decide, w.empty())}
	mustAdd(t, theirs, append(both, converge(3, 3), converge(3, 4))...)
	mustAdd(t, ours, append(both, converge(3, 1), converge(3, 2))...)
	mustAdd(t, ours, lacked[4], lacked[3], lacked[1], lacked[2], lacked[0])
	if got := ours.Lacking(theirs.Summary()); !slices.Equal(got, lacked) {
		t.Errorf("they lack %v, want %v", steps(got), steps(lacked))
	}
	want := Holding{Step: chain.Converge, Value: chain.Hash{1}, Signers: []byte{1 << 5, 1 << 1, 0, 1 << 1, 1 << 7}}
	if got := theirs.Summary()[0]; !reflect.DeepEqual(got, want) {
		t.Errorf("the first holding is %+v, want %+v", got, want)
	}
}

func FuzzLacking(f *testing.F) {
	w := newWorld(f, cks4)
	vote := w.cast(3, 0, chain.Converge, chain.Hash{})
	h := NewHeight(w.config(0), []*chain.Verified{vote})
	for _, offset := range []int{0, 1, -1, math.MaxInt, math.MinInt, 1 << 29} {
		f.Add(uint32(0), uint8(chain.Converge), offset, []byte{255, 255})
	}
	f.Fuzz(func(t *testing.T, round uint32, step uint8, offset int, signers []byte) {
		lacking := h.Lacking(Summary{{Round: round, Step: chain.Step(step), Offset: offset, Signers: signers}})
		listed := round == 0 && chain.Step(step) == chain.Converge && offset == 0 && len(signers) > 0 && signers[0]&8 != 0
		if listed != (len(lacking) == 0) {
			t.Errorf("the vote is listed (%t), and %d are lacking", listed, len(lacking))
		}
	})
}

func TestProgressNamesTheAwaitedStep(t *testing.T) {
	n := script(t, cks4)
	n.exchange(chain.First)
	n.tell(0, n.cast(3, 2, chain.EstOK, chain.One.Value()))
	want := []Progress{
		{0, chain.First, []int{0, 1, 2}, 3, false},
		{0, chain.Second, []int{0}, 3, true},
		{2, chain.EstOK, []int{3}, 3, false},
	}
	if got := n.nodes[0].Progress(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
