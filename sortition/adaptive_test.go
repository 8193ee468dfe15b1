package sortition

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func planForAChain(n int, p Policy) (Committee, error) { return PlanAdaptive(n, p, TryBits) }

func TestPlanAdaptiveKnownSizes(t *testing.T) {
	for want, security := range map[Committee]int{
		{1, 0, 1, 1, 0}:                60,
		{7, 2, 7, 5, 2}:                60,
		{64, 3, 53, 35, 17}:            20,
		{1000, 50, 445, 316, 157}:      40,
		{10_000, 1000, 1234, 897, 448}: 40,
	} {
		if got := mustPlan(t, planForAChain, want.N, want.F, security); got != want {
			t.Errorf("%d bits: got %+v, want %+v", security, got, want)
		}
	}
}

// boundFork is the risk of a fork with bound seats, term by term in whole numbers.
func boundFork(c Committee, tryBits int) *big.Rat {
	e, faultyAll := newExact(c.N, c.F, c.Lambda), power(c.N, c.F)
	atLeast := func(counts []*big.Int, k int) *big.Int {
		sum := new(big.Int)
		for _, count := range counts[min(max(k, 0), len(counts)):] {
			sum.Add(sum, count)
		}
		return sum
	}
	bestAtLeast := func(y int) *big.Int {
		if count := new(big.Int).Lsh(atLeast(e.faulty, y), uint(tryBits)); count.Cmp(faultyAll) < 0 {
			return count
		}
		return faultyAll
	}
	var best []*big.Int
	for y := range c.F + 1 {
		best = append(best, new(big.Int).Sub(bestAtLeast(y), bestAtLeast(y+1)))
	}
	quorums := new(big.Int)
	for y1, first := range best {
		for y2, second := range best {
			if pair := new(big.Int).Mul(first, second); pair.Sign() > 0 {
				quorums.Add(quorums, pair.Mul(pair, atLeast(e.correct, 2*c.W-y1-y2)))
			}
		}
	}
	chance := new(big.Rat).SetFrac(quorums, power(c.N, c.N+c.F))
	return chance.Add(chance, new(big.Rat).SetFrac(bestAtLeast(c.B+1), faultyAll))
}

func TestAdaptiveRiskAgreesWithWholeNumbers(t *testing.T) {
	for _, c := range []Committee{
		{64, 3, 53, 35, 17}, // cannot fork
		{100, 10, 90, 55, 27},
		{100, 0, 40, 30, 14},
		{300, 99, 20, 15, 7},
		{400, 10, 300, 40, 19},
		{400, 40, 100, 100, 49},
		{400, 60, 8, 8, 3},
		{400, 100, 120, 119, 59},
	} {
		for _, tryBits := range []int{0, 3, 20, TryBits, maxTryBits} {
			chance, _ := boundFork(c, tryBits).Float64()
			got, want := c.AdaptiveRisk(tryBits), Risk{c.Risk().StallBits, max(-math.Log2(chance), 0)}
			if got != want && (got.StallBits != want.StallBits || !(math.Abs(got.ForkBits-want.ForkBits) < 1e-9)) {
				t.Errorf("%+v with 2^%d tries: got %+v, want %+v", c, tryBits, got, want)
			}
		}
	}
}

func TestAdaptiveRiskAtTheEdges(t *testing.T) {
	for c, want := range map[Committee]Risk{{7, 2, 7, 5, 2}: {math.Inf(1), math.Inf(1)}, {7, 2, 7, 1, 0}: {}} {
		if got := c.AdaptiveRisk(TryBits); got != want {
			t.Errorf("%+v: got %+v, want %+v", c, got, want)
		}
	}
	c := Committee{10_000, 1000, 1640, 1177, 588}
	if c.AdaptiveRisk(-1) != c.AdaptiveRisk(0) || c.AdaptiveRisk(math.MaxInt) != c.AdaptiveRisk(maxTryBits) {
		t.Error("tries that are out of range should count as the nearest in it")
	}
}

func naivePlanAdaptive(n, f, security int) Committee {
	w, bound := 0, new(big.Rat).SetFrac(big.NewInt(1), power(2, security))
	for lambda := 1; lambda < n; lambda++ {
		for e := newExact(n, f, lambda); e.within(e.stalls(w+1), security); {
			w++
		}
		if c := (Committee{n, f, lambda, w, (w - 1) / 2}); w > 0 && boundFork(c, TryBits).Cmp(bound) <= 0 {
			return c
		}
	}
	return Committee{n, f, n, n - f, f}
}

func TestPlanAdaptiveAgreesWithWholeNumbers(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	cases := [][3]int{{2, 0, 1}, {4, 1, 3}, {4, 0, 4}, {220, 50, 2}} // in the last, no try seats all of the faulty
	comparePlans(t, planForAChain, naivePlanAdaptive, append(cases, randomCases(random, 40)...), 15)
}

func TestPlanAdaptiveSkipsNoFeasibleSize(t *testing.T) {
	const n, security = 3000, 12
	for _, f := range []int{0, 300, 800, 900} {
		c, s, bound := mustPlan(t, planForAChain, n, f, security), newBoundSeats(security, TryBits), math.Ldexp(1, -security)
		for lambda := 1; lambda <= c.Lambda; lambda++ {
			feasible := s.fork(sampled(n, f, lambda, s.largestW(n, f, lambda, bound))) <= bound
			if feasible != (lambda == c.Lambda) {
				t.Fatalf("planned %+v, and lambda %d is feasible: %v", c, lambda, feasible)
			}
		}
	}
}

func TestPlanAdaptiveSizesAMillion(t *testing.T) {
	for f, wantSampled := range map[int]bool{100_000: true, 333_000: true, 333_333: false} {
		c := mustPlan(t, planForAChain, 1_000_000, f, 0)
		if risk := c.AdaptiveRisk(TryBits); c.Sampled() != wantSampled || min(risk.StallBits, risk.ForkBits) < DefaultSecurity {
			t.Errorf("%+v has %+v", c, risk)
		}
	}
}

func BenchmarkPlanAdaptiveAMillion(b *testing.B) {
	for _, f := range []int{100_000, 325_000, 328_000, 331_000, 333_000, 333_333} {
		b.Run(fmt.Sprint("f=", f), func(b *testing.B) {
			for b.Loop() {
				mustPlan(b, planForAChain, 1_000_000, f, 0)
			}
		})
	}
}
