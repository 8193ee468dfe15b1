package sim

import (
	"fmt"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

const (
	// clockDrift is the rule of a run with Config.Clocks, at least until the rules change.
	clockDrift = chain.Drift(200 * time.Millisecond)
	// maxSkew is how far a sound clock is from the true time. Two may differ by more than the
	// drift, so correct members' proposals wait too.
	maxSkew = 150 * time.Millisecond
	// maxCorrection is the last tick at which a clock is set right.
	maxCorrection = 2000

	year = 365 * 24 * time.Hour
)

// A clock is a machine's wall clock.
type clock struct {
	skew      time.Duration
	wrong     time.Duration // on top of that
	corrected int           // the tick at which wrong ends; 0 for never
}

// planClocks skews every clock, and puts some a year behind for a while. Where no member is
// faulty or wiped, up to f clocks are a year out for good, and their nodes must keep up.
func (w *world) planClocks() {
	if !w.cfg.Clocks {
		return
	}
	spare := 0
	if (w.cfg.Adversary == None || w.cfg.Adversary == Crash) && w.cfg.Wipes == 0 {
		spare = w.genesis.Committee.F
	}
	for _, id := range w.rand.Perm(len(w.nodes)) {
		n := w.nodes[id]
		switch n.clock.skew = w.within(maxSkew); {
		case spare > 0:
			n.clock.wrong, spare = pick(w, []time.Duration{year, -year}), spare-1
		case w.oneIn(4):
			n.clock.wrong, n.clock.corrected = -year, w.between(1, maxCorrection)
		}
		w.log(n, "has a clock that is out by %v", n.clock.skew+n.clock.wrong)
	}
}

// within draws a duration of either sign.
func (w *world) within(most time.Duration) time.Duration {
	return time.Duration(w.rand.Int64N(int64(2*most)+1)) - most
}

func (c *clock) offset(tick int) time.Duration {
	if c.corrected != 0 && tick >= c.corrected {
		return c.skew
	}
	return c.skew + c.wrong
}

// checkTime reports what is wrong with the time that a node has given a final block. Under
// the rule it rises, and is past its header's or the drift only by a millisecond a block.
func (w *world) checkTime(l *prefix, b *chain.Block) error {
	drift, got := time.Duration(l.parent.rules.ClockDrift), b.Timestamp()
	ticks := time.Duration(l.height) * time.Millisecond
	switch before := l.parent; {
	case !got.Equal(l.block.Timestamp()):
		return fmt.Errorf("its time is %v here, and %v elsewhere", got, l.block.Timestamp())
	case drift == 0:
		return when(got.UnixMilli() != b.Time, fmt.Errorf("its time %v is not its header's", got))
	case got.UnixMilli() < b.Time:
		return fmt.Errorf("its time %v is before its header's", got)
	case before.block != nil && before.parent.rules.ClockDrift != 0 && !got.After(before.block.Timestamp()):
		return fmt.Errorf("its time %v is not after that of the block before", got)
	case got.After(w.now.Add(maxSkew + time.Duration(clockDrift) + ticks)):
		return fmt.Errorf("its time is %v ahead of the true time, and clock_drift is %v", got.Sub(w.now), drift)
	}
	return nil
}

// amendDrift returns an edit's clock_drift: off, on or smaller.
func (w *world) amendDrift() chain.Drift {
	if !w.cfg.Clocks {
		return 0
	}
	return pick(w, []chain.Drift{chain.DriftOff, clockDrift, clockDrift / 2})
}
