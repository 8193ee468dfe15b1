package p2p

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// route says how one dial may go. The zero value is every known address, and no relay.
type route struct {
	skip    []multiaddr.Multiaddr
	relayAt time.Time // from when relays are asked too
}

// addressesOf joins all that the node was told about where p is. The caller holds n.mu.
func (n *Network) addressesOf(p peer.ID) []multiaddr.Multiaddr {
	state := n.stateOf(p)
	return slices.Concat(n.configured[p], n.book.addresses(p), state.nearby, state.heard, state.probed)
}

// allAddressesOf adds those that the host has learnt by itself. The caller holds n.mu.
func (n *Network) allAddressesOf(p peer.ID) []multiaddr.Multiaddr {
	return slices.DeleteFunc(append(n.addressesOf(p), n.host.Peerstore().Addrs(p)...), isCircuit)
}

// routeTo plans the next dial of a missing peer. Private addresses at which it was never met are most
// likely on another network, so once they have had their chance they are dialled seldom. The caller
// holds n.mu.
func (n *Network) routeTo(v *view, p peer.ID, now time.Time) route {
	state := n.stateOf(p)
	r := route{relayAt: n.relayTime(v, p)}
	if now.Sub(state.readySince) < v.timeout() || now.Sub(state.lastFullDial) >= lazyRetry {
		state.lastFullDial = now
		return r
	}
	for _, addr := range n.allAddressesOf(p) {
		met := len(state.metAt) > 0 && addr[0].Equal(&state.metAt[0])
		if isIP(addr[0]) && manet.IsPrivateAddr(addr) && !manet.IsIPLoopback(addr) && !met && !multiaddr.Contains(n.configured[p], addr) {
			r.skip = append(r.skip, addr)
		}
	}
	return r
}

// relayTime returns when both ends have had their turn to dial directly. The caller holds n.mu.
func (n *Network) relayTime(v *view, p peer.ID) time.Time {
	wait := v.headStart() + v.relayDelay()
	if !dialsFirst(n.self, p) {
		wait += v.headStart()
	}
	return n.stateOf(p).missedSince.Add(wait)
}

// dial makes one attempt to connect, regardless of the swarm's own backoff.
func (n *Network) dial(ctx context.Context, p peer.ID, r route) error {
	if !n.admits(p) {
		return errors.New("it is banned or blocked")
	}
	n.mu.Lock()
	addrs := n.addressesOf(p)
	n.mu.Unlock()
	if n.ownsHost() {
		// The swarm renews every address that it dials, so wrong ones would pile up for ever.
		n.host.Peerstore().UpdateAddrs(p, peerstore.TempAddrTTL, 0)
	}
	n.host.Peerstore().AddAddrs(p, addrs, peerstore.TempAddrTTL)
	ctx, cancel := context.WithTimeoutCause(ctx, n.stretched(p, n.view.Load().timeout()), errSlowDial)
	defer func() {
		if errors.Is(context.Cause(ctx), errSlowDial) {
			n.timedOut(p)
		}
		cancel()
	}()
	forgetBackoff(n.host, p)
	addBackoff(n.host, p, r.skip)
	if r.relayAt.IsZero() {
		return n.dialKnown(ctx, p)
	}
	return n.dialWithRelays(ctx, p, r.relayAt)
}

// dialWithRelays dials directly, and asks one more relay whenever all so far has failed or is slow. The
// swarm merges these dials, and its backoff keeps each from repeating those before it.
func (n *Network) dialWithRelays(ctx context.Context, p peer.ID, relayAt time.Time) (failure error) {
	ctx, cancel := context.WithCancel(ctx)
	var tried []peer.ID
	var pending int
	var dials sync.WaitGroup
	results, done := make(chan error), make(chan struct{})
	start := func() {
		pending++
		dials.Go(func() {
			select {
			case results <- n.dialKnown(ctx, p):
			case <-done:
			}
		})
	}
	defer func() {
		cancel()
		close(done)
		dials.Wait()
		for _, relay := range tried {
			n.host.Peerstore().SetAddr(p, circuitThrough(relay), 0)
		}
	}()
	for start(); pending > 0; {
		select {
		case err := <-results:
			if pending--; err == nil {
				return nil
			}
			if failure == nil || errors.Is(failure, swarm.ErrNoAddresses) {
				failure = err
			}
			if pending > 0 {
				continue
			}
		case <-time.After(max(time.Until(relayAt), n.view.Load().relayDelay())):
		}
		if relay, ok := n.nextRelay(p, tried); ok && ctx.Err() == nil && !time.Now().Before(relayAt) {
			tried = append(tried, relay)
			n.host.Peerstore().AddAddr(p, circuitThrough(relay), peerstore.TempAddrTTL)
			start()
		}
	}
	return failure
}

// dialKnown dials the addresses that the host holds.
func (n *Network) dialKnown(ctx context.Context, p peer.ID) error {
	conn, err := n.host.Network().DialPeer(ctx, p)
	if err == nil && conn.Stat().Limited && n.Role(p) == Member {
		_ = conn.Close() // it carries no stream of ours, and would be the answer to every later dial
		return errors.New("the relay limits the connection's time or bytes")
	}
	return err
}
