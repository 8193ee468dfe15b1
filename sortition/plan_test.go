package sortition

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
)

func mustPlan(tb testing.TB, planner func(int, Policy) (Committee, error), n, f, security int) Committee {
	tb.Helper()
	c, err := planner(n, Policy{FaultyCount(f), security})
	if err == nil {
		err = c.Validate()
	}
	if err != nil {
		tb.Fatalf("n %d, f %d, %d bits: %v", n, f, security, err)
	}
	return c
}

func TestPlanKnownSizes(t *testing.T) {
	for want, security := range map[Committee]int{
		{1, 0, 1, 1, 0}:                 60,
		{7, 2, 7, 5, 2}:                 60,
		{100, 33, 100, 67, 33}:          60,
		{64, 3, 53, 35, 17}:             20,
		{1000, 200, 744, 505, 252}:      40,
		{10_000, 1000, 1248, 858, 428}:  0,
		{100_000, 10000, 909, 626, 312}: 40,
	} {
		if got := mustPlan(t, Plan, want.N, want.F, security); got != want {
			t.Errorf("%d bits: got %+v, want %+v", security, got, want)
		}
	}
}

// exact holds chances as whole numbers of outcomes, out of all = n^n.
type exact struct {
	correct, faulty []*big.Int
	all             *big.Int
}

func power(base, exponent int) *big.Int {
	return new(big.Int).Exp(big.NewInt(int64(base)), big.NewInt(int64(exponent)), nil)
}

func newExact(n, f, lambda int) exact {
	outcomes := func(trials int) (counts []*big.Int) {
		for k, choose := 0, big.NewInt(1); k <= trials; k++ {
			count := new(big.Int).Mul(choose, power(lambda, k))
			counts = append(counts, count.Mul(count, power(n-lambda, trials-k)))
			choose.Mul(choose, big.NewInt(int64(trials-k))).Div(choose, big.NewInt(int64(k+1)))
		}
		return counts
	}
	return exact{outcomes(n - f), outcomes(f), power(n, n)}
}

func (e exact) count(event func(h, y int) bool) *big.Int {
	total := new(big.Int)
	for y, faulty := range e.faulty {
		sum := new(big.Int)
		for h, correct := range e.correct {
			if event(h, y) {
				sum.Add(sum, correct)
			}
		}
		total.Add(total, sum.Mul(sum, faulty))
	}
	return total
}

func (e exact) stalls(w int) *big.Int { return e.count(func(h, _ int) bool { return h < w }) }

func (e exact) forks(w int) *big.Int {
	return e.count(func(h, y int) bool { return h+2*y >= 2*w || y > (w-1)/2 })
}

func (e exact) within(count *big.Int, security int) bool {
	return new(big.Int).Lsh(count, uint(security)).Cmp(e.all) <= 0
}

func (e exact) bits(count *big.Int) float64 {
	chance, _ := new(big.Rat).SetFrac(count, e.all).Float64()
	return -math.Log2(chance)
}

func naivePlan(n, f, security int) Committee {
	w := 0
	for lambda := 1; lambda < n; lambda++ {
		e := newExact(n, f, lambda)
		for e.within(e.stalls(w+1), security) {
			w++
		}
		if e.within(e.forks(w), security) {
			return Committee{n, f, lambda, w, (w - 1) / 2}
		}
	}
	return Committee{n, f, n, n - f, f}
}

// randomCases returns small triples of n, f and bits of security.
func randomCases(random *rand.Rand, count int) (cases [][3]int) {
	for range count {
		n := 1 + random.IntN(70)
		cases = append(cases, [3]int{n, random.IntN(mostFaulty(n) + 1), 1 + random.IntN(16)})
	}
	return cases
}

func comparePlans(t *testing.T, planner func(int, Policy) (Committee, error), naive func(n, f, security int) Committee, cases [][3]int, leastSampled int) {
	t.Helper()
	sampledCases := 0
	for _, c := range cases {
		got, want := mustPlan(t, planner, c[0], c[1], c[2]), naive(c[0], c[1], c[2])
		if got != want {
			t.Errorf("%d bits: got %+v, want %+v", c[2], got, want)
		}
		if want.Sampled() {
			sampledCases++
		}
	}
	if sampledCases < leastSampled {
		t.Errorf("only %d cases were sampled", sampledCases)
	}
}

func TestPlanAgreesWithWholeNumbers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	cases := [][3]int{{2, 0, 1}, {2, 0, 2}, {4, 1, 3}, {4, 0, 4}} // tiny, where a risk can equal its bound
	comparePlans(t, Plan, naivePlan, append(cases, randomCases(random, 60)...), 20)
}

func TestPlanSkipsNoFeasibleSize(t *testing.T) {
	const n, security = 3000, 12
	for _, f := range []int{0, 300, 800, 900, 960} {
		c := mustPlan(t, Plan, n, f, security)
		s := search{n: n, f: f, seats: newSeats(security), bound: math.Ldexp(1, -security)}
		for lambda := 1; lambda <= c.Lambda; lambda++ {
			feasible := s.seats.fork(sampled(n, f, lambda, s.largestW(lambda))) <= s.bound
			if feasible != (lambda == c.Lambda) {
				t.Fatalf("planned %+v, and lambda %d is feasible: %v", c, lambda, feasible)
			}
		}
	}
}

func TestRiskAgreesWithWholeNumbers(t *testing.T) {
	for _, c := range []Committee{
		{64, 3, 53, 35, 17}, // cannot fork
		{100, 10, 90, 56, 27},
		{100, 10, 90, 55, 27}, // forks only if everyone has a seat
		{300, 99, 20, 15, 7},
		{400, 10, 300, 40, 19},
		{400, 40, 100, 100, 49},
	} {
		e, got := newExact(c.N, c.F, c.Lambda), c.Risk()
		want := Risk{e.bits(e.stalls(c.W)), e.bits(e.forks(c.W))}
		near := func(a, b float64) bool { return a == b || math.Abs(a-b) < 1e-9 }
		if !near(got.StallBits, want.StallBits) || !near(got.ForkBits, want.ForkBits) {
			t.Errorf("%+v: got %+v, want %+v", c, got, want)
		}
	}
}

func TestRiskAtTheEdges(t *testing.T) {
	for c, want := range map[Committee]Risk{
		{7, 2, 7, 5, 2}: {math.Inf(1), math.Inf(1)},
		{7, 2, 7, 1, 0}: {},
		{}:              {},
	} {
		if got := c.Risk(); got != want {
			t.Errorf("%+v: got %+v, want %+v", c, got, want)
		}
	}
	if got := (Committee{100_000, 0, 50_000, 1, 0}).Risk(); got.StallBits != maxRiskBits {
		t.Errorf("a stall too rare for a float64 has %v bits", got.StallBits)
	}
}

func TestPlanSizesAMillion(t *testing.T) {
	for f, wantSampled := range map[int]bool{100_000: true, 333_000: true, 333_333: false} {
		c := mustPlan(t, Plan, 1_000_000, f, 0)
		if risk := c.Risk(); c.Sampled() != wantSampled || min(risk.StallBits, risk.ForkBits) < DefaultSecurity {
			t.Errorf("%+v has %+v", c, risk)
		}
	}
}

func TestImpossibleSettingsSayWhatWouldWork(t *testing.T) {
	for _, c := range []struct {
		n, f, security int
		want           string
	}{
		{0, 0, 60, "from 1 to 10000000"},
		{MaxMembers + 1, 0, 60, "from 1 to 10000000"},
		{9, 3, 60, "at most 2 faulty, or have at least 10 members"},
		{9, math.MaxInt, 60, "at most 2 faulty"},
		{9, -1, 60, "from 0 to 2"},
		{9, 1, -1, "from 1 to 256"},
		{9, 1, MaxSecurity + 1, "from 1 to 256"},
	} {
		if _, err := Plan(c.n, Policy{FaultyCount(c.f), c.security}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func BenchmarkPlanAMillion(b *testing.B) {
	for _, f := range []int{100_000, 325_000, 333_000, 333_333} {
		b.Run(fmt.Sprint("f=", f), func(b *testing.B) {
			for b.Loop() {
				mustPlan(b, Plan, 1_000_000, f, 0)
			}
		})
	}
}
