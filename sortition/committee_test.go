package sortition

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/big"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/sortition/vrf"
)

func TestValidateNamesTheFault(t *testing.T) {
	for c, want := range map[Committee]string{
		{}:                     "0 members",
		{6, 2, 6, 4, 2}:        "under a third",
		{7, 2, 8, 5, 2}:        "lambda is 8",
		{7, 2, 0, 5, 2}:        "lambda is 0",
		{7, 2, 7, 4, 2}:        "n-f = 5",
		{7, 2, 7, 5, 1}:        "f = 2",
		{64, 3, 53, 0, 0}:      "w is 0",
		{64, 3, 53, 54, 26}:    "w is 54",
		{64, 10, 60, 55, 27}:   "w is 55",
		{64, 3, 53, 35, 18}:    "b is 18",
		{64, -1, 53, 35, 17}:   "-1 members",
		{64, 1 << 30, 1, 1, 0}: "under a third",
	} {
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v, want %q", c, err, want)
		}
	}
}

func TestSeatsFollowTheRuleAndTheRate(t *testing.T) {
	const draws = 10_000
	for _, c := range []Committee{{N: 64, Lambda: 53}, {N: 1000, Lambda: 10}, {N: MaxMembers, Lambda: MaxMembers / 3}, {N: 4, Lambda: 4}} {
		seated, limit := 0.0, new(big.Int).Lsh(big.NewInt(int64(c.Lambda)), 64)
		for i := range uint64(draws) {
			var out vrf.Output
			binary.BigEndian.PutUint64(out[56:], i)
			digest := sha256.Sum256(append([]byte("coincide/seat/v1"), out[:]...))
			draw := new(big.Int).SetBytes(digest[:8])
			want := draw.Mul(draw, big.NewInt(int64(c.N))).Cmp(limit) < 0
			if c.Seats(out) != want {
				t.Fatalf("%+v: output %d should give %v", c, i, want)
			}
			if want {
				seated++
			}
		}
		p := float64(c.Lambda) / float64(c.N)
		if math.Abs(seated-draws*p) > 4*math.Sqrt(draws*p*(1-p)) {
			t.Errorf("%+v: %v seats in %d draws", c, seated, draws)
		}
	}
}

func TestSeedBlocks(t *testing.T) {
	for _, c := range []struct{ n, f, security, want int }{
		{64, 0, 60, 1},
		{1000, 1, 5, 1},
		{64, 16, 60, 30}, // exactly 2^-60
		{64, 16, 61, 31},
		{64, 16, 0, 30},
		{64, 16, math.MaxInt, 128},
		{1000, 100, 20, 7},
		{4, 4, 60, 30}, // no k would do for 4 of 4
		{0, 1, 60, 1},
	} {
		if got := SeedBlocks(c.n, c.f, c.security); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
