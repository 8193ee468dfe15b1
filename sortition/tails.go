package sortition

import (
	"math"
	"slices"
)

// model gives the chances that a committee fails, for one kind of seat.
type model interface {
	stall(c Committee) float64
	fork(c Committee) float64
	largestW(n, f, lambda int, stall float64) int
}

// seats holds the distributions of H and Y, the numbers of correct and of faulty
// members on a committee. Its memory is reused from one committee to the next.
type seats struct{ correct, faulty binomial }

// newSeats is accurate for chances down to 2^-bits.
func newSeats(bits int) *seats {
	cutoff := math.Ldexp(1, -bits-guardBits)
	return &seats{binomial{cutoff: cutoff, sum: 1}, binomial{cutoff: cutoff, sum: 1}}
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

// largestW returns the largest W that stalls with at most the given chance.
func (s *seats) largestW(n, f, lambda int, stall float64) int {
	s.correct.set(n-f, lambda, n)
	return s.correct.quantile(stall)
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

// binomial is a binomial distribution, times sum, less the values whose mass is under
// cutoff times the chance of the likeliest.
type binomial struct {
	cutoff float64
	sum    float64
	first  int
	mass   []float64 // mass[i] is sum * P(X = first+i)
}

// set makes b the distribution of successes in trials of chance lambda/n < 1.
// It walks outwards from the mode by the ratio of neighbouring terms and scales
// the result, so no factorial is formed and nothing cancels.
func (b *binomial) set(trials, lambda, n int) {
	odds := float64(lambda) / float64(n-lambda)
	mode := int(int64(trials+1) * int64(lambda) / int64(n))
	b.mass = append(b.mass[:0], b.sum)
	mass, total := b.mass, b.sum
	for k, term := mode, b.sum; k > 0 && term > b.cutoff; k-- {
		term *= float64(k) / (float64(trials-k+1) * odds)
		mass, total = append(mass, term), total+term
	}
	b.first = mode + 1 - len(mass)
	slices.Reverse(mass)
	for k, term := mode, b.sum; k < trials && term > b.cutoff; k++ {
		term *= float64(trials-k) * odds / float64(k+1)
		mass, total = append(mass, term), total+term
	}
	scale := b.sum / total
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
