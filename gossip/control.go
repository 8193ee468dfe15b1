package gossip

import (
	"bufio"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
)

func (s *Service) controlLimit() int {
	return maxControlBytes + s.Limits.PayloadBytes + s.Limits.BlockBatches*len(chain.Hash{})
}

// Send queues a message for a connected peer. It never blocks, and may be lost.
func (s *Service) Send(to peer.ID, m Message) {
	if l := s.linkTo(to); l != nil {
		s.send(l, m)
	}
}

func (s *Service) send(l *link, m Message) {
	if s.Tap.Send != nil {
		m = s.Tap.Send(l.id, m)
	}
	if frame := m.encode(); len(frame) > 0 && len(frame) <= s.controlLimit() {
		l.control.put(frame, chain.Hash{})
	}
}

func (s *Service) sendTip(l *link) { s.send(l, Message{Tip: new(s.Local.Tip())}) }

func (s *Service) sendVotes(l *link, votes []*chain.Verified) {
	for chunk := range slices.Chunk(votes, maxVotesInFrame) {
		s.send(l, Message{Votes: plain(chunk)})
	}
}

func plain(verified []*chain.Verified) []chain.Vote {
	votes := make([]chain.Vote, len(verified))
	for i, v := range verified {
		votes[i] = v.Vote()
	}
	return votes
}

// readFrames hands each frame to take, whose error is the peer's fault.
func (s *Service) readFrames(l *link, stream network.Stream, limit int, take func(*link, []byte) error) error {
	r := bufio.NewReader(stream)
	for s.admitted(l.id) {
		frame, err := readFrame(r, limit)
		if err != nil && !errors.Is(err, errFrameTooLong) {
			return err
		}
		if err == nil {
			err = take(l, frame)
		}
		if err != nil {
			s.penalise(l.id, err)
			return err
		}
	}
	return errors.New("the peer is no longer admitted")
}

func (s *Service) readControl(l *link, stream network.Stream) error {
	return s.readFrames(l, stream, s.controlLimit(), s.takeControl)
}

func (s *Service) takeControl(l *link, frame []byte) error {
	m, err := parseMessage(frame)
	if err != nil {
		return err
	}
	l.charge(directBudget, 1+4*byteUnits(len(frame))+m.cost())
	s.checkInstance(l, m)
	if m.Tip != nil {
		s.takeTip(l, *m.Tip)
	}
	if !s.amongMembers(l.id) {
		return nil
	}
	switch {
	case m.Recall:
		// The tip is read last, so that it covers any vote that is no longer held.
		votes := s.Local.VotesOf(l.id)
		s.send(l, Message{Recalled: true, Votes: plain(votes[:min(len(votes), maxVotesInFrame)]), Tip: new(s.Local.Tip())})
		l.charge(directBudget, float64(len(votes))*servedCosts)
	case m.Recalled && m.Tip != nil:
		s.Local.Recalled(l.id, m.Tip.Height, m.Votes)
		return nil
	}
	if err := s.takeRepair(l, m); err != nil {
		return err
	}
	s.pull(l, m.Haves)
	s.answerWant(l, m.Want)
	if m.Summary != nil {
		s.answerSummary(l, m.Summary)
	}
	return nil
}

// Recall asks a member for its tip, and for this node's votes that it holds.
func (s *Service) Recall(member peer.ID) { s.Send(member, Message{Recall: true}) }

// checkInstance notices two running copies of one member. A restart changes the
// instance once; only a second copy changes it back.
func (s *Service) checkInstance(l *link, m *Message) {
	if m.twin && s.isMember(l.id) {
		s.Local.Twin(s.host.ID())
	}
	if m.instance == 0 {
		return
	}
	l.mu.Lock()
	back := m.instance == l.instances[1]
	if m.instance != l.instances[0] {
		l.instances = [2]uint64{m.instance, l.instances[0]}
	}
	l.mu.Unlock()
	if back && s.isMember(l.id) {
		s.Local.Twin(l.id)
		s.send(l, Message{twin: true})
	}
}
