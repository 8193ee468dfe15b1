package sortition

import (
	"math"
	"slices"
)

// seats holds the distributions of H and Y, the numbers of correct and of faulty
// members on a committee. Its memory is reused from one committee to the next.
type seats struct{ correct, faulty binomial }

// newSeats is accurate for chances down to 2^-bits.
func newSeats(bits int) seats {
	cutoff := math.Ldexp(1, -bits-guardBits)
	return seats{binomial{cutoff: cutoff}, binomial{cutoff: cutoff}}
}

// stall returns P(H < W).
func (s *seats) stall(c Committee) float64 {
	s.correct.set(c.N-c.F, c.Lambda, c.N)
	chance := 0.0
	for i, mass := range s.correct.mass {
		if s.correct.first+i < c.W {
			chance += mass
		}
	}
	return chance
}

// fork returns P(H + 2Y >= 2W or Y > B).
func (s *seats) fork(c Committee) float64 {
	s.correct.set(c.N-c.F, c.Lambda, c.N)
	s.faulty.set(c.F, c.Lambda, c.N)
	chance := 0.0
	tail, next := 0.0, len(s.correct.mass)-1 // P(H >= 2W - 2y), which grows with y
	for i, mass := range s.faulty.mass {
		y := s.faulty.first + i
		if y > c.B {
			chance += mass
			continue
		}
		for ; next >= 0 && s.correct.first+next >= 2*(c.W-y); next-- {
			tail += s.correct.mass[next]
		}
		chance += mass * tail
	}
	return chance
}

// binomial is a binomial distribution, less the values whose chance is under
// cutoff times that of the likeliest.
type binomial struct {
	cutoff float64
	first  int
	mass   []float64 // mass[i] is P(X = first+i)
}

// set makes b the distribution of successes in trials of chance lambda/n < 1.
// It walks outwards from the mode by the ratio of neighbouring terms and scales
// the sum to 1, so no factorial is formed and nothing cancels.
func (b *binomial) set(trials, lambda, n int) {
	odds := float64(lambda) / float64(n-lambda)
	mode := int(int64(trials+1) * int64(lambda) / int64(n))
	b.mass = append(b.mass[:0], 1)
	mass, total := b.mass, 1.0
	for k, term := mode, 1.0; k > 0 && term > b.cutoff; k-- {
		term *= float64(k) / (float64(trials-k+1) * odds)
		mass, total = append(mass, term), total+term
	}
	b.first = mode + 1 - len(mass)
	slices.Reverse(mass)
	for k, term := mode, 1.0; k < trials && term > b.cutoff; k++ {
		term *= float64(trials-k) * odds / float64(k+1)
		mass, total = append(mass, term), total+term
	}
	scale := 1 / total
	for i := range mass {
		mass[i] *= scale
	}
	b.mass = mass
}

// quantile returns the largest k with P(X < k) <= chance, for a chance under 1.
func (b *binomial) quantile(chance float64) int {
	i := 0
	for below := b.mass[0]; below <= chance; below += b.mass[i] {
		i++
	}
	return b.first + i
}
