package agreement

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

// naiveTally keeps each sender's first two values, and counts by looking at them all.
type naiveTally [][]*chain.Verified

func (n naiveTally) add(v *chain.Verified) bool {
	held := n[v.Signer]
	if len(held) == 2 || len(held) == 1 && held[0].Value == v.Value {
		return false
	}
	n[v.Signer] = append(held, v)
	return true
}

func (n naiveTally) count(matches func(*chain.Verified) bool) (senders int) {
	if !slices.ContainsFunc(slices.Concat(n...), matches) {
		return 0
	}
	for _, held := range n {
		if len(held) == 2 || slices.ContainsFunc(held, matches) {
			senders++
		}
	}
	return senders
}

func (n naiveTally) view(justified bits, w int) (view bits) {
	for b := chain.Zero; b <= chain.Bottom && n.count(justified.admits) >= w; b++ {
		if count := n.count((justified & only(b)).admits); count >= w {
			return only(b)
		} else if count > 0 {
			view |= only(b)
		}
	}
	return view
}

// fill feeds a tally and a naive one the same random votes, and compares after each.
func fill(t *testing.T, step chain.Step, vote func(w world, member, value int) *chain.Verified, compare func(world, *ranking, naiveTally)) {
	w := newWorld(t, mmr7)
	for seed := range uint64(100) {
		w, random := w.at(seed), rand.New(rand.NewPCG(seed, 1))
		c := newCore(w.config(0), heightUses, nil)
		fast, naive := &ranking{tally: c.tally(0, step)}, make(naiveTally, w.N)
		for range 25 {
			member, value := random.IntN(w.N), int(seed%3)
			if member < w.F || len(naive[member]) == 0 && random.IntN(3) == 0 {
				value = random.IntN(3)
			} else if len(naive[member]) > 0 {
				continue
			}
			if v := vote(w, member, value); c.keep(fast.tally, v) != naive.add(v) {
				t.Fatalf("seed %d: the tallies keep different votes", seed)
			}
			compare(w, fast, naive)
		}
	}
}

func TestTallyMatchesANaiveOne(t *testing.T) {
	vote := func(w world, member, value int) *chain.Verified {
		return w.cast(member, 0, chain.PropOK, chain.Bit(value).Value())
	}
	fill(t, chain.PropOK, vote, func(w world, fast *ranking, naive naiveTally) {
		for b := chain.Zero; b <= chain.Bottom; b++ {
			if got, want := fast.count(b.Value()), naive.count(only(b).admits); got != want {
				t.Fatalf("seed %d: %d count towards %v, want %d", w.height, got, b, want)
			}
		}
		for justified := range bits(8) {
			if got, want := fast.view(justified), naive.view(justified, w.W); got != want {
				t.Fatalf("seed %d: with %03b justified the view is %03b, want %03b", w.height, justified, got, want)
			}
		}
	})
}

func TestRankingMatchesANaiveOne(t *testing.T) {
	vote := func(w world, member, value int) *chain.Verified {
		return w.voters[member].Name(chain.Second, w.propose(value, 0))
	}
	fill(t, chain.Second, vote, func(w world, fast *ranking, naive naiveTally) {
		for proposer := range 4 {
			p := w.propose(proposer, 0)
			want := naive.count(func(v *chain.Verified) bool { return byTicket(v, p) >= 0 }) >= w.W
			if fast.covers(p) != want {
				t.Fatalf("seed %d: covers is %t for member %d's ticket", w.height, !want, proposer)
			}
		}
	})
}
