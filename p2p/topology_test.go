package p2p

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func neighboursOf(self, size int, dead []int) []int {
	var live []int
	down := func(i int) bool { return slices.Contains(dead, i) }
	for _, nb := range memberNeighbours(self, size) {
		live = append(live, slices.DeleteFunc(nb.candidates(size, down), down)...)
	}
	return live
}

func TestLinksAreSymmetricAndFew(t *testing.T) {
	for _, size := range []int{1, 2, 7, 32, 33, 63, 64, 65, 100, 128} {
		for self := range size {
			links := neighboursOf(self, size, nil)
			if size <= MaxFullMesh && len(links) != size-1 || size > MaxFullMesh && len(links) > 2*bits.Len(uint(size)) {
				t.Fatalf("member %d of %d has %d links", self, size, len(links))
			}
			for _, other := range links {
				if other == self || !slices.Contains(neighboursOf(other, size, nil), self) {
					t.Fatalf("in a set of %d, the link from %d to %d is one-sided", size, self, other)
				}
			}
		}
	}
}

func TestLiveMembersStayConnectedWithAThirdDead(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 30 {
		size := MaxFullMesh + 1 + random.IntN(200)
		// Kill whomever member 0 turns to next.
		var dead []int
		for len(dead) < size/3 {
			links := neighboursOf(0, size, dead)
			dead = append(dead, links[random.IntN(len(links))])
		}
		reached := []int{0}
		for i := 0; i < len(reached); i++ {
			for _, next := range neighboursOf(reached[i], size, dead) {
				if !slices.Contains(reached, next) {
					reached = append(reached, next)
				}
			}
		}
		if len(reached) != size-len(dead) {
			t.Fatalf("with %v of %d dead, member 0 reaches %d", dead, size, len(reached))
		}
	}
}

func TestOutsiderTriesEveryMemberOnce(t *testing.T) {
	for size, id := range newCast(t, 50).ids {
		var tried []int
		for _, nb := range outsiderNeighbours(id, size) {
			tried = append(tried, nb.candidates(size, func(int) bool { return true })...)
		}
		slices.Sort(tried)
		if len(tried) != size || len(slices.Compact(tried)) != size {
			t.Errorf("in a set of %d an outsider tries %v", size, tried)
		}
	}
}

func TestExactlyOneEndDialsFirst(t *testing.T) {
	ids := newCast(t, 20).ids
	for i, a := range ids {
		for _, b := range ids[:i] {
			if dialsFirst(a, b) == dialsFirst(b, a) {
				t.Errorf("%s and %s disagree", a, b)
			}
		}
	}
}

func TestBackoffIsCapped(t *testing.T) {
	for attempts, want := range map[int]time.Duration{0: 0, 1: firstRetry, 3: 4 * firstRetry, 8: eagerRetry, 1 << 30: eagerRetry} {
		if got := backoff(attempts, eagerRetry); got != want {
			t.Errorf("backoff(%d) = %v, want %v", attempts, got, want)
		}
	}
}
