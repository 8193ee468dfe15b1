package p2p

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"slices"
	"testing"
	"testing/iotest"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	circuitpb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/util"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/time/rate"
)

// closedCircuit is a relayed connection that has ended, so no address that comes over it is dialled.
type closedCircuit struct {
	network.Conn
	from peer.ID
}

func (c closedCircuit) RemotePeer() peer.ID { return c.from }
func (closedCircuit) IsClosed() bool        { return true }

func (c closedCircuit) RemoteMultiaddr() multiaddr.Multiaddr {
	return multiaddr.StringCast("/ip4/192.0.2.1/tcp/1/p2p/" + c.from.String() + "/p2p-circuit")
}

// A tape is a stream that reads from one buffer and writes to another.
type tape struct {
	network.Stream
	from         peer.ID
	in           io.Reader
	out          bytes.Buffer
	lastDeadline time.Time
}

func (t *tape) Read(p []byte) (int, error)        { return t.in.Read(p) }
func (t *tape) Write(p []byte) (int, error)       { return t.out.Write(p) }
func (t *tape) Conn() network.Conn                { return closedCircuit{from: t.from} }
func (*tape) Close() error                        { return nil }
func (*tape) Reset() error                        { return nil }
func (*tape) SetDeadline(time.Time) error         { return nil }
func (t *tape) SetReadDeadline(d time.Time) error { t.lastDeadline = d; return nil }

// A bench is a member of three, which is not started, and is handed bytes as if from the second.
type bench struct {
	testNode
	ids []peer.ID // the last is a stranger's
}

func newBench(f *testing.F) bench {
	c := newCast(f, 4)
	return bench{c.build(0, c.members(3), Config{}), c.ids}
}

func (b bench) tape(data []byte) *tape { return &tape{from: b.ids[1], in: bytes.NewReader(data)} }

func FuzzOffer(f *testing.F) {
	b := newBench(f)
	f.Add([]byte(`["/ip4/192.0.2.2/udp/1/quic-v1","/ip6/2001:db8::1/tcp/1","/dns4/a.invalid/tcp/1","/ip4/127.0.0.1/tcp/1"]`))
	f.Add([]byte(`[null,"/p2p-circuit"] and more`))
	f.Add(slices.Concat([]byte("["), bytes.Repeat([]byte(`"/tcp/1",`), maxAddresses), []byte(`"/tcp/2"]`)))
	f.Fuzz(func(t *testing.T, data []byte) {
		theirs, err := b.swapAddresses(b.tape(data))
		if len(theirs) > maxAddresses || slices.ContainsFunc(theirs, func(addr multiaddr.Multiaddr) bool {
			return len(addr) == 0 || len(addr.Bytes()) > maxAddressBytes || isCircuit(addr) || manet.IsIPLoopback(addr)
		}) {
			t.Fatalf("it would probe %v", theirs)
		}
		delete(b.peers, b.ids[1])
		s := b.tape(data)
		b.answerOffer(s)
		b.tasks.Wait()
		if tried := b.state(b.ids[1]).punch.pause > 0; tried != (err == nil) || !json.Valid(s.out.Bytes()) {
			t.Fatalf("it answered %q; tried: %v, with the error %v", &s.out, tried, err)
		}
	})
}

func FuzzRelayRequest(f *testing.F) {
	b := newBench(f)
	for _, request := range []*circuitpb.HopMessage{
		{Type: circuitpb.HopMessage_RESERVE.Enum()},
		{Type: circuitpb.HopMessage_CONNECT.Enum(), Peer: util.PeerInfoToPeerV2(peer.AddrInfo{ID: b.ids[2], Addrs: addrs(loopbackTCP)})},
		{Type: circuitpb.HopMessage_CONNECT.Enum(), Peer: util.PeerInfoToPeerV2(peer.AddrInfo{ID: b.ids[3]})},
	} {
		var data bytes.Buffer
		must(f, util.NewDelimitedWriter(&data).WriteMsg(request))
		f.Add(append(data.Bytes(), "carried"...))
	}
	b.lookupLimiter(b.ids[1]).SetLimit(rate.Inf)
	f.Fuzz(func(t *testing.T, data []byte) {
		var relayed []byte
		passed := b.serveRelay(b.tape(data), func(s network.Stream) { relayed, _ = io.ReadAll(s) }) // a tape cannot fail
		var request circuitpb.HopMessage
		allowed := util.NewDelimitedReader(bytes.NewReader(data), maxRequestBytes).ReadMsg(&request) == nil &&
			(request.GetType() != circuitpb.HopMessage_CONNECT || slices.Contains(b.ids[:3], peer.ID(request.GetPeer().GetId())))
		if passed != allowed || passed && !bytes.Equal(relayed, data) {
			t.Fatalf("passed: %v, want %v; the relay read %q", passed, allowed, relayed)
		}
		for to, c := range b.state(b.ids[1]).circuits {
			if c.opening || !b.amongMembers(to) {
				t.Fatalf("it keeps the circuit %+v to %v", c, to)
			}
		}
	})
}

// A tapeHost is connected to one peer, and opens the same stream each time.
type tapeHost struct {
	host.Host
	linked peer.ID
	stream *tape
}

type oneLink struct {
	network.Network
	linked peer.ID
}

func (h tapeHost) Network() network.Network { return oneLink{h.Host.Network(), h.linked} }

func (h tapeHost) NewStream(context.Context, peer.ID, ...protocol.ID) (network.Stream, error) {
	return h.stream, nil
}

func (n oneLink) Connectedness(p peer.ID) network.Connectedness {
	if p == n.linked {
		return network.Connected
	}
	return network.NotConnected
}

// impatient returns a network on another host, for which every wait is over.
func (b bench) impatient(h tapeHost) *Network {
	h.Host = b.host
	n := newNetwork(Config{Host: h, Logger: b.log}, b.self)
	n.view.Store(b.view.Load())
	n.cancel()
	return n
}

func FuzzSighting(f *testing.F) {
	b := newBench(f)
	f.Add([]byte(b.ids[3]))
	f.Add([]byte(b.ids[2]))
	f.Add(bytes.Repeat([]byte(b.ids[3]), 3))
	f.Fuzz(func(t *testing.T, data []byte) {
		n, s := b.impatient(tapeHost{linked: b.ids[3]}), b.tape(data)
		n.answerSighting(s)
		if seen := s.out.Len() == 1; seen != (peer.ID(data) == b.ids[3]) || len(n.lookout.watches)+len(n.peers) > 0 {
			t.Fatalf("it answered %q, and keeps %d watches and %d peers", &s.out, len(n.lookout.watches), len(n.peers))
		}
	})
}

func FuzzRulesAnswer(f *testing.F) {
	b := newBench(f)
	own := b.tape(nil)
	answerRules(own)
	f.Add(own.out.Bytes())
	f.Add([]byte{})
	f.Add([]byte{0, rulesEdition})
	f.Fuzz(func(t *testing.T, data []byte) {
		follows := b.impatient(tapeHost{stream: b.tape(data)}).askForRules(t.Context(), b.ids[1])
		if follows != (len(data) > 0 && data[0] >= rulesEdition) {
			t.Fatalf("can follow the rules: %v", follows)
		}
	})
}

func FuzzHeartbeats(f *testing.F) {
	b := newBench(f)
	f.Add([]byte{1, 1, 0})
	f.Add([]byte{2, 255})
	f.Fuzz(func(t *testing.T, beats []byte) {
		s, began := b.tape(beats), time.Now()
		s.in = iotest.OneByteReader(s.in) // several at once would make it pause
		b.watchHeartbeats(s)
		if s.lastDeadline.Sub(began) < time.Second || time.Until(s.lastDeadline) > 2*maxSlack*time.Second {
			t.Fatalf("it would wait %v for the next", time.Until(s.lastDeadline))
		}
	})
}
