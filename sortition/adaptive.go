package sortition

import (
	"math"
	"slices"
)

// TryBits is the margin for grinding: with seats that are bound to values, the faulty
// members are taken to try at most 2^TryBits values in a step.
const TryBits = 64

const maxTryBits = 256

// PlanAdaptive is [Plan] for seats that are bound to values: it bounds the risks of
// [Committee.AdaptiveRisk] at tryBits. A real chain needs [TryBits]; fewer are for an
// experiment that really makes the tries.
func PlanAdaptive(n int, p Policy, tryBits int) (Committee, error) {
	return plan(n, p, func(bits int) model { return newBoundSeats(bits, min(max(tryBits, 0), maxTryBits)) })
}

// AdaptiveRisk returns the risks of c with seats that are bound to values, if the faulty
// members try 2^tryBits values and keep those that give them the most seats. The risk of
// a fork holds whenever they are corrupted. A tryBits outside 0 to 256 counts as the
// nearer of the two.
func (c Committee) AdaptiveRisk(tryBits int) Risk {
	return c.risk(newBoundSeats(maxRiskBits, min(max(tryBits, 0), maxTryBits)))
}

// boundSeats has Y*, the most faulty members on any of the committees that they try,
// in place of Y: P(Y* >= y) = min(1, tries * P(Y >= y)).
type boundSeats struct {
	seats
	atLeast []float64 // atLeast[i] is P(H >= correct.first+i)
}

func newBoundSeats(bits, tryBits int) *boundSeats {
	s := &boundSeats{seats: *newSeats(bits)}
	s.faulty.sum = math.Ldexp(1, tryBits)
	return s
}

// fork returns P(H + Y1* + Y2* >= 2W) + P(Y* > B), for independent Y1* and Y2*.
func (s *boundSeats) fork(c Committee) float64 {
	s.setCorrect(c)
	least, best := s.best(c)
	chance := 0.0
	for _, mass := range best[min(max(c.B+1-least, 0), len(best)):] {
		chance += mass
	}
	// The pair (least+i, least+j) needs H at index short-i-j or above.
	short := 2*(c.W-least) - s.correct.first
	mode := slices.Index(best, slices.Max(best))
	for i, first := range best {
		sum := 0.0
		for j := max(i, short-i-len(s.atLeast)+1); j < len(best); j++ {
			if j > mode && first*best[j] < s.faulty.cutoff {
				break
			}
			term := best[j] * s.atLeast[max(short-i-j, 0)]
			if j > i {
				term *= 2 // the pair in the other order
			}
			sum += term
		}
		chance += first * sum
	}
	return chance
}

func (s *boundSeats) setCorrect(c Committee) {
	s.correct.set(c.N-c.F, c.Lambda, c.N)
	s.atLeast = append(s.atLeast[:0], s.correct.mass...)
	for i := len(s.atLeast) - 2; i >= 0; i-- {
		s.atLeast[i] += s.atLeast[i+1]
	}
}

// best returns the distribution of Y*: mass[i] is P(Y* = least+i). That is the top of
// Y's, times the tries, down to where it adds up to 1.
func (s *boundSeats) best(c Committee) (least int, mass []float64) {
	s.faulty.set(c.F, c.Lambda, c.N)
	above := 0.0
	for i, term := range slices.Backward(s.faulty.mass) {
		if above+term >= 1 {
			s.faulty.mass[i] = 1 - above
			return s.faulty.first + i, s.faulty.mass[i:]
		}
		above += term
	}
	return s.faulty.first, s.faulty.mass
}
