package chain

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"
)

// Drift is how far a proposal's time may be ahead of a member's clock: from 100 ms to 24 h, in
// whole milliseconds. Zero means that times are not checked. The text form is a duration such as
// "10s", or "off".
type Drift time.Duration

// DriftOff turns the rule off in an [Edit], where zero would keep it as it is.
const DriftOff Drift = -1

const (
	minDrift = Drift(100 * time.Millisecond)
	maxDrift = Drift(24 * time.Hour)
)

// String returns the text form.
func (d Drift) String() string {
	if d.orZero() == 0 {
		return "off"
	}
	return time.Duration(d).String()
}

// MarshalText implements [encoding.TextMarshaler].
func (d Drift) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler]. It reads "off" and a duration of zero
// as [DriftOff].
func (d *Drift) UnmarshalText(text []byte) error {
	word := strings.ToLower(strings.TrimSpace(string(text)))
	if word == "off" {
		word = "0"
	}
	duration, err := time.ParseDuration(word)
	if err != nil || duration < 0 {
		return fmt.Errorf("want a duration such as 10s, or off, not %.40q", text)
	}
	*d = cmp.Or(Drift(duration), DriftOff)
	return nil
}

func (d Drift) orZero() Drift {
	if d == DriftOff {
		return 0
	}
	return d
}

func (d Drift) validate() error {
	if d != 0 && (d < minDrift || d > maxDrift || time.Duration(d)%time.Millisecond != 0) {
		return fmt.Errorf("clock_drift: want off, or %v to %v in whole milliseconds, not %v", minDrift, maxDrift, time.Duration(d))
	}
	return nil
}

// Timestamp returns the block's time, in UTC. It is the same on every node.
//
// With [Rules.ClockDrift] it is the later of the header's time and a millisecond after the
// block before. So it rises with each block, and no faulty member can put it further ahead
// of the correct members' clocks than the drift. It may be behind them by any amount: an
// empty block, or a faulty member's, need add only the millisecond. The count starts from
// the Unix epoch, in 1970, whenever the rule is turned on.
//
// Without the rule it is the header's time: whatever the proposer chose, and the Unix epoch
// in an empty block.
func (b *Block) Timestamp() time.Time { return time.UnixMilli(cmp.Or(b.ChainTime, b.Time)).UTC() }

// ChainTime returns the [Block.ChainTime] of the last block applied.
func (s *State) ChainTime() int64 { return s.time }

// timeOf returns the ChainTime of the next block.
func (s *State) timeOf(h *Header) int64 {
	if s.current.rules.ClockDrift == 0 {
		return 0
	}
	return max(h.Time, min(s.time, math.MaxInt64-1)+1)
}
