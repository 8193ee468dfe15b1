package p2p

import (
	"bytes"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	circuitpb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/util"
)

// A member on its own host is a relay: it carries circuits between members that cannot dial each other.
// The two ends run their own handshake inside a circuit, so the relay can neither read nor forge.
const (
	// maxCircuits, for each member, is a full mesh and room for those that are being replaced.
	maxCircuits     = 48
	circuitBuffer   = 32 << 10 // in each direction
	maxRequestBytes = 4 << 10
	reservationTTL  = time.Hour
)

// circuit is the last one that a member asked this node for, to one other member.
type circuit struct {
	stream  network.Stream
	opening bool
}

// newRelay starts libp2p's relay with no limit on time or bytes.
func newRelay(n *Network) (*relay.Relay, error) {
	return relay.New(relayHost{circuitHost{n.host, n}}, relay.WithResources(relay.Resources{
		Limit:          nil,
		MaxCircuits:    maxCircuits,
		BufferSize:     circuitBuffer,
		ReservationTTL: reservationTTL,
		// Only members reserve, once each, and any number may share an address.
		MaxReservations: maxConns, MaxReservationsPerIP: maxConns, MaxReservationsPerASN: maxConns,
	}))
}

// relayHost is the host as the relay sees it.
type relayHost struct{ circuitHost }

// SetStreamHandler screens each request. The library's own filter is not shown the stream, and so could
// not keep one member from using up the circuits of another.
func (h relayHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.n.handle(id, Member, func(s network.Stream) {
		if !h.n.serveRelay(s, handler) {
			_ = s.Reset()
		}
	})
}

// serveRelay reports whether it passed a request on to the relay.
func (n *Network) serveRelay(s network.Stream, handler network.StreamHandler) bool {
	from := s.Conn().RemotePeer()
	if !n.amongMembers(from) || !n.lookupLimiter(from).Allow() ||
		s.SetReadDeadline(time.Now().Add(n.view.Load().timeout())) != nil {
		return false
	}
	var request circuitpb.HopMessage
	var read bytes.Buffer
	reader := util.NewDelimitedReader(io.TeeReader(s, &read), maxRequestBytes)
	defer reader.Close()
	if reader.ReadMsg(&request) != nil {
		return false
	}
	if request.GetType() == circuitpb.HopMessage_CONNECT {
		to, err := util.PeerToPeerInfoV2(request.GetPeer())
		if err != nil || !n.amongMembers(to.ID) {
			return false
		}
		opened, ok := n.replaceCircuit(s, to.ID)
		if !ok {
			return false
		}
		defer opened()
	}
	handler(rewoundStream{s, io.MultiReader(&read, s)})
	return true
}

// replaceCircuit ends the asker's last circuit to a member, or refuses if that one is still being opened.
func (n *Network) replaceCircuit(s network.Stream, to peer.ID) (opened func(), ok bool) {
	n.mu.Lock()
	state := n.stateOf(s.Conn().RemotePeer())
	old := state.circuits[to]
	if !old.opening {
		state.circuits[to] = circuit{stream: s, opening: true}
	}
	n.mu.Unlock()
	if old.opening {
		return nil, false
	}
	if old.stream != nil {
		_ = old.stream.Reset()
	}
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		state.circuits[to] = circuit{stream: s}
	}, true
}

// rewoundStream yields again what was read from it.
type rewoundStream struct {
	network.Stream
	reader io.Reader
}

func (s rewoundStream) Read(p []byte) (int, error) { return s.reader.Read(p) }

// circuitsOn returns the streams by which connections carry circuits, for this node or through it.
func circuitsOn(conns []network.Conn) (streams []network.Stream) {
	for _, conn := range conns {
		streams = append(streams, conn.GetStreams()...)
	}
	return slices.DeleteFunc(streams, func(s network.Stream) bool {
		return s.Protocol() != proto.ProtoIDv2Hop && s.Protocol() != proto.ProtoIDv2Stop
	})
}
