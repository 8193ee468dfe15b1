package agreement

import "github.com/coincide-bft/coincide/chain"

// sBroadcast is Crain Fig. 4, for one value. If it is delivered at a correct node, then
// a correct node sent it, and it will be delivered at all.
type sBroadcast struct {
	c     *core
	v     chain.Bit
	votes *tally
}

// 02: broadcast S_VAL(v).
func (s sBroadcast) send() { s.c.broadcast(s.votes, s.v.Value()) }

// 04-05: upon S_VAL(v) from t+1 processes, broadcast it, once.
func (s sBroadcast) tryEcho() {
	if s.votes.vouched(s.v.Value()) {
		s.send()
	}
}

// 07-08: s_value is true upon S_VAL(v) from 2t+1 processes.
func (s sBroadcast) delivered() bool { return s.votes.senders() > 2*s.votes.committee.B }

// bvBroadcast is Crain Fig. 1, which is an S-broadcast for each of 0 and 1.
type bvBroadcast [2]sBroadcast

func newBVBroadcast(c *core, round uint32, zero, one chain.Step) bvBroadcast {
	return bvBroadcast{{c, chain.Zero, c.tally(round, zero)}, {c, chain.One, c.tally(round, one)}}
}

// 04-05.
func (b bvBroadcast) tryEcho() {
	b[chain.Zero].tryEcho()
	b[chain.One].tryEcho()
}

// 07-08.
func (b bvBroadcast) binValues() bits {
	var values bits
	for _, s := range b {
		if s.delivered() {
			values |= only(s.v)
		}
	}
	return values
}

func (b bvBroadcast) fired() bool { return b[chain.Zero].votes.fired || b[chain.One].votes.fired }

// sbvBroadcast is Crain Fig. 2, with the shortcut of §3.5: an earlier broadcast may
// justify values too, and a node whose input is one of those skips its B_VAL.
type sbvBroadcast struct {
	c    *core
	bv   bvBroadcast
	aux  *tally
	view bits // empty until it returns
}

func newSBVBroadcast(c *core, round uint32, zero, one, aux chain.Step) sbvBroadcast {
	return sbvBroadcast{c: c, bv: newBVBroadcast(c, round, zero, one), aux: c.tally(round, aux)}
}

// broadcast tries every rule, and returns the view if there is one. carried is the
// values that an earlier broadcast justifies, and holds v if that is ⊥.
func (s *sbvBroadcast) broadcast(v chain.Bit, carried bits) bits {
	// 01. A node that has voted here, before a restart too, has given its input.
	if !s.bv.fired() && !s.aux.fired && !carried.has(v) {
		s.bv[v].send()
	}
	s.bv.tryEcho()
	binValues := s.bv.binValues() | carried
	if binValues == 0 { // 02
		return 0
	}
	if !binValues.has(v) {
		v = binValues.least()
	}
	s.c.broadcast(s.aux, v.Value()) // 03
	if s.view == 0 {
		s.view = s.aux.view(binValues) // 04
	}
	return s.view
}
