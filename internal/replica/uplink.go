package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// The uplink's tick grows with the number of members, since each handles every other's
	// batches and reports. It is this much for each member, within these bounds.
	timePerMember          = 10 * time.Millisecond
	minMembers, maxMembers = 4, 16

	// A node accepts no more while what it has yet to send takes longer than backlogTime,
	// and is above minBacklog.
	backlogTime = time.Second
	minBacklog  = 128 << 10
	// busyLasts is how long after it last had a backlog the node counts as busy.
	busyLasts = time.Second
	// A batch that is not acknowledged in lostAfter, and its time at minRate, is lost.
	lostAfter = 3 * time.Second

	// The shares of a busy uplink that votes and reports may take.
	voteShare, reportShare = 0.06, 0.03
	// heightBytes is about what a height's votes take on the wire, for one peer.
	heightBytes = 3 << 10
	// maxHoldBack bounds how long a vote or a report is delayed to spare a busy uplink.
	maxHoldBack = 250 * time.Millisecond
)

// The uplink sends batches no faster than the node's link carries them, so that votes,
// which share each connection with them, never wait long. The node's own batches go to all
// peers in step, as fast as a quorum takes them; a slower peer holds nobody up.
type uplink struct {
	out    *output
	peers  *peers
	quorum int // of peers that must keep up
	window
	// The least that it takes to reach a quorum and hear back, and how much that varies.
	roundTrip, jitter time.Duration

	waiting  []*chain.Batch // own, on disk, and not yet released
	backlog  int            // their bytes
	busyTill time.Time
	flowing  bool // a pipe has something queued or on its way
}

// A pipe is the batches for one peer.
type pipe struct {
	own, asked []*chain.Batch // queued
	queued     int            // bytes of those
	inFlight   []sentBatch
	sent       int  // bytes of those
	answering  bool // a batch was acknowledged since one was last lost
	delayMeter delayMeter
	tripMeter  tripMeter
}

type sentBatch struct {
	id   chain.Hash
	size int
	at   time.Time
}

func (u *uplink) busy() bool { return u.out.now.Before(u.busyTill) }

// timeFor returns how often so many bytes may go to each peer, within a share of the link.
func (u *uplink) timeFor(bytes int, share float64) time.Duration {
	if !u.busy() || u.rate == 0 {
		return 0
	}
	return min(time.Duration(float64(bytes)/(share*u.rate)*float64(time.Second)), maxHoldBack)
}

// tick is how long a batch may wait in queues, and how long it may then take to reach all
// peers. Reports are half of it apart.
func (u *uplink) tick() time.Duration {
	return time.Duration(min(max(u.peers.members+1, minMembers), maxMembers)) * timePerMember
}

// batchBytes returns the size in which to pack so many bytes. It is never so small that
// blocks would run out of batches before the link is full.
func (u *uplink) batchBytes(queued int, limits chain.Limits) int {
	size := max(u.size/3, limits.BlockBytes/limits.BlockBatches)
	if u.rate > 0 {
		perBatch := max(u.tick().Seconds(), float64(u.peers.members+1)/float64(limits.BlockBatches))
		size = max(int(u.rate*perBatch), minWindow)
	} else if queued > u.size { // these will wait, for a link that may be very thin
		size = size * int(u.tick()/timePerMember) / maxMembers
	}
	return min(size, limits.BatchBytes)
}

// saturated reports whether so many unsent bytes are too many to accept more transactions.
func (u *uplink) saturated(unsent int) bool {
	if u.rate == 0 { // it has yet to be measured
		return unsent > 32*max(u.size, firstWindow)
	}
	return u.busy() && unsent > max(int(u.rate*backlogTime.Seconds()), minBacklog)
}

// add queues one of the node's own batches, in place of any from its number on.
func (u *uplink) add(b *chain.Batch) {
	for last := len(u.waiting) - 1; last >= 0 && u.waiting[last].Sequence() >= b.Sequence(); last-- {
		u.waiting, u.backlog = u.waiting[:last], u.backlog-u.waiting[last].Size()
	}
	u.waiting, u.backlog = append(u.waiting, b), u.backlog+b.Size()
}

// open reports whether a quorum of peers has room.
func (u *uplink) open() bool {
	full := 0
	for _, p := range u.peers.linked {
		if p.queued+p.sent >= u.size {
			full++
		}
	}
	return full == 0 || u.peers.members-full >= min(u.quorum, u.peers.members)
}

// next returns the own batch that may go out now, or nil.
func (u *uplink) next() (b *chain.Batch) {
	now, bytes := u.out.now, 0
	switch {
	case len(u.waiting) > 0 && u.open():
		b, bytes = u.waiting[0], u.waiting[0].Size()
		u.waiting[0], u.waiting, u.backlog = nil, u.waiting[1:], u.backlog-bytes
	case len(u.waiting) > 0:
		u.busyTill = now.Add(busyLasts)
	case !u.busy():
		u.rate = 0
	}
	u.measure(now, bytes, len(u.waiting) > 0)
	return b
}

// send queues a batch for a peer, once. One that never reports cannot be paced.
func (u *uplink) send(p *peer, b *chain.Batch, asked bool) {
	same := func(other *chain.Batch) bool { return other.ID() == b.ID() }
	switch {
	case !p.reports || p.links == 0:
		u.out.push(p.id, b)
		return
	case !asked:
		p.own = append(p.own, b)
	case slices.ContainsFunc(p.inFlight, func(s sentBatch) bool { return s.id == b.ID() }),
		slices.ContainsFunc(p.asked, same), slices.ContainsFunc(p.own, same), len(p.asked) >= wire.MaxWanted:
		return
	default:
		p.asked = append(p.asked, b)
	}
	p.queued, u.flowing = p.queued+b.Size(), true
}

// pump fills each peer's window. needless says which queued batches to pass over.
func (u *uplink) pump(needless func(p *peer, b *chain.Batch, asked bool) bool) {
	if !u.flowing {
		return
	}
	u.flowing = false
	for _, p := range u.peers.linked {
		for len(p.inFlight) > 0 && u.out.due(p.inFlight[0].at.Add(lostAfter+time.Duration(p.inFlight[0].size)*time.Second/minRate)) {
			p.inFlight, p.sent, p.answering = p.inFlight[1:], p.sent-p.inFlight[0].size, false
		}
		room := 2 * u.size // so that a peer that has fallen behind catches up
		if !p.answering {
			room = u.size
		} else if p.delayMeter.queued < u.tick() {
			room *= 4 // it is far away, and not slow
		}
		for _, queue := range []*[]*chain.Batch{&p.asked, &p.own} {
			for len(*queue) > 0 {
				b := (*queue)[0]
				skip := needless(p, b, queue == &p.asked)
				if !skip && p.sent >= room {
					break
				}
				if (*queue)[0], *queue, p.queued = nil, (*queue)[1:], p.queued-b.Size(); !skip {
					p.inFlight, p.sent = append(p.inFlight, sentBatch{b.ID(), b.Size(), u.out.now}), p.sent+b.Size()
					u.out.push(p.id, b)
					u.out.due(u.out.now.Add(lostAfter))
				}
			}
		}
		u.flowing = u.flowing || len(p.inFlight) > 0
	}
}

// drained reports whether a batch has finished its way to a quorum of peers, or to all.
func (u *uplink) drained(b *chain.Batch) bool {
	pending := 0
	for _, p := range u.peers.linked {
		if slices.Contains(p.own, b) || slices.ContainsFunc(p.inFlight, func(s sentBatch) bool { return s.id == b.ID() }) {
			pending++
		}
	}
	return pending == 0 || u.peers.members-pending >= u.quorum
}

// acked follows a peer's word that a batch has arrived, at a time by its own clock.
func (u *uplink) acked(p *peer, id chain.Hash, at time.Time, ago time.Duration) {
	last := slices.IndexFunc(p.inFlight, func(s sentBatch) bool { return s.id == id })
	if last < 0 {
		return
	}
	p.delayMeter.note(u.out.now, at.Sub(p.inFlight[last].at))
	p.tripMeter.note(u.out.now, max(u.out.now.Sub(p.inFlight[last].at)-ago, 0))
	bytes, batch := 0, p.inFlight[last].size
	for _, s := range p.inFlight[:last+1] {
		bytes += s.size
	}
	p.inFlight, p.sent, p.answering = p.inFlight[last+1:], p.sent-bytes, bytes > 0

	queued := u.ofQuorum(func(p *peer) time.Duration { return p.delayMeter.queued })
	u.adjust(bytes/(u.peers.members-u.peers.nonReporting), batch, queued, u.tick(), u.busy())
	u.roundTrip = u.ofQuorum(func(p *peer) time.Duration { return p.tripMeter.base() })
	u.jitter = u.ofQuorum(func(p *peer) time.Duration { return p.tripMeter.jitter })
}

// ofQuorum returns the delay of the slowest link in the fastest quorum: f peers can neither
// raise it nor hide it. Some peer must report.
func (u *uplink) ofQuorum(delay func(*peer) time.Duration) time.Duration {
	delays := make([]time.Duration, u.peers.nonReporting, u.peers.members)
	for _, p := range u.peers.linked {
		if p.reports {
			delays = append(delays, delay(p))
		}
	}
	slices.Sort(delays)
	return delays[min(max(u.quorum, 1), len(delays))-1]
}
