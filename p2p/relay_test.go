package p2p

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	circuitpb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/util"
	"github.com/multiformats/go-multiaddr"

	"github.com/coincide-bft/coincide/internal/sleep"
)

// dialOnly configures a node that nobody can dial.
func dialOnly(peers ...testNode) Config {
	cfg := Config{Listen: []multiaddr.Multiaddr{}}
	for _, n := range peers {
		cfg.Peers = append(cfg.Peers, n.at()...)
	}
	return cfg
}

// relayedBy is the condition that a and b have a settled link through one of the relays.
func relayedBy(a, b testNode, relays ...testNode) func() bool {
	return func() bool {
		there, _ := a.Relay(b.self)
		back, _ := b.Relay(a.self)
		return there == back && slices.ContainsFunc(relays, func(n testNode) bool { return n.self == there }) &&
			a.state(b.self).missedSince.IsZero() && b.state(a.self).missedSince.IsZero()
	}
}

func (n testNode) hasReserved(relay peer.ID) bool {
	r := n.state(relay).reservation
	return r.conn != nil && !r.asking && r.failures == 0
}

// askForCircuit returns the stream of a circuit, or nil if the relay refuses.
func askForCircuit(t *testing.T, from host.Host, relay, to peer.ID) network.Stream {
	t.Helper()
	s, err := from.NewStream(t.Context(), relay, proto.ProtoIDv2Hop)
	must(t, err)
	message := &circuitpb.HopMessage{Type: circuitpb.HopMessage_CONNECT.Enum(), Peer: util.PeerInfoToPeerV2(peer.AddrInfo{ID: to})}
	if util.NewDelimitedWriter(s).WriteMsg(message) != nil || util.NewDelimitedReader(s, maxRequestBytes).ReadMsg(message) != nil ||
		message.GetStatus() != circuitpb.Status_OK {
		return nil
	}
	return s
}

// This set needs more circuits, and more reservations from one address, than libp2p allows by default.
func TestOneListenerLinksTheWholeSet(t *testing.T) {
	const size = 19
	c := newCast(t, size)
	nodes := []testNode{c.start(0, c.members(size), Config{})}
	for i := 1; i < size; i++ {
		nodes = append(nodes, c.start(i, c.members(size), dialOnly(nodes[0])))
	}
	eventually(t, "full mesh", linked(nodes...))
	a, b := nodes[1], nodes[2]
	eventually(t, "through the listener", relayedBy(a, b, nodes[0]))
	if _, relayed := a.Relay(c.ids[0]); relayed {
		t.Error("the link to the listener is said to be relayed")
	}

	const bytes = 8 << 20
	b.host.SetStreamHandler("/source", func(s network.Stream) {
		defer s.Close()
		_, _ = s.Write(make([]byte, bytes))
	})
	s, err := a.host.NewStream(t.Context(), b.self, "/source")
	must(t, err)
	if got, err := io.Copy(io.Discard, s); got != bytes || s.Conn().Stat().Limited {
		t.Errorf("the circuit is limited, or carried %d of %d bytes: %v", got, bytes, err)
	}
}

func TestLinkMovesWhenItsRelayStops(t *testing.T) {
	t.Parallel()
	c := newCast(t, 4)
	first := c.start(0, c.members(4), Config{})
	second := c.start(1, c.members(4), Config{Peers: first.at()})
	a, b := c.start(2, c.members(4), dialOnly(first)), c.start(3, c.members(4), dialOnly(first))
	eventually(t, "full mesh", linked(first, second, a, b))
	eventually(t, "a relayed link", relayedBy(a, b, first, second))
	if carrier, _ := a.Relay(b.self); carrier == second.self {
		first, second = second, first
	}
	must(t, first.Close())
	eventually(t, "a link through the other", relayedBy(a, b, second))
}

// slowHost delays all that a relay reads from, and writes to, the member that asked for a circuit.
// The delays do not add up, or a heartbeat behind other bytes would be late enough to count as silence.
type slowHost struct {
	host.Host
	ctx   context.Context
	delay func() time.Duration
}

func (h slowHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(id, func(s network.Stream) {
		arrived, in := io.Pipe()
		go func() {
			_, err := io.Copy(h.line(in), s)
			in.CloseWithError(err)
		}()
		handler(slowStream{s, arrived, h.line(s)})
	})
}

type slowStream struct {
	network.Stream
	in  io.Reader
	out io.Writer
}

func (s slowStream) Read(p []byte) (int, error)  { return s.in.Read(p) }
func (s slowStream) Write(p []byte) (int, error) { return s.out.Write(p) }

// A delayLine passes on each write after the host's delay, which only ever rises.
type delayLine struct {
	slowHost
	to   io.Writer
	last chan struct{} // closed once the write before is passed on; nil until one is delayed
}

func (h slowHost) line(to io.Writer) io.Writer { return &delayLine{slowHost: h, to: to} }

func (l *delayLine) Write(p []byte) (int, error) {
	delay := l.delay()
	if delay == 0 {
		return l.to.Write(p)
	}
	data, before, done := slices.Clone(p), l.last, make(chan struct{})
	l.last = done
	go func() {
		defer close(done)
		due := sleep.For(l.ctx, delay)
		if before != nil {
			<-before
		}
		if due {
			_, _ = l.to.Write(data) // the circuit may have been given up
		}
	}()
	return len(p), nil
}

func TestFaultyRelayIsLeft(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]struct {
		delay time.Duration
		log   string
	}{
		"it stalls":           {time.Hour, "dropping a silent peer"},
		"it lets beats creep": {2200 * time.Millisecond, "leaving a slow relay"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCast(t, 4)
			var broken atomic.Bool
			faulty := c.start(0, c.members(4), Config{})
			service, err := relay.New(slowHost{faulty.host, t.Context(), func() time.Duration {
				if broken.Load() {
					return fault.delay
				}
				return 0
			}}, relay.WithInfiniteLimits())
			must(t, err)
			defer service.Close()
			a, b := c.start(2, c.members(4), dialOnly(faulty)), c.start(3, c.members(4), dialOnly(faulty))
			eventually(t, "a link through the faulty relay", relayedBy(a, b, faulty))
			correct := c.start(1, c.members(4), Config{Peers: faulty.at()})
			eventually(t, "a second relay", func() bool { return a.hasReserved(correct.self) && b.hasReserved(correct.self) })

			broken.Store(true)
			eventually(t, "a link through the correct relay", relayedBy(a, b, correct))
			if a.logs.count(fault.log)+b.logs.count(fault.log) == 0 {
				t.Errorf("neither end logged %q", fault.log)
			}
		})
	}
}

func TestRelayThatNeverAnswersIsPassedOver(t *testing.T) {
	t.Parallel()
	c := newCast(t, 4)
	faulty := c.start(0, c.members(4), Config{})
	faulty.host.SetStreamHandler(proto.ProtoIDv2Hop, func(s network.Stream) { _, _ = io.Copy(io.Discard, s) })
	a, b := c.start(2, c.members(4), dialOnly(faulty)), c.start(3, c.members(4), dialOnly(faulty))
	eventually(t, "both have asked it", func() bool { return a.state(b.self).attempts > 0 && b.state(a.self).attempts > 0 })
	start := time.Now()
	eventually(t, "a link through the correct relay", relayedBy(a, b, c.start(1, c.members(4), Config{Peers: faulty.at()})))
	if took := time.Since(start); took > client.DialTimeout/2 {
		t.Errorf("the link took %v, as if libp2p's own timeout applied", took)
	}
}

func TestOnlyMembersUseTheRelay(t *testing.T) {
	t.Parallel()
	c := newCast(t, 6)
	member, observer, guest, stranger := 2, 3, 4, 5
	roster := Roster{Members: c.ids[:3], Guests: c.ids[guest : guest+1]}
	hub := c.start(0, roster, Config{Observers: c.ids[observer : observer+1]})
	target := c.start(1, roster, dialOnly(hub))
	eventually(t, "the target has reserved", func() bool { return target.hasReserved(hub.self) })
	hosts := make(map[int]host.Host)
	for _, i := range []int{member, observer, guest} {
		hosts[i] = c.host(i)
		_, err := client.Reserve(t.Context(), hosts[i], hub.at()[0])
		reserved, connected := err == nil, askForCircuit(t, hosts[i], hub.self, target.self) != nil
		if reserved != (i == member) || connected != (i == member) {
			t.Errorf("the %s: reserved %v, connected %v", hub.Role(c.ids[i]), reserved, connected)
		}
	}
	if _, err := client.Reserve(t.Context(), c.host(stranger), hub.at()[0]); err == nil {
		t.Error("a stranger reserved")
	}

	var circuits [2]network.Stream
	for i := range circuits {
		eventually(t, "another circuit", func() bool {
			circuits[i] = askForCircuit(t, hosts[member], hub.self, target.self)
			return circuits[i] != nil
		})
	}
	must(t, circuits[0].SetReadDeadline(time.Now().Add(10*time.Second))) // before the target gives up on a handshake
	if _, err := io.Copy(io.Discard, circuits[0]); isTimeout(err) {
		t.Error("a member holds two circuits to another")
	}

	hub.SetRoster(Roster{Members: []peer.ID{hub.self, c.ids[member]}, Guests: c.ids[1:2]})
	if askForCircuit(t, hosts[member], hub.self, target.self) != nil {
		t.Error("a past member's reservation still works")
	}
}

func TestRelayEndsThePastMembersCircuits(t *testing.T) {
	t.Parallel()
	c := newCast(t, 3)
	hub := c.start(0, c.members(3), Config{})
	a, b := c.start(1, c.members(3), dialOnly(hub)), c.start(2, c.members(3), dialOnly(hub))
	eventually(t, "a relayed link", relayedBy(a, b, hub))
	hub.SetRoster(Roster{Members: c.ids[:2], Guests: c.ids[2:]})
	eventually(t, "only the guest's direct link is left", func() bool { return !a.connected(b.self) && hub.connected(b.self) })
	hub.SetRoster(c.members(3))
	eventually(t, "the link is back", relayedBy(a, b, hub))
}

func TestLimitedCircuitIsRefused(t *testing.T) {
	t.Parallel()
	c := newCast(t, 3)
	hub := c.start(0, c.members(3), Config{})
	service, err := relay.New(hub.host)
	must(t, err)
	defer service.Close()
	a, b := c.start(1, c.members(3), dialOnly(hub)), c.start(2, c.members(3), dialOnly(hub))
	eventually(t, "both have reserved", func() bool { return a.hasReserved(hub.self) && b.hasReserved(hub.self) })
	if err := a.dial(t.Context(), b.self, route{relayAt: time.Now()}); err == nil || len(b.host.Network().ConnsToPeer(a.self)) > 0 {
		t.Errorf("a circuit with limits was kept; the dial's error is %v", err)
	}
}

func TestEmbeddersHostUsesRelaysAndIsNone(t *testing.T) {
	t.Parallel()
	c := newCast(t, 3)
	hub := c.start(0, c.members(3), Config{})
	var nodes []testNode
	for i := 1; i < 3; i++ {
		h, err := libp2p.New(c.identity(i), libp2p.NoListenAddrs, libp2p.EnableRelay(), withoutMetrics)
		must(t, err)
		t.Cleanup(func() { must(t, h.Close()) })
		nodes = append(nodes, c.start(i, c.members(3), Config{Host: h, Peers: hub.at()}))
		if slices.Contains(h.Mux().Protocols(), proto.ProtoIDv2Hop) {
			t.Error("the embedder's host was made a relay")
		}
	}
	eventually(t, "a relayed link", relayedBy(nodes[0], nodes[1], hub))
}
