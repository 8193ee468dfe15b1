package p2p

import (
	"fmt"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

func TestRoles(t *testing.T) {
	c := newCast(t, 6)
	n := c.build(0, Roster{Members: c.ids[:2], Guests: c.ids[1:4]}, Config{
		Observers: c.ids[1:3],
		Peers:     []peer.AddrInfo{{ID: c.ids[1]}, {ID: c.ids[4]}},
	})
	for i, want := range []string{"member", "member", "observer", "guest", "guest", "stranger"} {
		if got := n.Role(c.ids[i]).String(); got != want {
			t.Errorf("peer %d is a %s, want %s", i, got, want)
		}
	}
	if err := n.Connect(t.Context(), c.ids[3]); err == nil {
		t.Error("Connect accepted a guest")
	}
}

func TestNewcomerIsRefusedThenAdmittedThenRemoved(t *testing.T) {
	t.Parallel()
	c := newCast(t, 4)
	nodes := c.swarm(3, nil)
	newcomer := c.start(3, c.members(3), Config{Peers: nodes[0].at()})
	eventually(t, "the newcomer says why it waits", func() bool { return newcomer.logs.count("cannot reach", c.ids[0].String()) > 0 })
	if got := nodes[0].logs.count("refused", c.ids[3].String()); got != 1 || nodes[0].connected(c.ids[3]) {
		t.Errorf("the refusal was logged %d times, or the stranger got in", got)
	}

	for _, n := range nodes {
		n.SetRoster(c.members(4))
	}
	eventually(t, "the newcomer gets in", linked(nodes[0], newcomer))
	newcomer.SetRoster(c.members(4))
	eventually(t, "full mesh", linked(nodes[0], nodes[1], nodes[2], newcomer))
	inTable := func(n testNode) bool { return n.finder.dht.RoutingTable().Find(c.ids[3]) != "" }
	eventually(t, "it is in the DHT", all(nodes, inTable))

	for _, n := range nodes {
		n.SetRoster(c.members(3))
	}
	eventually(t, "it is out again", all(nodes, func(n testNode) bool { return !n.connected(c.ids[3]) && !inTable(n) }))
}

func TestObserverFindsMembersAndGuestDoesNot(t *testing.T) {
	t.Parallel()
	const size = 8
	c := newCast(t, size+2)
	nodes := c.swarm(size, func(n testNode) {
		n.SetPeers(n.cfg.Peers, c.ids[size:size+1])
		n.SetRoster(Roster{Members: c.ids[:size], Guests: c.ids[size+1:]})
	})
	observer := c.build(size, c.members(size), Config{Peers: nodes[0].at()})
	observer.linger = time.Second
	must(t, observer.Start())
	eventually(t, "the observer has a few links", func() bool {
		count := len(observer.host.Network().Peers())
		return hasItsLinks(observer) && count >= outsiderLinks && count <= outsiderLinks+1
	})
	guest := c.start(size+1, c.members(size), Config{Peers: nodes[0].at()})
	eventually(t, "the guest is admitted", func() bool { return len(guest.informants(false)) == 1 })
	if guest.lookUp(t.Context(), c.ids[1], true) {
		t.Error("the DHT told a guest where a member is")
	}
	if nodes[0].finder.dht.RoutingTable().Find(observer.self) != "" {
		t.Error("an observer is in the routing table")
	}
}

func TestNodeWithAnOldSetReachesItsConfiguredPeer(t *testing.T) {
	t.Parallel()
	c := newCast(t, 3)
	current := c.start(2, Roster{Members: c.ids[2:], Guests: c.ids[:2]}, Config{})
	eventually(t, "link", linked(current, c.start(0, c.members(2), Config{Peers: current.at()})))
}

func TestBan(t *testing.T) {
	t.Parallel()
	c := newCast(t, 3)
	nodes := c.swarm(3, nil)
	eventually(t, "full mesh", linked(nodes...))
	nodes[0].Ban(c.ids[1], time.Hour)
	nodes[0].Ban(c.ids[1], time.Nanosecond)
	nodes[0].Ban(c.ids[2], time.Second)
	eventually(t, "the long ban is tried", func() bool { return nodes[1].state(c.ids[0]).attempts > downAfter })
	eventually(t, "the short ban ends", func() bool { return nodes[0].Role(c.ids[2]) == Member && nodes[0].connected(c.ids[2]) })
	if role := nodes[0].Role(c.ids[1]); role != Stranger || nodes[0].connected(c.ids[1]) {
		t.Errorf("the banned member is a %s, or is connected", role)
	}
}

func TestAnotherChainIsNamedAndDropped(t *testing.T) {
	t.Parallel()
	c := newCast(t, 2)
	a := c.start(0, c.members(2), Config{})
	b := c.start(1, c.members(2), Config{ChainID: anotherChain, Peers: a.at()})
	warnings := func(n testNode) int { return n.logs.count("level=WARN", testChain, anotherChain) }
	eventually(t, "both warn", all([]testNode{a, b}, func(n testNode) bool { return warnings(n) > 0 }))
	eventually(t, "redials", func() bool { return b.state(a.self).attempts >= 3 })
	if warnings(a) != 1 || warnings(b) != 1 || hasItsLinks(b) {
		t.Errorf("%d and %d warnings, and %v unreachable; want one of each", warnings(a), warnings(b), b.Unreachable())
	}

	must(t, b.Close())
	b = c.start(1, c.members(2), Config{Peers: a.at()})
	eventually(t, "the repaired node is kept", func() bool { return a.state(b.self).reached && hasItsLinks(a) })
}

func TestThrottleIsBounded(t *testing.T) {
	var limit throttle
	now, allowed := time.Now(), 0
	for i := range 1000 {
		if limit.allow(peer.ID(fmt.Sprint(i/2)), now) {
			allowed++
		}
	}
	if allowed != maxLoggedPeers || !limit.allow("0", now.Add(logPeriod)) {
		t.Errorf("allowed %d lines, want %d, and more in the next period", allowed, maxLoggedPeers)
	}
}

// Loopback is exempt from the limits on an address, so this one is only named, never dialled.
func TestManyConnectionsFromOneAddress(t *testing.T) {
	for _, from := range addrs("/ip4/192.0.2.1/tcp/1", "/ip6/2001:db8::1/udp/1/quic-v1") {
		resources, err := newResourceManager()
		must(t, err)
		for i := range maxConnsPerAddress + 1 {
			if _, err := resources.OpenConnection(network.DirInbound, true, from); (err == nil) != (i < maxConnsPerAddress) {
				t.Errorf("connection %d from %s: error %v", i+1, from, err)
			}
		}
		must(t, resources.Close())
	}
}

func TestOnePeerIsBounded(t *testing.T) {
	c := newCast(t, 2)
	resources := c.build(0, c.members(2), Config{}).Host().Network().ResourceManager()
	for i := range maxStreamsPerPeer + 1 {
		if _, err := resources.OpenStream(c.ids[1], network.DirInbound); (err == nil) != (i < maxStreamsPerPeer) {
			t.Errorf("stream %d: error %v", i+1, err)
		}
	}
	for i := range maxConnsPerPeer + 1 {
		conn, err := resources.OpenConnection(network.DirInbound, true, multiaddr.StringCast(loopbackTCP))
		must(t, err)
		if err := conn.SetPeer(c.ids[1]); (err == nil) != (i < maxConnsPerPeer) {
			t.Errorf("connection %d: error %v", i+1, err)
		}
	}
	if err := resources.ViewPeer(c.ids[1], func(scope network.PeerScope) error {
		return scope.ReserveMemory(maxMemoryPerPeer+1, network.ReservationPriorityAlways)
	}); err == nil {
		t.Error("a peer's memory has no limit")
	}
}
