package gossip

import (
	"bufio"
	"errors"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

func controlLimit(l chain.Limits) int {
	return maxControlBytes + l.PayloadBytes + l.BlockBatches*len(chain.Hash{})
}

// Send queues a message for a connected peer. It never blocks, and may be lost.
func (s *Service) Send(to peer.ID, m Message) {
	l := s.linkTo(to)
	if l == nil || !s.admitted(to) {
		return
	}
	if s.Tap.Send != nil {
		m = s.Tap.Send(to, m)
	}
	s.send(l, &control{Message: m})
}

func (s *Service) send(l *link, c *control) {
	if frame, limit := c.encode(), controlLimit(*s.limits.Load()); len(frame) > 0 && len(frame) <= limit {
		l.control.put(frame, chain.Hash{}, 4*limit)
	}
}

// readFrames hands each frame to take, whose error is the peer's fault. One that is too
// long is passed over if any rules would allow it: the peer may be in another epoch.
func (s *Service) readFrames(l *link, stream network.Stream, limit func(chain.Limits) int, arriving func(), take func(*link, []byte) error) error {
	r := bufio.NewReader(stream)
	for s.admitted(l.id) {
		length, err := readLength(r, limit(chain.MaxLimits()))
		if errors.Is(err, errFrameTooLong) {
			s.Penalise(l.id, err)
		}
		if err != nil {
			return err
		}
		if length > limit(*s.limits.Load()) {
			if _, err := r.Discard(length); err != nil {
				return err
			}
			l.charge(directBudget, 1+byteUnits(length))
			continue
		}
		frame, err := readInParts(r, length, arriving)
		if err != nil {
			return err
		}
		if err := take(l, frame); err != nil {
			s.Penalise(l.id, err)
			return err
		}
	}
	return errors.New("the peer is no longer admitted")
}

func (s *Service) readControl(l *link, stream network.Stream) error {
	return s.readFrames(l, stream, controlLimit, nil, s.takeControl)
}

func (s *Service) takeControl(l *link, frame []byte) error {
	m, err := parseControl(frame)
	if err != nil {
		return err
	}
	l.charge(directBudget, 1+4*byteUnits(len(frame))+m.cost())
	s.checkInstance(l, m)
	if s.amongMembers(l.id) && !m.Recalled {
		if err := s.takeContent(l, &m.Message); err != nil {
			return err
		}
	}
	served := s.Handler.Receive(l.id, &m.Message)
	l.charge(directBudget, float64(served.Items)*servedCosts+byteUnits(served.Bytes))
	return nil
}

// takeContent checks a message's votes, and passes them on with its bodies.
func (s *Service) takeContent(l *link, m *Message) error {
	for _, v := range m.Votes {
		_, checked, err := s.deliver(l.id, wire.Direct, Ballot{Vote: v})
		if err != nil {
			return err
		}
		if checked {
			l.charge(directBudget, 1)
		}
	}
	for _, body := range m.Bodies {
		s.Handler.AddBody(body)
	}
	return nil
}

// checkInstance notices two running copies of one member. A restart changes the
// instance once; only a second copy changes it back.
func (s *Service) checkInstance(l *link, m *control) {
	if m.twin && s.isMember(l.id) {
		s.Handler.Twin(s.host.ID())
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
		s.Handler.Twin(l.id)
		s.send(l, &control{twin: true})
	}
}
