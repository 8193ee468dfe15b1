package gossip

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Progress tells the service that the node's height has moved on a little, and
// whether the node now waits for more. Repair starts when a wait grows unusual.
func (s *Service) Progress(waiting bool, members int) { s.pacer.progress(waiting, members, time.Now()) }

// Pace returns how long the longer gaps between votes have lately been.
func (s *Service) Pace() time.Duration { return s.pacer.pace() }

// repairLoop swaps summaries with one member after another while the node waits.
func (s *Service) repairLoop() {
	var turns []*link
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.pacer.wake:
		case <-timer.C:
		}
		due, next, waiting := s.pacer.poll(time.Now())
		if waiting {
			timer.Reset(next)
		}
		if !due {
			continue
		}
		if len(turns) == 0 {
			turns = s.linksWhere(s.amongMembers)
		}
		if len(turns) > 0 {
			s.counters.repairs.Add(1)
			s.sendSummary(turns[0], false)
			turns = turns[1:]
		}
	}
}

func (s *Service) sendSummary(l *link, reply bool) {
	summary, want := s.Local.Summary()
	summary.reply = reply
	s.send(l, Message{Tip: new(s.Local.Tip()), Summary: &summary, Want: want})
}

// answerSummary sends what the peer lacks, and asks for the same in return.
func (s *Service) answerSummary(l *link, theirs *Summary) {
	votes, batches := s.Local.Lacking(theirs, max(maxRepairBatches, s.Limits.BatchBytes))
	votes = votes[:min(len(votes), maxRepairVotes)]
	s.sendVotes(l, votes)
	served := 0
	for _, b := range batches {
		s.push(l, b)
		served += b.Size()
	}
	if !theirs.reply {
		s.sendSummary(l, true)
	}
	l.charge(directBudget, float64(len(votes)+len(batches))*servedCosts+byteUnits(served))
}

func (s *Service) takeRepair(l *link, m *Message) error {
	for _, v := range m.Votes {
		// The pacer must know before the vote counts as progress.
		if s.Local.Verifier(&v) != nil {
			s.pacer.helped()
		}
		_, checked, err := s.deliver(l.id, Ballot{Vote: v})
		if err != nil {
			return err
		}
		if checked {
			l.charge(directBudget, 1)
		}
	}
	for _, body := range m.Bodies {
		s.Local.AddBody(body)
	}
	return nil
}

// idleLoop does what is due even when nothing happens: a node may have missed a
// whole height, and have no reason to wait.
func (s *Service) idleLoop() {
	for sleep(s.ctx, idleTips) {
		s.checkSubscriptions()
		if links := s.linksWhere(s.admitted); len(links) > 0 {
			s.sendTip(links[0])
		}
	}
}

// Committed tells those who hear no votes that a block is on disk. After a change
// of members, that may be anyone.
func (s *Service) Committed(newSet bool) {
	votes := float64(blockEarns)
	if !s.Network.FullMesh() {
		votes *= float64(s.pacer.size()) // a neighbour relays everyone's
	}
	s.earned.add(gossipBudget, votes)
	s.earned.add(directBudget, blockEarns)
	s.earned.add(syncBudget, streamCosts+2*servedCosts) // a follower asks for each block
	s.earned.add(streamBudget, 2)
	for _, l := range s.linksWhere(func(id peer.ID) bool { return s.admitted(id) && (newSet || !s.isMember(id)) }) {
		s.sendTip(l)
	}
}
