package gossip

import (
	"context"
	"errors"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// meshHost is the host as gossipsub sees it. Gossipsub has no rate limit and leaves
// its streams open when it stops; this adds the meter, the counters and the reset.
type meshHost struct {
	host.Host
	s *Service
}

func (h meshHost) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	h.Host.SetStreamHandler(id, func(stream network.Stream) {
		remote := stream.Conn().RemotePeer()
		if !h.s.admitted(remote) || !h.s.enter() {
			_ = stream.Reset()
			return
		}
		defer h.s.tasks.Done()
		defer context.AfterFunc(h.s.ctx, func() { _ = stream.Reset() })()
		handler(&meteredStream{countedStream{stream, &h.s.counters}, h.s, h.s.meterOf(remote)})
	})
}

func (h meshHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	stream, err := h.Host.NewStream(network.WithNoDial(ctx, "p2p does the dialling"), id, protocols...)
	if err != nil {
		return nil, err
	}
	return countedStream{stream, &h.s.counters}, nil
}

// meteredStream is read no faster than its peer's meter allows.
type meteredStream struct {
	countedStream
	s     *Service
	meter *meter
}

func (m *meteredStream) Read(p []byte) (int, error) {
	n, err := m.countedStream.Read(p)
	// A read costs a little even if inspect never sees it, as with empty RPCs.
	m.s.charge(m.s.ctx, m.meter, 0.05+byteUnits(n))
	return n, err
}

// inspect charges for an RPC, duplicates and control messages included. It runs on
// gossipsub's event loop, so the waiting is left to the stream's reader.
func (s *Service) inspect(from peer.ID, rpc *pubsub.RPC) error {
	if !s.admitted(from) {
		return errors.New("the peer is not admitted")
	}
	s.spend(s.meterOf(from), float64(max(1, len(rpc.Publish))))
	return nil
}
