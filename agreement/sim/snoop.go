package sim

import "github.com/coincide-bft/coincide/chain"

const (
	snoopRounds  = 4   // after which Snoop relents
	snoopHeights = 6   // likewise, or it could keep every block empty and so hold up a change of members
	snoopDelay   = 10  // of a vote that it lets pass: long enough to have read a whole step
	holdTicks    = 2   // between two looks at a held vote
	longestHold  = 150 // since a message is only ever delayed
)

// snoop splits the nodes by the parity of their ids. It shows each side the votes
// for its own bit first. And it hides the lowest ticket, or the coin values that
// would settle the coin, until every SECOND is out, and then shows just one side.
type snoop struct {
	w       *world
	rounds  uint32
	heights uint64
	cuts    map[chain.Slot]cut
}

// A cut says which values of a FIRST are hidden.
type cut struct {
	seen   int        // the FIRSTs from which it was worked out
	shown  chain.Hash // the lowest that is not hidden
	chosen int        // the side that is to learn of the others
}

func newSnoop(w *world, rounds uint32, heights uint64) *snoop {
	return &snoop{w, rounds, heights, map[chain.Slot]cut{}}
}

func (s *snoop) reads(v *chain.Vote) bool { return v.Round < s.rounds && v.Height <= s.heights }

func (s *snoop) delay(e *envelope, to *node) int {
	switch m := e.event.(type) {
	case *ballot:
		if !s.reads(&m.plain) {
			return s.w.between(1, snoopDelay)
		}
		bit, isBit := chain.BitOf(m.vote.Value)
		if isBit && bit != chain.Bottom && int(bit) != to.id%2 {
			return 4 * snoopDelay
		}
		return snoopDelay
	case supplies:
		return 4 * longestHold
	case *message:
		if len(m.Votes) > 0 && s.reads(&m.Votes[0]) {
			return 4 * longestHold
		}
	}
	return 1
}

func (s *snoop) holds(e *envelope, to *node) bool {
	b, isVote := e.event.(*ballot)
	if !isVote || !s.reads(&b.plain) || s.w.queue.now-e.sent > longestHold || to.done {
		return false
	}
	first := b.vote
	if first.Named() != nil {
		first = first.Named()
	}
	if first.Step != chain.First && first.Step != chain.CoinFirst {
		return false
	}
	c, second := s.cut(first.Slot), first.Slot
	if rank(first).Compare(c.shown) >= 0 {
		return false
	}
	second.Step = chain.CoinSecond
	if first.Step == chain.First {
		second.Step = chain.Second
	}
	switch {
	case to.id%2 == c.chosen:
		return !s.w.hasSpoken(to, second) && to.voter != nil && to.voter.Seated(second)
	case first.Step == chain.First:
		return !s.w.hasSpoken(to, chain.Slot{Height: first.Height, Step: chain.Init})
	}
	return to.tip.height < first.Height && s.w.latest[to.id] <= first.Round
}

func rank(first *chain.Verified) chain.Hash {
	if first.Step == chain.First {
		return first.Ticket()
	}
	return first.Value
}

// cut hides the lowest ticket; of a coin, all values below the lowest one that
// gives the other bit.
func (s *snoop) cut(slot chain.Slot) cut {
	firsts, c := s.w.spoken[slot], s.cuts[slot]
	if c.seen == len(firsts) {
		return c
	}
	lowest := firsts[0]
	for _, v := range firsts {
		if rank(v).Compare(rank(lowest)) < 0 {
			lowest = v
		}
	}
	c = cut{seen: len(firsts), chosen: coinBit(lowest.Value)}
	for _, v := range firsts {
		differs := rank(v) != rank(lowest) && (slot.Step == chain.First || coinBit(v.Value) != c.chosen)
		if differs && (c.shown.IsZero() || rank(v).Compare(c.shown) < 0) {
			c.shown = rank(v)
		}
	}
	s.cuts[slot] = c
	return c
}

func coinBit(value chain.Hash) int { return int(value[len(value)-1] & 1) }
