package sortition

import (
	"cmp"
	"fmt"
	"math"
)

const (
	// DefaultSecurity is the security, in bits, of a policy that names none.
	DefaultSecurity = 60
	// MaxSecurity is the most bits that a policy may ask for.
	MaxSecurity = 256
)

const (
	// guardBits is how far beneath the risk in question a tail is still summed.
	guardBits = 64
	// tolerance lets a risk of exactly 2^-security pass despite rounding.
	tolerance = 1e-9
	// maxRiskBits keeps every term of a reported risk within a float64's range.
	maxRiskBits = 900
)

// Policy is what an operator chooses. The sizes of a [Committee] follow from it
// and from the number of members.
type Policy struct {
	// Faulty is how many members may be faulty.
	Faulty Faulty `json:"faulty"`
	// Security bounds the chance that one committee stalls, and the chance that
	// it can fork, each to 2^-Security. Zero means [DefaultSecurity].
	Security int `json:"security"`
}

// Plan returns the smallest committee for n members that meets the policy, from
// exact binomial tails: the least Lambda at which the largest W that keeps a
// stall within the bound keeps a fork within it too. If no sample will do,
// every member has a seat. It is for static seats; see [PlanAdaptive].
func Plan(n int, p Policy) (Committee, error) {
	return plan(n, p, func(bits int) model { return newSeats(bits) })
}

func plan(n int, p Policy, newModel func(bits int) model) (Committee, error) {
	f, security := p.Faulty.Of(n), cmp.Or(p.Security, DefaultSecurity)
	if err := checkMembers(n, f); err != nil {
		return Committee{}, err
	}
	if security < 1 || security > MaxSecurity {
		return Committee{}, fmt.Errorf("security cannot be %d bits: use from 1 to %d (the default is %d)", security, MaxSecurity, DefaultSecurity)
	}
	s := search{n: n, f: f, bound: math.Ldexp(1+tolerance, -security), seats: newModel(security)}
	if n > 1 {
		if c, ok := s.smallest(1, n-1, s.largestW(n-1)); ok {
			return c, nil
		}
	}
	return everyone(n, f), nil
}

type search struct {
	n, f  int
	bound float64
	seats model
}

// smallest finds the least feasible lambda from low to high, given the largest W
// at high.
//
// Feasibility is ragged in lambda, so plain bisection can miss the least. But W
// never falls as lambda grows, and a fork gets likelier with a larger lambda and
// with a smaller W. So if a committee of low forks too often even with the W of
// high, all between do, and the range is passed over.
func (s *search) smallest(low, high, w int) (Committee, bool) {
	c := sampled(s.n, s.f, low, w)
	if w == 0 || s.seats.fork(c) > s.bound {
		return Committee{}, false
	}
	if low == high {
		return c, true
	}
	middle := (low + high) / 2
	if c, ok := s.smallest(low, middle, s.largestW(middle)); ok {
		return c, true
	}
	return s.smallest(middle+1, high, w)
}

func (s *search) largestW(lambda int) int { return s.seats.largestW(s.n, s.f, lambda, s.bound) }

// Risk is how unlikely one committee is to fail, in bits: 60 is a chance of
// 2^-60. It is +Inf for what cannot happen, and otherwise at most 900.
type Risk struct {
	// StallBits is for fewer than W correct members having a seat.
	StallBits float64
	// ForkBits is for so many seats that two sets of W votes need share no
	// correct member, or for more than B faulty members having one.
	ForkBits float64
}

// Risk returns the exact risks of c with static seats. They hold if the faulty members
// were chosen without knowledge of the committee. One that is not valid has 0 bits of each.
func (c Committee) Risk() Risk { return c.risk(newSeats(maxRiskBits)) }

func (c Committee) risk(s model) Risk {
	if c.Validate() != nil {
		return Risk{}
	}
	risk := Risk{StallBits: math.Inf(1), ForkBits: math.Inf(1)}
	if !c.Sampled() {
		return risk
	}
	risk.StallBits = toBits(s.stall(c))
	if c.N+c.F >= 2*c.W || c.F > c.B {
		risk.ForkBits = toBits(s.fork(c))
	}
	return risk
}

func toBits(chance float64) float64 { return min(max(-math.Log2(chance), 0), maxRiskBits) }
