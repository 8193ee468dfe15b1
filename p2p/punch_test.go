package p2p

import (
	"fmt"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestDirectLinkIsPreferredWhenItAppears(t *testing.T) {
	t.Parallel()
	for listen, lay := range map[string]func(*cable, *testing.T) string{
		loopbackTCP:  (*cable).relayTCP,
		loopbackQUIC: (*cable).relayUDP,
	} {
		t.Run(listen, func(t *testing.T) {
			t.Parallel()
			c, wire := newCast(t, 3), new(cable)
			wire.cut.Store(true)
			hub := c.start(0, c.members(3), Config{})
			a := c.build(1, c.members(3), Config{Listen: addrs(listen), Announce: addrs(lay(wire, t)), Peers: hub.at()})
			must(t, a.Start())
			wire.target.Store(a.listensAt())
			b := c.start(2, c.members(3), dialOnly(hub))
			eventually(t, "a relayed link", relayedBy(a, b, hub))
			eventually(t, "the tries slow down", func() bool { return b.state(a.self).punch.pause > minPunchPause })

			wire.cut.Store(false)
			eventually(t, "only a direct link", func() bool {
				_, there := a.Relay(b.self)
				_, back := b.Relay(a.self)
				return !there && !back && linked(a, b)()
			})
		})
	}
}

// The addresses in this test and the next are only named, never dialled.
func TestOuterAddresses(t *testing.T) {
	c := newCast(t, 2)
	hub := c.start(0, c.members(2), Config{})
	n := c.start(1, c.members(2), Config{Peers: hub.at()})
	eventually(t, "the hub says where it sees the node", func() bool { return n.state(hub.self).seesUsAt != nil })
	n.mu.Lock()
	n.stateOf(hub.self).seesUsAt = addrs("/ip4/192.0.2.1/udp/7/quic-v1")[0]
	n.mu.Unlock()
	if got := fmt.Sprint(n.outerAddresses()); got != "[/ip4/192.0.2.1/udp/7/quic-v1]" {
		t.Errorf("outer addresses %s, want the one seen, and no guess from a loopback port", got)
	}
}

func TestUnprovenPrivateAddressesAreDialledSeldom(t *testing.T) {
	c := newCast(t, 2)
	p, unproven := c.ids[1], addrs("/ip4/10.0.0.1/tcp/1", "/ip6/fd00::1/udp/1/quic-v1")
	configured := addrs("/ip4/10.0.0.2/tcp/1")
	n := c.build(0, c.members(2), Config{Peers: []peer.AddrInfo{{ID: p, Addrs: configured}}})
	start, state := time.Now(), n.stateOf(p)
	state.readySince, state.metAt = start, addrs("/ip4/10.0.0.3/tcp/9")[0]
	state.heard = append(addrs("/ip4/10.0.0.3/tcp/1", "/ip4/127.0.0.1/tcp/1", "/dns4/localhost/tcp/1", "/ip4/192.0.2.1/tcp/1"), unproven...)
	var full []int
	for second := range 40 {
		r := n.routeTo(n.view.Load(), p, start.Add(time.Duration(second)*time.Second))
		if len(r.skip) == 0 {
			full = append(full, second)
		} else if !sameAddresses(r.skip, unproven) {
			t.Fatalf("skips %v, want %v", r.skip, unproven)
		}
	}
	if got := fmt.Sprint(full); got != "[0 1 2 3 18 33]" {
		t.Errorf("every address is dialled in seconds %s", got)
	}
}

func TestSkippedAddressIsNotDialled(t *testing.T) {
	c := newCast(t, 2)
	target := c.start(0, c.members(2), Config{})
	n := c.build(1, c.members(2), Config{Peers: target.at()})
	if n.dial(t.Context(), target.self, route{skip: target.host.Addrs()}) == nil {
		t.Error("the skipped address was dialled")
	}
	must(t, n.dial(t.Context(), target.self, route{}))
}
