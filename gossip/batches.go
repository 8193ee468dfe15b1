package gossip

import (
	"fmt"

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
	l.batches.put(b.Encode(), b.ID())
}

func (s *Service) readBatches(l *link, stream network.Stream) error {
	return s.readFrames(l, stream, s.Limits.BatchBytes, func() { s.Local.Arriving(l.id) }, s.takeBatch)
}

func (s *Service) takeBatch(l *link, frame []byte) error {
	b, err := chain.ParseBatch(frame)
	if err != nil {
		return err
	}
	if b.Size() > s.Limits.BatchBytes {
		return fmt.Errorf("a batch has %d bytes, and the limit is %d", b.Size(), s.Limits.BatchBytes)
	}
	added, err := s.Local.AddBatch(l.id, b)
	if err != nil {
		return err
	}
	if !added {
		l.charge(directBudget, 1+batchUnits(b))
		return nil
	}
	s.EarnForBatch(b)
	l.charge(directBudget, 1)
	return nil
}
