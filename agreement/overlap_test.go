package agreement

import (
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

// lone is member 0's machine, at a height where member 3 has the lowest ticket.
type lone struct {
	*Height
	world
	t *testing.T
}

func newLone(t *testing.T, s setting, overlaps bool) lone {
	w := newWorld(t, s).lowestIs(3)
	cfg := w.config(0)
	cfg.Overlaps = overlaps
	l := lone{NewHeight(cfg, nil), w, t}
	l.Start(w.header(0))
	l.Advance(false)
	return l
}

// hear adds votes, judges usable all proposals but those of unusable, and checks what is sent.
func (l lone) hear(votes []*chain.Verified, unusable int, want ...chain.Step) Output {
	l.t.Helper()
	mustAdd(l.t, l.Height, votes...)
	for first := range l.Wanted() {
		l.Judge(first.Value, first.Signer != unusable)
	}
	out := l.Advance(false)
	if !slices.Equal(steps(out.Send), want) {
		l.t.Fatalf("it sends %v, not %v", steps(out.Send), want)
	}
	return out
}

func (l lone) from(members []int, vote func(member int) *chain.Verified) (votes []*chain.Verified) {
	for _, member := range members {
		votes = append(votes, vote(member))
	}
	return votes
}

func (l lone) firsts(members ...int) []*chain.Verified {
	return l.from(members, func(member int) *chain.Verified { return l.propose(member, 0) })
}

func (l lone) naming(step chain.Step, proposer int, members ...int) []*chain.Verified {
	return l.from(members, func(member int) *chain.Verified { return l.voters[member].Name(step, l.propose(proposer, 0)) })
}

func (l lone) converges(value chain.Hash, members ...int) []*chain.Verified {
	return l.from(members, func(member int) *chain.Verified { return l.cast(member, 0, chain.Converge, value) })
}

const nobody = -1

func TestInitIsEarlyOnlyOnEveryFirst(t *testing.T) {
	l := newLone(t, cks4, false)
	l.hear(l.firsts(1, 3), nobody, chain.Second)
	if out := l.hear(l.firsts(2), nobody, chain.Init); out.Send[0].Named().Signer != 3 {
		t.Errorf("the early INIT names member %d's proposal", out.Send[0].Named().Signer)
	}
}

func TestInitIsNotEarlyIfTheLowestIsUnusable(t *testing.T) {
	l := newLone(t, cks4, false)
	l.hear(l.firsts(1, 2, 3), 3, chain.Second)
}

func TestConvergeWaitsForTheBlockBeforeAndTheHeader(t *testing.T) {
	l, derived := newLone(t, cks4, true), chain.Hash{1}
	l.hear(l.firsts(1, 2, 3), nobody, chain.Second, chain.Init)
	l.hear(slices.Concat(l.naming(chain.Init, 3, 1, 2), l.naming(chain.Second, 3, 1, 2)), nobody)
	if l.Underived() != nil {
		t.Fatal("it asks for a header without the block before")
	}
	l.Follow(l.world.header(0))
	// Neither may it say "none", nor count these towards the binary agreement.
	l.hear(slices.Concat(l.converges(derived, 1), l.converges(chain.Hash{}, 2, 3)), nobody)
	if first := l.Underived(); first == nil || first.Signer != 3 {
		t.Fatalf("it asks for the header of %v", first)
	}
	l.Derive(derived)
	if out := l.hear(nil, nobody, chain.Converge, chain.EstInit); out.Send[0].Value != derived {
		t.Errorf("CONVERGE names %v, not the derived header", out.Send[0].Value)
	}
}

func TestConvergesCertifyWithoutTheQC(t *testing.T) {
	l, derived := newLone(t, cks4, true), chain.Hash{1}
	out := l.hear(slices.Concat(l.naming(chain.Init, 3, 1), l.converges(derived, 1, 2, 3)), nobody)
	if out.Decision == nil || out.Decision.Value != derived || l.Leading().Signer != 3 {
		t.Errorf("the decision is %+v, and the leading proposal member %d's", out.Decision, l.Leading().Signer)
	}
}
