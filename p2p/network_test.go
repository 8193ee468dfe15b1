package p2p

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/prometheus/client_golang/prometheus"
)

func TestBadConfigurations(t *testing.T) {
	c := newCast(t, 2)
	for want, spoil := range map[string]func(*Config){
		`chain id "a/b"`:             func(cfg *Config) { cfg.ChainID = "a/b" },
		"identity key has 5 bytes":   func(cfg *Config) { cfg.Identity = cfg.Identity[:5] },
		"another key":                func(cfg *Config) { cfg.Host = c.host(1) },
		`not "/ip4/127.0.0.1/udp/1"`: func(cfg *Config) { cfg.Listen = addrs("/ip4/127.0.0.1/udp/1") },
		"0.0.0.0 is for listening":   func(cfg *Config) { cfg.Announce = addrs("/ip4/0.0.0.0/tcp/1") },
		"port 0":                     func(cfg *Config) { cfg.Announce = addrs(loopbackTCP) },
	} {
		cfg := Config{ChainID: testChain, Identity: c.keys[0]}
		spoil(&cfg)
		if _, err := New(cfg, Roster{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func TestParsePeer(t *testing.T) {
	id := newCast(t, 1).ids[0]
	suffix := "/p2p/" + id.String()
	for _, where := range []string{"/ip4/127.0.0.1/tcp/1", "/ip6/::1/udp/1/quic-v1", "/dns/localhost/tcp/1", "/dnsaddr/localhost"} {
		info, err := ParsePeer(" " + where + suffix + "\r\n")
		if err != nil || info.ID != id || !sameAddresses(info.Addrs, addrs(where)) {
			t.Errorf("ParsePeer(%s) = %v, %v", where, info, err)
		}
	}
	for _, text := range []string{
		"", "localhost:4001", "/ip4/127.0.0.1/tcp/1", suffix, "/ip4/0.0.0.0/tcp/1" + suffix, "/ip4/127.0.0.1/udp/1" + suffix,
	} {
		if _, err := ParsePeer(text); err == nil || !strings.Contains(err.Error(), "/tcp/4001/p2p/<peer id>") {
			t.Errorf("ParsePeer(%q): error %v, want one that shows the form", text, err)
		}
	}
}

func TestBusyPortIsAnError(t *testing.T) {
	c := newCast(t, 2)
	for _, listen := range []string{loopbackTCP, loopbackQUIC} {
		busy := c.start(0, c.members(2), Config{Listen: addrs(listen)}).host.Addrs()[0].String()
		err := c.build(1, c.members(2), Config{Listen: addrs(loopbackTCP, busy)}).Start()
		if !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), busy) {
			t.Errorf("Start on the busy %s: error %v", busy, err)
		}
	}
}

func TestLifecycle(t *testing.T) {
	c := newCast(t, 2)
	n := c.build(0, c.members(2), Config{})
	if got := n.Addresses(); len(got) > 0 {
		t.Errorf("listens on %v before Start", got)
	}
	must(t, n.Start())
	if n.Start() == nil {
		t.Error("started twice")
	}
	for _, id := range n.Host().Mux().Protocols() {
		under := func(prefix string) bool { return strings.HasPrefix(string(id), prefix) }
		if !under(string(n.prefix)) && !under("/ipfs/id/") && !under("/libp2p/circuit/relay/") {
			t.Errorf("the host serves %s", id)
		}
	}
	must(t, n.Close())
	n.SetRoster(c.members(2))
	n.Reconnect(c.ids[1])
	if !errors.Is(n.Start(), errClosed) || !errors.Is(n.Connect(t.Context(), c.ids[1]), errClosed) {
		t.Error("Start or Connect did not refuse after Close")
	}
}

func TestGlobalRegistryIsUntouched(t *testing.T) {
	eventually(t, "link", linked(newCast(t, 2).swarm(2, nil)...))
	families, err := prometheus.DefaultGatherer.Gather()
	must(t, err)
	for _, family := range families {
		if strings.HasPrefix(family.GetName(), "libp2p") {
			t.Errorf("%s is in the global registry", family.GetName())
		}
	}
}

func TestTwoChainsShareAnEmbeddersHost(t *testing.T) {
	t.Parallel()
	c := newCast(t, 4)
	shared, bystander := c.host(0), c.host(3)
	at := []peer.AddrInfo{{ID: shared.ID(), Addrs: shared.Addrs()}}
	must(t, bystander.Connect(t.Context(), at[0]))
	before := shared.Mux().Protocols()

	second := Roster{Members: []peer.ID{c.ids[0], c.ids[2]}}
	a, b := c.start(0, c.members(2), Config{Host: shared}), c.start(0, second, Config{Host: shared, ChainID: anotherChain})
	if _, err := New(a.cfg, c.members(2)); err == nil {
		t.Error("one chain runs twice on a host")
	}
	peerA, peerB := c.start(1, c.members(2), Config{Peers: at}), c.start(2, second, Config{Peers: at, ChainID: anotherChain})
	eventually(t, "both chains settle", func() bool { return a.state(peerA.self).reached && b.state(peerB.self).reached })
	if !shared.ConnManager().IsProtected(peerA.self, "") || a.logs.count("WARN")+b.logs.count("WARN") > 0 {
		t.Error("a member is not protected, or a chain warned of the other's peer")
	}
	if _, err := a.finder.messenger.GetClosestPeers(t.Context(), peerA.self, a.self); err != nil {
		t.Errorf("a look-up from the shared host: %v", err)
	}
	a.Ban(bystander.ID(), time.Hour)
	a.Reconnect(bystander.ID())

	must(t, a.Close())
	must(t, b.Close())
	if after := shared.Mux().Protocols(); fmt.Sprint(after) != fmt.Sprint(before) {
		t.Errorf("protocols after Close: %v, want %v", after, before)
	}
	if shared.ConnManager().IsProtected(peerA.self, "") || !a.connected(bystander.ID()) {
		t.Error("Close left a protection, or the embedder's own connection is gone")
	}
	eventually(t, "no stream of ours is left", func() bool {
		for _, conn := range shared.Network().Conns() {
			for _, s := range conn.GetStreams() {
				if strings.HasPrefix(string(s.Protocol()), protocolRoot) {
					return false
				}
			}
		}
		return true
	})
	eventually(t, "the chain opens again", linked(c.start(0, c.members(2), Config{Host: shared}), peerA))
}

func TestEmbeddersHostOnlyWarnsOfAnotherChain(t *testing.T) {
	t.Parallel()
	c := newCast(t, 2)
	a := c.start(0, c.members(2), Config{Host: c.host(0)})
	b := c.start(1, c.members(2), Config{Host: c.host(1), ChainID: anotherChain, Peers: a.at()})
	eventually(t, "both warn", all([]testNode{a, b}, func(n testNode) bool { return n.logs.count(testChain, anotherChain) == 1 }))
	a.tidy(b.self, time.Now().Add(time.Hour))
	if !a.connected(b.self) {
		t.Error("the embedder's connection was closed")
	}
}

func TestOtherChain(t *testing.T) {
	for _, test := range []struct {
		protocols []protocol.ID
		want      string
	}{
		{[]protocol.ID{"/ipfs/id/1.0.0"}, ""},
		{[]protocol.ID{"/coincide/decade/x", "/coincide/c0ffee/x"}, ""},
		{[]protocol.ID{"/coincide/c0ffee00/x"}, "c0ffee00"},
		{[]protocol.ID{"/coincide/a\nb/x", "/coincide/"}, ""},
	} {
		if got, foreign := otherChain(test.protocols, testChain); got != test.want || foreign != (got != "") {
			t.Errorf("otherChain(%q) = %q, %v; want %q", test.protocols, got, foreign, test.want)
		}
	}
}

func TestAddressSelection(t *testing.T) {
	near, far := addrs("/ip4/127.0.0.1/tcp/1"), addrs("/ip4/192.0.2.1/udp/1/quic-v1")
	both := slices.Concat(far, near)
	if !sameAddresses(usable(both, far[0]), far) || len(usable(both, near[0])) != 2 {
		t.Error("loopback addresses must be taken from loopback only")
	}
	for port := range 2 * maxAddresses {
		far = append(far, addrs(fmt.Sprint("/ip4/192.0.2.1/tcp/", port))...)
	}
	if got := len(usable(far, near[0])); got != maxAddresses {
		t.Errorf("kept %d addresses, want %d", got, maxAddresses)
	}
	if ranked := preferTCP(both); len(ranked) != 2 || !isTCP(ranked[0].Addr) || ranked[0].Delay >= ranked[1].Delay {
		t.Errorf("ranking %v does not put TCP first", ranked)
	}
}
