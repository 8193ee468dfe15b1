package agreement

import "github.com/coincide-bft/coincide/chain"

// bits is a set of the values 0, 1 and ⊥.
type bits uint8

const zeroAndOne bits = 1<<chain.Zero | 1<<chain.One

func only(b chain.Bit) bits { return 1 << b }

func (s bits) has(b chain.Bit) bool { return s&only(b) != 0 }

// least returns the first of 0, 1 and ⊥ in a set that is not empty.
func (s bits) least() chain.Bit {
	switch {
	case s.has(chain.Zero):
		return chain.Zero
	case s.has(chain.One):
		return chain.One
	}
	return chain.Bottom
}

// single returns v if the set is {v}, and otherwise ⊥.
func (s bits) single() chain.Bit {
	if v := s.least(); s == only(v) {
		return v
	}
	return chain.Bottom
}

// admits reports whether a vote's value is in the set.
func (s bits) admits(v *chain.Verified) bool {
	b, ok := chain.BitOf(v.Value)
	return ok && s.has(b)
}

func bitFor(condition bool) chain.Bit {
	if condition {
		return chain.One
	}
	return chain.Zero
}

// lsb is how a coin's bytes become its bit.
func lsb(value [32]byte) chain.Bit { return chain.Bit(value[31] & 1) }
