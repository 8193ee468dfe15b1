package replica

import (
	"cmp"
	"slices"
	"time"
)

// claimed returns the highest tip that more than a third of the peers claim.
func (s *syncer) claimed() uint64 {
	claims := make([]uint64, 0, len(s.peers.linked))
	for _, p := range s.peers.linked {
		if p.tip != nil {
			claims = append(claims, p.tip.Height)
		}
	}
	if slices.Sort(claims); len(claims) == 0 {
		return 0
	}
	return claims[len(claims)-1-len(claims)/3]
}

// noteTarget keeps the target to what is claimed, so that a false tip does not leave the
// node "catching up".
func (s *syncer) noteTarget(next uint64) {
	claimed := s.claimed()
	if claimed < next {
		s.behindSince = time.Time{}
	} else if s.behindSince.IsZero() {
		s.behindSince = s.out.now
	}
	s.target = min(s.target, claimed)
	if s.target < next || len(s.fetches)+len(s.held) == 0 {
		s.target = 0
	} else {
		s.behindAt = s.out.now
	}
}

// lately reports whether the node has just been catching up. One that is far from the
// others, on a quick chain, does so again and again.
func (s *syncer) lately() bool { return s.out.now.Sub(s.behindAt) < 2*spanTime }

// notePruned finds out whether the next block is gone. A third of the peers may be lying,
// and must not send an operator for a backup.
func (s *syncer) notePruned(next uint64) {
	oldest, pruned := uint64(0), 0
	for _, p := range s.peers.linked {
		if p.tip != nil && p.tip.Height >= next && p.tip.Oldest > next {
			oldest, pruned = min(cmp.Or(oldest, p.tip.Oldest), p.tip.Oldest), pruned+1
		}
	}
	if s.target != 0 || 3*pruned <= len(s.peers.linked) {
		oldest = 0
	}
	if s.oldest == 0 {
		s.out.Pruned = oldest
	}
	s.oldest = oldest
}
