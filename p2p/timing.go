package p2p

import (
	"context"
	"time"
)

const (
	firstRetry = 25 * time.Millisecond
	// eagerRetry and lazyRetry cap the time between the starts of two dials, for a link that the node
	// needs and for one that it can do without.
	eagerRetry = time.Second
	lazyRetry  = 15 * time.Second
	// lookupRetry caps the time between two questions about a missing member.
	lookupRetry = 2 * time.Second
	// settleTime is how long a connection must last to count as a success. To the dialler, being
	// refused looks like a connection that ends at once.
	settleTime = time.Second
	// lingerTime is how long a connection beyond the kept links stays open.
	lingerTime = 20 * time.Second
	// tidyInterval is the time between two inspections of the open connections.
	tidyInterval = 500 * time.Millisecond

	membersPerSlack = 16
	maxSlack        = 8
)

// slack stretches timeouts for a large set, whose members are busier and may share a few cores.
func (v *view) slack() int { return min(max(len(v.members)/membersPerSlack, 1), maxSlack) }

// timeout bounds one dial or one question.
func (v *view) timeout() time.Duration { return time.Duration(v.slack()) * 4 * time.Second }

// patience is how long a member may have no known address before it is taken to be down.
func (v *view) patience() time.Duration { return time.Duration(v.slack()) * 2 * time.Second }

// headStart is how long one end of a link leaves the dialling to the other.
func (v *view) headStart() time.Duration {
	return min(100*time.Millisecond+time.Duration(len(v.members))*25*time.Millisecond, 3*time.Second)
}

// relayDelay is how long a dial has to itself before one more relay is asked.
func (v *view) relayDelay() time.Duration { return time.Duration(v.slack()) * 500 * time.Millisecond }

// backoff returns the pause after some attempts in a row: none at first, then doubling up to limit.
func backoff(attempts int, limit time.Duration) time.Duration {
	const maxDoublings = 20
	if attempts == 0 {
		return 0
	}
	return min(firstRetry<<min(attempts-1, maxDoublings), limit)
}

// sleep reports false if ctx cut it short.
func sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}
