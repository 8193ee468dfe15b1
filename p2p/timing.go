package p2p

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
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
	// provenTime is how long it must last for the peer's timeouts to be the usual ones again.
	provenTime = time.Minute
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

// maxStretch bounds how often a peer's timeouts are doubled.
const maxStretch = 3

// stretched returns a timeout for one peer. Fixed ones would livelock on a machine that is
// too starved to finish a handshake in time: each attempt only adds to the load.
func (n *Network) stretched(p peer.ID, timeout time.Duration) time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	return timeout << n.stateOf(p).stretch
}

// timedOut doubles a peer's timeouts, until a connection to it has lasted.
func (n *Network) timedOut(p peer.ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	state := n.stateOf(p)
	state.stretch = min(state.stretch+1, maxStretch)
}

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
