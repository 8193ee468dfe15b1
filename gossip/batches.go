package gossip

import (
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
)

// Offer spreads one of the node's own batches: pushed where all members are linked,
// and otherwise announced from neighbour to neighbour, and pulled.
func (s *Service) Offer(b *chain.Batch) {
	s.earnFor(b)
	if !s.Network.FullMesh() {
		s.earned.add(directBudget, relayEarns)
		s.announce(b, "")
		return
	}
	for _, l := range s.linksWhere(s.amongMembers) {
		s.push(l, b)
	}
}

// earnFor lets each peer fetch a new batch once, or send it again, and sync it.
func (s *Service) earnFor(b *chain.Batch) {
	s.earned.add(directBudget, batchUnits(b))
	s.earned.add(syncBudget, byteUnits(b.Size())/syncDiscount)
}

// HandOver gives the batches of a node that is no longer a member to one who is.
func (s *Service) HandOver(batches []*chain.Batch) {
	if members := s.linksWhere(s.isMember); len(members) > 0 {
		for _, b := range batches {
			s.push(members[0], b)
		}
	}
}

func (s *Service) push(l *link, b *chain.Batch) {
	if s.Tap.Push != nil {
		if b = s.Tap.Push(l.id, b); b == nil {
			return
		}
	}
	l.batches.put(b.Encode(), b.ID())
}

func (s *Service) announce(b *chain.Batch, except peer.ID) {
	for _, l := range s.linksWhere(s.amongMembers) {
		if l.id != except {
			s.send(l, Message{Haves: []Have{{b.Origin(), b.Sequence(), b.ID()}}})
		}
	}
}

// pull asks the first neighbour that announces a batch. If that one fails, repair steps in.
func (s *Service) pull(l *link, haves []Have) {
	haves = slices.DeleteFunc(haves, func(h Have) bool { return !s.Local.LacksBatch(h) })
	if len(haves) == 0 {
		return
	}
	var want Want
	s.mu.Lock()
	if len(s.asked) >= maxAskedBatches {
		clear(s.asked)
	}
	for _, h := range haves {
		if !s.asked[h.ID] {
			s.asked[h.ID], want.Batches = true, append(want.Batches, h.ID)
		}
	}
	s.mu.Unlock()
	s.send(l, Message{Want: want})
}

// answerWant sends at most a block's worth, so that fetching a proposal that is past
// the limit stops there.
func (s *Service) answerWant(l *link, w Want) {
	if len(w.Bodies)+len(w.Batches) == 0 {
		return
	}
	bodies, batches := s.Local.Lookup(w)
	served := 0
	for _, body := range bodies {
		if served <= s.Limits.BlockBytes {
			s.send(l, Message{Bodies: []chain.Body{body}})
			served += bytesPerUnit + len(body.Payload) + len(body.Batches)*len(chain.Hash{})
		}
	}
	for _, b := range batches {
		if served <= s.Limits.BlockBytes {
			s.push(l, b)
			served += b.Size()
		}
	}
	l.charge(directBudget, float64(len(batches))*servedCosts+byteUnits(served))
}

func (s *Service) readBatches(l *link, stream network.Stream) error {
	return s.readFrames(l, stream, s.Limits.BatchBytes, s.takeBatch)
}

func (s *Service) takeBatch(l *link, frame []byte) error {
	b, err := chain.ParseBatch(frame)
	if err != nil {
		return err
	}
	if b.Size() > s.Limits.BatchBytes {
		return fmt.Errorf("a batch has %d bytes, and the limit is %d", b.Size(), s.Limits.BatchBytes)
	}
	added := false
	if s.amongMembers(l.id) {
		if added, err = s.Local.AddBatch(b); err != nil {
			return err
		}
	} else {
		s.Local.Adopt(l.id, b)
	}
	if !added {
		l.charge(directBudget, 1+batchUnits(b))
		return nil
	}
	s.earnFor(b)
	if !s.Network.FullMesh() {
		s.earned.add(directBudget, relayEarns)
		s.announce(b, l.id)
	}
	l.charge(directBudget, 1)
	return nil
}
