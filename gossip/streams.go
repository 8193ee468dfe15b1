package gossip

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// inbound is a peer's streams of one kind. The newest displaces the one before it, and
// is served once that one's handler has returned, so only one holds a frame at a time.
type inbound struct {
	turn     chan struct{}
	displace context.CancelFunc
}

// claim returns the context of a new stream, and the turn that it must wait for.
func (l *link) claim(kind streamKind) (context.Context, context.CancelFunc, chan struct{}) {
	ctx, cancel := context.WithCancel(l.ctx)
	l.mu.Lock()
	defer l.mu.Unlock()
	in := l.inbound[kind]
	if in == nil {
		in = &inbound{turn: make(chan struct{}, 1)}
		l.inbound[kind] = in
	} else {
		in.displace()
	}
	in.displace = cancel
	return ctx, cancel, in.turn
}

// mayOpen decides on a stream that a peer has opened. Opening cannot be slowed as
// reading can, so a peer that overdoes it is banned.
func (s *Service) mayOpen(id peer.ID) bool {
	if !s.admitted(id) {
		return false
	}
	if s.accountOf(id).meters[streamBudget].spend(1, time.Now()) > 0 {
		s.Penalise(id, errors.New("it opens streams far faster than any node needs to"))
		return false
	}
	return true
}

// handle serves a kind of stream: for admitted peers, and one at a time for each.
func (s *Service) handle(kind streamKind, b budget, serve func(*link, network.Stream) error) {
	s.host.SetStreamHandler(s.protocol(kind), func(stream network.Stream) {
		id := stream.Conn().RemotePeer()
		l := s.connected(id)
		if l == nil || !s.mayOpen(id) || !s.enter() {
			_ = stream.Reset()
			return
		}
		defer s.tasks.Done()
		ctx, cancel, turn := l.claim(kind)
		defer cancel()
		defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
		select {
		case turn <- struct{}{}:
			defer func() { <-turn }()
		case <-ctx.Done():
			_ = stream.Reset()
			return
		}
		l.charge(b, streamCosts)
		if err := serve(l, countedStream{stream, &s.counters}); err != nil {
			s.Logger.Debug("a stream ended", "peer", l.id, "stream", kind, "error", err)
			_ = stream.Reset()
			return
		}
		_ = stream.Close()
	})
}

// open opens a stream on an existing connection. It is reset when ctx ends, or by
// the function returned.
func (s *Service) open(ctx context.Context, id peer.ID, kind streamKind) (network.Stream, func(), error) {
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "p2p does the dialling"), openTimeout)
	defer cancel()
	stream, err := s.host.NewStream(opening, id, s.protocol(kind))
	if err != nil {
		return nil, nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	return countedStream{stream, &s.counters}, func() { stop(); _ = stream.Reset() }, nil
}
