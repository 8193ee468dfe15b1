package replica

import "time"

// source is a peer's record in serving blocks.
type source struct {
	delay     time.Duration // until the first block of its last fetch
	pace      time.Duration // for each further one; 0 if unknown
	failures  int
	restUntil time.Time
	// Its last fetch reached a block of a later epoch, which cannot be checked yet.
	stuckAt, stuckIn uint64
}

// blame forgets a peer's claim, and lets it rest for longer each time. Only time wipes
// failures out: a success is something that a faulty peer can have whenever it likes.
func (s *source) blame(now time.Time) {
	s.failures = min(s.recentFailures(now)+1, 10)
	s.restUntil = now.Add(min(shortRest<<(2*s.failures-2), longestRest))
}

func (s *source) resting(now time.Time) bool { return now.Before(s.restUntil) }

// lastUsable returns the last block that the peer claims and the node could check.
func (p *peer) lastUsable(next, epoch uint64) uint64 {
	if p.stuckAt > next && p.stuckIn == epoch {
		return min(p.tip.Height, p.stuckAt-1)
	}
	return p.tip.Height
}

func (s *source) recentFailures(now time.Time) int {
	if now.Sub(s.restUntil) > longestRest {
		return 0
	}
	return s.failures
}
