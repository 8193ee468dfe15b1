package sortition

import (
	"fmt"
	"strconv"
	"strings"
)

// A share is kept in millionths, which is a percentage with four decimals.
const (
	shareDecimals = 4
	onePercent    = 10_000
	wholeShare    = 100 * onePercent
)

type faultyKind uint8

const (
	faultyMost faultyKind = iota
	faultyCount
	faultyShare
)

// Faulty says how many members may be faulty: a count, a share of the members,
// or, as the zero value, the most that agreement can bear. Two are equal under
// == exactly when their strings are.
type Faulty struct {
	kind  faultyKind
	value int
}

// FaultyCount allows for f faulty members, whatever the size of the network.
func FaultyCount(f int) Faulty { return Faulty{faultyCount, f} }

// ParseFaulty reads "max", a count such as "3", or a share with up to four
// decimals such as "12.5%". Letter case and surrounding space do not matter.
func ParseFaulty(s string) (Faulty, error) {
	text := strings.TrimSpace(s)
	if strings.EqualFold(text, "max") {
		return Faulty{}, nil
	}
	if percent, isShare := strings.CutSuffix(text, "%"); isShare {
		share, ok := parseShare(strings.TrimSpace(percent))
		if !ok {
			return Faulty{}, fmt.Errorf("%q is not a share of the members: use one from 0%% to 100%% with at most %d decimals, such as 12.5%%", s, shareDecimals)
		}
		return Faulty{faultyShare, share}, nil
	}
	count, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return Faulty{}, fmt.Errorf("%q is not a number of faulty members: use a count such as 3, a share such as 10%%, or max", s)
	}
	return FaultyCount(int(count)), nil
}

func parseShare(percent string) (int, bool) {
	whole, decimals, _ := strings.Cut(percent, ".")
	if whole == "" && decimals == "" {
		return 0, false
	}
	decimals = strings.TrimRight(decimals, "0")
	if len(decimals) > shareDecimals {
		return 0, false
	}
	share, err := strconv.ParseUint(whole+decimals+strings.Repeat("0", shareDecimals-len(decimals)), 10, 31)
	return int(share), err == nil && share <= wholeShare
}

// Of returns the number of faulty members among n. A share is rounded down.
func (f Faulty) Of(n int) int {
	switch f.kind {
	case faultyCount:
		return f.value
	case faultyShare:
		return int(int64(n) * int64(f.value) / wholeShare)
	default:
		return mostFaulty(n)
	}
}

// String returns the one canonical spelling, which [ParseFaulty] reads.
func (f Faulty) String() string {
	switch f.kind {
	case faultyCount:
		return strconv.Itoa(f.value)
	case faultyShare:
		text := fmt.Sprintf("%d.%0*d", f.value/onePercent, shareDecimals, f.value%onePercent)
		return strings.TrimSuffix(strings.TrimRight(text, "0"), ".") + "%"
	default:
		return "max"
	}
}

// MarshalText returns the spelling of [Faulty.String].
func (f Faulty) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText reads what [ParseFaulty] does.
func (f *Faulty) UnmarshalText(text []byte) error {
	parsed, err := ParseFaulty(string(text))
	if err != nil {
		return err
	}
	*f = parsed
	return nil
}
