package p2p

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
)

func TestOneAddressLinksTheWholeSet(t *testing.T) {
	for _, size := range []int{1, 7, 16} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			nodes := newCast(t, size).swarm(size, nil)
			eventually(t, "full mesh", linked(nodes...))
			eventually(t, "one connection a pair", all(nodes, func(n testNode) bool {
				return hasItsLinks(n) && len(n.host.Network().Conns()) == size-1
			}))
			for i, n := range nodes {
				if !n.FullMesh() || n.logs.count("level=WARN")+n.logs.count("level=ERROR") > 0 {
					t.Errorf("node %d: FullMesh is %v, or it logged above Info", i, n.FullMesh())
				}
			}
		})
	}
}

func TestLargeSetKeepsFewLinksAndReplacesTheDead(t *testing.T) {
	const size, neighbours = 36, 10
	c := newCast(t, size)
	nodes := c.swarm(size, func(n testNode) { n.linger = time.Second })
	if nodes[0].FullMesh() {
		t.Error("FullMesh is true above the limit")
	}
	eventually(t, "every link", all(nodes, hasItsLinks))
	eventually(t, "nothing but the kept links", all(nodes, func(n testNode) bool {
		return hasItsLinks(n) && len(n.host.Network().Peers()) == neighbours
	}))

	eventually(t, "Connect reaches a distant member", func() bool { return nodes[5].Connect(t.Context(), c.ids[12]) == nil })
	eventually(t, "its connection is trimmed", func() bool { return !nodes[5].connected(c.ids[12]) })
	for i := range 3 {
		n := nodes[6+i]
		eventually(t, "the ring leads to a distant member", func() bool {
			return n.finder.walkRing(t.Context(), n.view.Load(), c.ids[17+3*i])
		})
		eventually(t, "which is then known", func() bool { return len(n.book.addresses(c.ids[17+3*i])) > 0 })
	}

	for _, offset := range []int{1, 2, 3, 4, 8, 16} {
		must(t, nodes[(18+offset)%size].Close())
		must(t, nodes[18-offset].Close())
	}
	eventually(t, "stand-ins for all of a node's neighbours", func() bool {
		return nodes[18].connected(c.ids[13]) && nodes[18].connected(c.ids[23])
	})
}

func TestTransports(t *testing.T) {
	cases := map[string]string{"tcp": loopbackTCP, "quic": loopbackQUIC}
	if probe, err := new(net.ListenConfig).Listen(t.Context(), "tcp6", "[::1]:0"); err == nil {
		must(t, probe.Close())
		cases["tcp6"], cases["quic6"] = "/ip6/::1/tcp/0", "/ip6/::1/udp/0/quic-v1"
	}
	for name, listen := range cases {
		t.Run(name, func(t *testing.T) {
			c := newCast(t, 3)
			first := c.start(0, c.members(3), Config{Listen: addrs(listen)})
			info, err := ParsePeer(strings.Replace(first.Addresses()[0].String(), "/ip4/127.0.0.1", "/dns4/localhost", 1))
			must(t, err)
			cfg := Config{Listen: addrs(listen), Peers: []peer.AddrInfo{info}}
			eventually(t, "full mesh", linked(first, c.start(1, c.members(3), cfg), c.start(2, c.members(3), cfg)))
		})
	}
}

func TestMemberIsFoundAtANewAddress(t *testing.T) {
	t.Parallel()
	c := newCast(t, 3)
	nodes := c.swarm(3, nil)
	eventually(t, "full mesh", linked(nodes...))
	must(t, nodes[2].Close())
	eventually(t, "the outage is logged", func() bool { return nodes[1].logs.count("cannot reach", c.ids[2].String()) > 0 })
	attempts, lines := nodes[1].state(c.ids[2]).attempts, nodes[1].logs.count(c.ids[2].String())
	eventually(t, "more attempts", func() bool { return nodes[1].state(c.ids[2]).attempts >= attempts+2 })
	if got := nodes[1].logs.count(c.ids[2].String()); got != lines {
		t.Errorf("the log grew from %d to %d lines during the outage", lines, got)
	}
	if got := nodes[1].Unreachable(); !slices.Equal(got, c.ids[2:]) {
		t.Errorf("Unreachable = %v, want %v", got, c.ids[2:])
	}
	if err := nodes[1].Connect(t.Context(), c.ids[2]); err == nil {
		t.Error("Connect reached a stopped member")
	}

	// It takes node 1 for a guest and so does not dial it: node 1 must do the finding.
	roster := Roster{Members: []peer.ID{c.ids[0], c.ids[2]}, Guests: c.ids[1:2]}
	nodes[2] = c.start(2, roster, Config{Listen: addrs(loopbackQUIC), Peers: nodes[0].at()})
	eventually(t, "full mesh again", linked(nodes...))
}

func TestPartitionHeals(t *testing.T) {
	t.Parallel()
	c := newCast(t, 4)
	var split atomic.Bool
	nodes := c.swarm(4, func(n testNode) {
		side := slices.Index(c.ids, n.self) / 2
		n.cfg.Blocked = func(p peer.ID) bool { return split.Load() && slices.Index(c.ids, p)/2 != side }
	})
	eventually(t, "full mesh", linked(nodes...))
	split.Store(true)
	eventually(t, "the backoff reaches its cap", func() bool { return nodes[0].state(c.ids[3]).attempts >= reportAfter })
	if got := nodes[0].Unreachable(); !slices.Equal(got, c.ids[2:]) {
		t.Errorf("Unreachable = %v, want %v", got, c.ids[2:])
	}
	split.Store(false)
	eventually(t, "full mesh again", linked(nodes...))
}

func TestReconnect(t *testing.T) {
	t.Parallel()
	c := newCast(t, 2)
	nodes := c.swarm(2, nil)
	for i, n := range nodes {
		eventually(t, "link", linked(nodes...))
		old := n.connID(c.ids[1-i])
		n.Reconnect(c.ids[1-i])
		eventually(t, "a new connection", func() bool { return !slices.Contains([]string{"", old}, n.connID(c.ids[1-i])) })
	}
}

func TestIdleDuplicateIsClosed(t *testing.T) {
	t.Parallel()
	c := newCast(t, 2)
	if !dialsFirst(c.ids[0], c.ids[1]) {
		slices.Reverse(c.ids)
		slices.Reverse(c.keys)
	}
	n := c.start(0, c.members(2), Config{})
	for range 2 {
		must(t, c.host(1).Connect(t.Context(), n.at()[0]))
	}
	eventually(t, "one connection", func() bool { return len(n.host.Network().Conns()) == 1 })
}

func TestPeerThatIsNeverIdentifiedIsDropped(t *testing.T) {
	t.Parallel()
	c := newCast(t, 2)
	n := c.start(0, c.members(2), Config{})
	mute := c.host(1)
	mute.RemoveStreamHandler(identify.ID)
	eventually(t, "link", func() bool { return mute.Connect(t.Context(), n.at()[0]) == nil && n.connected(c.ids[1]) })
	n.mu.Lock()
	clear(n.known) // a push may have stood in for the missing answer
	n.mu.Unlock()
	n.tidy(c.ids[1], time.Now().Add(time.Minute))
	if n.connected(c.ids[1]) {
		t.Error("the peer is still connected")
	}
}
