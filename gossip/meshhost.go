package gossip

import (
	"context"
	"errors"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/connmgr"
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
		if !h.s.mayOpen(remote) || !h.s.enter() {
			_ = stream.Reset()
			return
		}
		defer h.s.tasks.Done()
		defer context.AfterFunc(h.s.ctx, func() { _ = stream.Reset() })()
		handler(&meteredStream{countedStream{stream, &h.s.counters}, h.s, h.s.accountOf(remote).meters[gossipBudget]})
	})
}

func (h meshHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	stream, err := h.Host.NewStream(network.WithNoDial(ctx, "p2p does the dialling"), id, protocols...)
	if err != nil {
		return nil, err
	}
	return &coarseStream{countedStream: countedStream{stream, &h.s.counters}}, nil
}

// coarseStream moves its write deadline once a second at most. Gossipsub puts it half a
// minute ahead for every message, and each time costs a new timer.
type coarseStream struct {
	countedStream
	deadline time.Time
}

func (c *coarseStream) SetWriteDeadline(deadline time.Time) error {
	if later := deadline.Sub(c.deadline); later >= 0 && later < time.Second {
		return nil
	}
	c.deadline = deadline
	return c.countedStream.SetWriteDeadline(deadline)
}

// ConnManager keeps gossipsub's tags, which would outlast it, off an embedder's host.
func (meshHost) ConnManager() connmgr.ConnManager { return untagged{} }

// untagged offers decaying tags that do nothing. Without any, gossipsub logs a warning
// for each vote that it relays.
type untagged struct{ connmgr.NullConnMgr }

func (untagged) RegisterDecayingTag(string, time.Duration, connmgr.DecayFn, connmgr.BumpFn) (connmgr.DecayingTag, error) {
	return noTag{}, nil
}

type noTag struct{}

func (noTag) Name() string            { return "" }
func (noTag) Interval() time.Duration { return 0 }
func (noTag) Bump(peer.ID, int) error { return nil }
func (noTag) Remove(peer.ID) error    { return nil }
func (noTag) Close() error            { return nil }

// meteredStream is read no faster than its peer's meter allows.
type meteredStream struct {
	countedStream
	s     *Service
	meter *meter
}

func (m *meteredStream) Read(p []byte) (int, error) {
	n, err := m.countedStream.Read(p)
	// A read costs a little even if inspect never sees it, as with empty RPCs.
	m.meter.charge(m.s.ctx, itemCosts+byteUnits(n))
	return n, err
}

// inspect charges for an RPC, duplicates and control messages included, and strips it of
// what gossipsub should not see. It runs on gossipsub's event loop, so the waiting is
// left to the stream's reader.
func (s *Service) inspect(from peer.ID, rpc *pubsub.RPC) error {
	s.accountOf(from).meters[gossipBudget].spend(rpcCost(rpc), time.Now())
	if !s.admitted(from) {
		return errors.New("the peer is not admitted")
	}
	// The score does not shut out a peer that refuses this node's own stream, and its
	// copy of a vote would be remembered as seen.
	if !s.amongMembers(from) {
		rpc.Publish, rpc.Control = nil, nil
	}
	for _, m := range rpc.Publish {
		m.ProtoReflect().SetUnknown(nil) // padding, which would be relayed
	}
	for _, have := range rpc.GetControl().GetIhave() {
		if slices.ContainsFunc(have.MessageIDs, func(id string) bool { return len(id) != messageIDBytes }) {
			return errors.New("it announces an id of the wrong length") // which would be queued in a request
		}
	}
	return nil
}

func rpcCost(rpc *pubsub.RPC) float64 {
	c := rpc.GetControl()
	items := len(rpc.Subscriptions) + len(c.GetIhave()) + len(c.GetIwant()) + len(c.GetIdontwant()) + len(c.GetGraft()) + len(c.GetPrune())
	for _, have := range c.GetIhave() {
		items += len(have.MessageIDs)
	}
	for _, want := range c.GetIwant() {
		items += len(want.MessageIDs)
	}
	for _, unwanted := range c.GetIdontwant() {
		items += len(unwanted.MessageIDs)
	}
	for _, prune := range c.GetPrune() {
		items += len(prune.Peers)
	}
	return float64(max(1, len(rpc.Publish))) + float64(items)*itemCosts
}
