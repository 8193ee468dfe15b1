package gossip

import (
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
)

// Push queues a batch for a connected peer. It never blocks, and may be lost.
func (s *Service) Push(to peer.ID, b *chain.Batch) {
	l := s.linkTo(to)
	if l == nil || !s.admitted(to) {
		return
	}
	if s.Tap.Push != nil {
		if b = s.Tap.Push(to, b); b == nil {
			return
		}
	}
	l.batches.put(b.Encode(), b.ID(), 2*s.limits.Load().BlockBytes)
}

func batchLimit(l chain.Limits) int { return l.BatchBytes }

func (s *Service) readBatches(l *link, stream network.Stream) error {
	return s.readFrames(l, stream, batchLimit, func() { s.Handler.Arriving(l.id) }, s.takeBatch)
}

func (s *Service) takeBatch(l *link, frame []byte) error {
	b, err := chain.ParseBatch(frame)
	if err != nil {
		return err
	}
	added := false
	if b.Size() <= s.limits.Load().BatchBytes { // as with frames, the sender may have other rules
		if added, err = s.Handler.AddBatch(l.id, b); err != nil {
			return err
		}
	}
	if !added {
		l.charge(directBudget, 1+batchUnits(b))
		return nil
	}
	s.EarnForBatch(b)
	l.charge(directBudget, 1)
	return nil
}
