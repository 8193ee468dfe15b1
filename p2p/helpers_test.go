package p2p

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"
)

const (
	testChain    = "c0ffee"
	anotherChain = "decade"
	loopbackTCP  = "/ip4/127.0.0.1/tcp/0"
	loopbackQUIC = "/ip4/127.0.0.1/udp/0/quic-v1"
	testDeadline = 2 * time.Minute
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	start := time.Now()
	for !condition() {
		if time.Since(start) > testDeadline {
			t.Fatalf("never happened: %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
	t.Logf("%s: %v", what, time.Since(start).Round(time.Millisecond))
}

func addrs(texts ...string) []multiaddr.Multiaddr {
	var list []multiaddr.Multiaddr
	for _, text := range texts {
		list = append(list, multiaddr.StringCast(text))
	}
	return list
}

// logBuffer collects a node's log.
type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

// count returns how many lines hold all the given parts.
func (b *logBuffer) count(parts ...string) (lines int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for line := range strings.Lines(b.text.String()) {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
			lines++
		}
	}
	return lines
}

// cast is the keys of one test. They differ between tests, which may reuse each other's ports.
type cast struct {
	t    testing.TB
	keys []ed25519.PrivateKey
	ids  []peer.ID
}

func newCast(t testing.TB, size int) *cast {
	t.Helper()
	c := &cast{t: t}
	for i := range size {
		seed := sha256.Sum256(fmt.Append(nil, t.Name(), i))
		key := ed25519.NewKeyFromSeed(seed[:])
		id, err := PeerID([32]byte(key[ed25519.SeedSize:]))
		must(t, err)
		c.keys, c.ids = append(c.keys, key), append(c.ids, id)
	}
	return c
}

type testNode struct {
	*Network
	logs *logBuffer
}

// build makes node i, by default on a loopback TCP port.
func (c *cast) build(i int, roster Roster, cfg Config) testNode {
	c.t.Helper()
	logs := new(logBuffer)
	cfg.Identity, cfg.Logger = c.keys[i], slog.New(slog.NewTextHandler(logs, nil))
	if cfg.ChainID == "" {
		cfg.ChainID = testChain
	}
	if cfg.Listen == nil {
		cfg.Listen = addrs(loopbackTCP)
	}
	n, err := New(cfg, roster)
	must(c.t, err)
	c.t.Cleanup(func() { must(c.t, n.Close()) })
	return testNode{n, logs}
}

func (c *cast) start(i int, roster Roster, cfg Config) testNode {
	c.t.Helper()
	n := c.build(i, roster, cfg)
	must(c.t, n.Start())
	return n
}

// swarm starts the first size nodes as the members, all given only the address of the first.
func (c *cast) swarm(size int, adjust func(testNode)) []testNode {
	c.t.Helper()
	var nodes []testNode
	var cfg Config
	for i := range size {
		nodes = append(nodes, c.build(i, c.members(size), cfg))
		if adjust != nil {
			adjust(nodes[i])
		}
		if i == 0 {
			must(c.t, nodes[0].Start())
			cfg.Peers = nodes[0].at()
		}
	}
	for _, n := range nodes[1:] {
		must(c.t, n.Start())
	}
	return nodes
}

func (c *cast) members(size int) Roster { return Roster{Members: c.ids[:size]} }

func (c *cast) identity(i int) libp2p.Option {
	key, err := crypto.UnmarshalEd25519PrivateKey(c.keys[i])
	must(c.t, err)
	return libp2p.Identity(key)
}

// host makes an embedder's host with key i.
func (c *cast) host(i int) host.Host {
	c.t.Helper()
	h, err := libp2p.New(c.identity(i), libp2p.ListenAddrStrings(loopbackTCP), libp2p.DisableRelay(),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), withoutMetrics)
	must(c.t, err)
	c.t.Cleanup(func() { must(c.t, h.Close()) })
	return h
}

func (n testNode) at() []peer.AddrInfo { return []peer.AddrInfo{{ID: n.self, Addrs: n.host.Addrs()}} }

// listensAt returns the node's socket, whatever it announces.
func (n testNode) listensAt() *multiaddr.Multiaddr {
	return &multiaddr.FilterAddrs(n.host.Network().ListenAddresses(), hasTransport)[0]
}

// state returns a copy of what the node knows about p.
func (n testNode) state(p peer.ID) peerState {
	n.mu.Lock()
	defer n.mu.Unlock()
	return *n.stateOf(p)
}

// connID names the node's first connection to p, or is empty.
func (n testNode) connID(p peer.ID) string {
	for _, conn := range n.host.Network().ConnsToPeer(p) {
		return conn.ID()
	}
	return ""
}

// linked is the condition that each of the nodes is connected to each other one.
func linked(nodes ...testNode) func() bool {
	return func() bool {
		for _, a := range nodes {
			if slices.ContainsFunc(nodes, func(b testNode) bool { return a.self != b.self && !a.connected(b.self) }) {
				return false
			}
		}
		return true
	}
}

func all(nodes []testNode, condition func(testNode) bool) func() bool {
	return func() bool { return !slices.ContainsFunc(nodes, func(n testNode) bool { return !condition(n) }) }
}

func hasItsLinks(n testNode) bool { return len(n.Unreachable()) == 0 }
