package p2p

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/time/rate"
)

const (
	// maxDials bounds the dials in progress. It is above MaxFullMesh, so that dials that hang leave room.
	maxDials = 64
	// After downAfter failed attempts in a row a peer gets a stand-in, and after reportAfter a log line.
	downAfter   = 3
	reportAfter = 8
)

var (
	errDropped  = errors.New("it hangs up at once: it may not admit this node yet")
	errSlowDial = errors.New("the dial took too long")
)

// peerState is what the node knows about reaching one peer. Network.mu guards it.
type peerState struct {
	questions *rate.Limiter // that the peer puts to the DHT and the relay

	heard  []multiaddr.Multiaddr // from the DHT
	nearby []multiaddr.Multiaddr // from mDNS
	probed []multiaddr.Multiaddr // where it last answered a probe

	metAt    multiaddr.Multiaddr // its end of the last direct connection
	seesUsAt multiaddr.Multiaddr // this node's end, as it tells

	lastRelay   peer.ID             // that carried a link to it
	reservation reservation         // with it as the relay
	circuits    map[peer.ID]circuit // with this node as the relay, by where they lead
	punch       punching

	upSince      time.Time // zero while not connected
	missedSince  time.Time // since when it is wanted and not connected
	readySince   time.Time // since when it also has an address
	wantedUntil  time.Time // set by Reconnect
	heldUntil    time.Time // set by Connect
	movingUntil  time.Time // set by holdDials
	foreignSince time.Time // since when it is known to be on another chain
	reached      bool      // a connection has settled at some time
	reported     bool      // the present outage is in the log

	stretch      int // how often its timeouts are doubled
	attempts     int // dials since a connection last settled
	lastDial     time.Time
	lastFullDial time.Time // that skipped no address
	jitter       float64
	lastError    error
	abortDial    context.CancelFunc // set while dialling

	lookups    int
	lastLookup time.Time
	lookingUp  bool
}

func (n *Network) stateOf(p peer.ID) *peerState {
	state := n.peers[p]
	if state == nil {
		state = &peerState{circuits: make(map[peer.ID]circuit)}
		n.peers[p] = state
	}
	return state
}

func (s *peerState) down(v *view, now time.Time) bool {
	missing := s.upSince.IsZero() && !s.missedSince.IsZero()
	return s.attempts >= downAfter && !s.readySince.IsZero() || missing && now.Sub(s.missedSince) > v.patience()
}

// keepLinks dials and looks up whichever wanted peers are missing, until Close.
func (n *Network) keepLinks() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var protected plan
	defer func() { n.protect(protected, nil) }()
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-n.wake:
		case <-timer.C:
		}
		wanted, next := n.reviewLinks(time.Now())
		n.protect(protected, wanted)
		protected = wanted
		timer.Reset(time.Until(next))
	}
}

// protect keeps an embedder's connection manager from trimming the wanted links.
func (n *Network) protect(old, wanted plan) {
	for p := range old {
		if _, still := wanted[p]; !still {
			n.host.ConnManager().Unprotect(p, string(n.prefix))
		}
	}
	for p := range wanted {
		if _, already := old[p]; !already {
			n.host.ConnManager().Protect(p, string(n.prefix))
		}
	}
}

// reviewLinks starts what is due, and returns the plan and when to look again.
func (n *Network) reviewLinks(now time.Time) (plan, time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	v := n.view.Load()
	for p, state := range n.peers {
		if v.roles[p] == Stranger {
			delete(n.peers, p)
		} else {
			n.observe(p, state, now)
		}
	}
	wanted := n.plan(v, now)
	n.wanted = wanted
	next := now.Add(settleTime)
	for p, retry := range wanted {
		state := n.stateOf(p)
		if n.connected(p) {
			continue
		}
		if state.missedSince.IsZero() {
			state.missedSince = now
		}
		for _, due := range []time.Time{n.dialIfDue(v, p, retry, now), n.lookUpIfDue(v, p, retry, now)} {
			if due.After(now) && due.Before(next) {
				next = due
			}
		}
	}
	return wanted, next
}

// observe brings a peer's state up to date with the host's connections.
func (n *Network) observe(p peer.ID, state *peerState, now time.Time) {
	if !n.connected(p) {
		state.upSince = time.Time{}
		return
	}
	if state.upSince.IsZero() {
		state.upSince = now
	}
	if relay, ok := n.Relay(p); ok {
		state.lastRelay = relay
	}
	if state.abortDial != nil {
		state.abortDial() // it would make a second connection
	}
	if now.Sub(state.upSince) < settleTime || !state.foreignSince.IsZero() {
		return
	}
	if now.Sub(state.upSince) > provenTime {
		state.stretch = 0
	}
	if state.reported {
		n.log.Info("reached a peer that was unreachable", "peer", p)
	}
	state.missedSince, state.readySince = time.Time{}, time.Time{}
	state.attempts, state.lookups, state.reached, state.reported = 0, 0, true, false
}

// dialIfDue dials a missing peer if it is time to, or else returns that time if there is one.
func (n *Network) dialIfDue(v *view, p peer.ID, retry time.Duration, now time.Time) time.Time {
	state := n.stateOf(p)
	if state.abortDial != nil || n.dials == maxDials {
		return time.Time{}
	}
	if first, possible := n.firstDial(v, p, now); !possible || now.Before(first) {
		return first
	}
	if now.Before(state.movingUntil) {
		return state.movingUntil
	}
	if !state.foreignSince.IsZero() {
		retry = lazyRetry
	}
	// The pause counts from the start of the last dial, so none follows a dial that timed out.
	if due := state.lastDial.Add(time.Duration(state.jitter * float64(backoff(state.attempts, retry)))); now.Before(due) {
		return due
	}
	if state.attempts >= reportAfter && !state.reported && state.foreignSince.IsZero() {
		state.reported = true
		n.log.Info("cannot reach a peer; trying on", "peer", p, "error", state.lastError)
	}
	n.startDial(p, n.routeTo(v, p, now), now)
	return time.Time{}
}

// firstDial returns from when a missing peer may be dialled, or false if the node knows no way to it.
func (n *Network) firstDial(v *view, p peer.ID, now time.Time) (time.Time, bool) {
	state := n.stateOf(p)
	if len(n.allAddressesOf(p)) == 0 {
		return n.relayTime(v, p), len(n.relaysTo(p)) > 0
	}
	if state.readySince.IsZero() {
		state.readySince, state.attempts = now, 0 // those so far only asked relays
	}
	if n.yieldsTo(v, p) {
		return state.readySince.Add(v.headStart()), true
	}
	return now, true
}

// yieldsTo reports whether p is expected to dial this node. A node's only way in is not.
func (n *Network) yieldsTo(v *view, p peer.ID) bool {
	_, configured := n.configured[p]
	wayIn := configured && len(n.configured) == 1 && !n.stateOf(p).reached
	return v.isMember() && v.roles[p] == Member && !wayIn && !dialsFirst(n.self, p)
}

func (n *Network) startDial(p peer.ID, r route, now time.Time) {
	state := n.stateOf(p)
	ctx, cancel := context.WithCancel(n.ctx)
	state.abortDial, state.lastDial = cancel, now
	state.jitter = 1 - rand.Float64()/4 //nolint:gosec // only keeps the two ends out of step
	n.dials++
	n.spawn(func() {
		defer cancel()
		err := n.dial(ctx, p, r)
		if err == nil {
			err = errDropped // if the attempt is ever reported, the connection did not settle
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		if len(r.skip) == 0 {
			state.lastError = err
		}
		state.abortDial = nil
		state.attempts++
		n.dials--
		n.poke()
	})
}

// Connect finds and dials one member now. A connection beyond the kept links is closed when Connect
// has not been called for it in a while.
func (n *Network) Connect(ctx context.Context, p peer.ID) error {
	if p == n.self || n.Role(p) != Member || n.blocked(p) {
		return fmt.Errorf("connect to %s: it is this node, not a member, or banned", p)
	}
	if !n.enter() {
		return errClosed
	}
	defer n.tasks.Done()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	n.mu.Lock()
	n.stateOf(p).heldUntil = time.Now().Add(n.linger)
	n.mu.Unlock()
	if n.connected(p) || n.dial(ctx, p, route{}) == nil {
		return nil
	}
	if n.lookUp(ctx, p, false) && n.dial(ctx, p, route{}) == nil {
		return nil
	}
	if err := n.finder.walk(ctx, p); err != nil && n.dial(ctx, p, route{relayAt: time.Now()}) != nil {
		return fmt.Errorf("connect to %s: %w", p, err)
	}
	return nil
}

// Reconnect drops the connections to a peer. A member is dialled again, and so is any peer whose link is kept.
func (n *Network) Reconnect(p peer.ID) {
	if n.Role(p) == Member {
		n.mu.Lock()
		n.stateOf(p).wantedUntil = time.Now().Add(n.linger)
		n.mu.Unlock()
	}
	n.disconnect(p)
	n.poke()
}

// Unreachable returns, in the set's order, the members to which the node wants a link and has none.
func (n *Network) Unreachable() []peer.ID {
	n.mu.Lock()
	defer n.mu.Unlock()
	v := n.view.Load()
	wanted := n.plan(v, time.Now())
	var missing []peer.ID
	for _, p := range v.members {
		if _, ok := wanted[p]; ok && (!n.connected(p) || !n.stateOf(p).foreignSince.IsZero()) {
			missing = append(missing, p)
		}
	}
	return missing
}
