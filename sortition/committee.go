// Package sortition sizes committees and decides who sits on them.
//
// [Plan] or [PlanAdaptive] runs once, when a member set is made, and uses floating
// point. All that members must compute alike ([Committee.Validate],
// [Committee.Seats], [SeedBlocks] and [Faulty.Of]) uses integers alone.
package sortition

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/big"
	"math/bits"

	"github.com/coincide-bft/coincide/sortition/vrf"
)

// MaxMembers is the largest member set that can be sized or validated.
const MaxMembers = 10_000_000

const seatDomain = "coincide/seat/v1"

// Committee holds the sizes that every step of a member set uses.
type Committee struct {
	// N is the number of members.
	N int `json:"n"`
	// F is how many of them may be faulty.
	F int `json:"f"`
	// Lambda is the expected number of seats in a step. At N, everyone has one.
	Lambda int `json:"lambda"`
	// W is the number of votes that a step waits for.
	W int `json:"w"`
	// B is the most seats in a step that faulty members are taken to hold.
	B int `json:"b"`
}

func everyone(n, f int) Committee { return Committee{N: n, F: f, Lambda: n, W: n - f, B: f} }

func sampled(n, f, lambda, w int) Committee {
	return Committee{N: n, F: f, Lambda: lambda, W: w, B: (w - 1) / 2}
}

// Sampled reports whether only some members speak in a step.
func (c Committee) Sampled() bool { return c.Lambda < c.N }

// Validate checks that the sizes fit each other. It does not say that a sampled
// committee is safe enough: [Committee.Risk] measures that.
func (c Committee) Validate() error {
	if err := checkMembers(c.N, c.F); err != nil {
		return err
	}
	if c.Lambda < 1 || c.Lambda > c.N {
		return fmt.Errorf("lambda is %d: with %d members it must be from 1 to %d", c.Lambda, c.N, c.N)
	}
	if !c.Sampled() {
		if want := everyone(c.N, c.F); c != want {
			return fmt.Errorf("w is %d and b is %d: without sampling they must be n-f = %d and f = %d", c.W, c.B, want.W, want.B)
		}
		return nil
	}
	if most := min(c.Lambda, c.N-c.F); c.W < 1 || c.W > most {
		return fmt.Errorf("w is %d: it must be from 1 to %d, the lesser of lambda and n-f", c.W, most)
	}
	if want := sampled(c.N, c.F, c.Lambda, c.W); c != want {
		return fmt.Errorf("b is %d: with sampling it must be (w-1)/2 = %d", c.B, want.B)
	}
	return nil
}

func checkMembers(n, f int) error {
	switch {
	case n < 1 || n > MaxMembers:
		return fmt.Errorf("a network cannot have %d members: use from 1 to %d", n, MaxMembers)
	case f < 0:
		return fmt.Errorf("%d members cannot be faulty: use from 0 to %d", f, mostFaulty(n))
	case f > mostFaulty(n):
		advice := fmt.Sprintf("allow at most %d faulty", mostFaulty(n))
		if f <= mostFaulty(MaxMembers) {
			advice += fmt.Sprintf(", or have at least %d members for %d faulty", 3*f+1, f)
		}
		return fmt.Errorf("%d faulty of %d members is not under a third: %s", f, n, advice)
	}
	return nil
}

func mostFaulty(n int) int { return max(n-1, 0) / 3 }

// Seats reports whether the member whose VRF output for a step is out sits on
// that step's committee. Its chance is Lambda/N, to within 2^-64.
func (c Committee) Seats(out vrf.Output) bool {
	if !c.Sampled() {
		return true
	}
	var input [len(seatDomain) + len(out)]byte
	copy(input[:], seatDomain)
	copy(input[len(seatDomain):], out[:])
	digest := sha256.Sum256(input[:])
	// draw/2^64 < Lambda/N exactly when the high word of draw*N is under Lambda.
	high, _ := bits.Mul64(binary.BigEndian.Uint64(digest[:]), uint64(c.N))
	return high < uint64(c.Lambda)
}

// SeedBlocks returns how many proposed blocks must feed a new seed while f of n
// members may be faulty: the least k of 1 or more for which (f/n)^k, the chance
// that faulty members proposed them all, is at most 2^-security.
//
// As in a [Policy], a security of 0 means [DefaultSecurity]. One above
// [MaxSecurity] counts as that, and an f above a third of n as the most under it.
func SeedBlocks(n, f, security int) int {
	f = min(f, mostFaulty(n))
	if f <= 0 {
		return 1
	}
	if security <= 0 {
		security = DefaultSecurity
	}
	bigF, bigN := big.NewInt(int64(f)), big.NewInt(int64(n))
	faulty := new(big.Int).Lsh(bigF, uint(min(security, MaxSecurity)))
	all := new(big.Int).Set(bigN)
	k := 1
	for ; faulty.Cmp(all) > 0; k++ {
		faulty.Mul(faulty, bigF)
		all.Mul(all, bigN)
	}
	return k
}
