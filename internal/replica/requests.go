package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// minPatience is the least time that a batch is given to arrive from one peer.
	minPatience = 50 * time.Millisecond
	// A peer whose batches keep coming gets longer: while no gap is above flowGap, and for
	// at most flowPatience, which doubles with each peer that has been tried.
	flowGap      = 300 * time.Millisecond
	flowPatience = time.Second
	// A peer that let a request go unanswered is asked last for this long.
	unansweredFor = time.Minute
)

// requests are the batches that the node lacks and means to get. Each is asked of one peer
// at a time, and not while it may be arriving from another.
type requests struct {
	byID  map[chain.Hash]*request
	queue []*request
	next  time.Time // when the earliest is due
}

type request struct {
	id      chain.Hash
	named   bool    // by a proposal of an open height
	namers  []*peer // that voted for that, or made it
	tried   []*peer // the last is the one that is asked
	tries   int
	due     time.Time
	longest time.Time // for a peer whose batches keep coming
	over    bool
}

// add returns the request for a batch, which is due in a while at the latest unless it
// has been sent already.
func (rs *requests) add(id chain.Hash, now time.Time, wait time.Duration) *request {
	q, due := rs.byID[id], now.Add(wait)
	if q == nil {
		if rs.byID == nil {
			rs.byID = map[chain.Hash]*request{}
		}
		q = &request{id: id, due: due, longest: due.Add(flowPatience)}
		rs.byID[id], rs.queue = q, append(rs.queue, q)
	}
	if q.tries == 0 && due.Before(q.due) {
		q.due = due
	}
	if len(rs.queue) == 1 || q.due.Before(rs.next) {
		rs.next = q.due
	}
	return q
}

func (rs *requests) end(id chain.Hash) {
	if q := rs.byID[id]; q != nil {
		q.over = true
		delete(rs.byID, id)
	}
}

// patience is how long a batch is given to arrive from one peer.
func (r *Replica) patience() time.Duration { return max(2*r.repair.pace, minPatience) }

// prefetch plans to get a batch before any proposal names it: once f+1 hold it, since a
// proposer may then hear of W, or once its origin offers it. Where not all members are
// linked, that is how every batch travels.
func (r *Replica) prefetch(e *entry) {
	if r.requests.byID[e.ID] != nil || !r.pool.Needs(e.Origin, e.Sequence, 0) && !r.pool.NeedsRival(e.Origin, e.Sequence, 0) {
		return
	}
	switch {
	case e.Origin == r.key:
		if !r.own.offering { // it is from before a restart
			r.requests.add(e.ID, r.out.now, 0)
		}
	case !r.roster.FullMesh:
		r.requests.add(e.ID, r.out.now, 0)
	case len(e.holders) >= r.committee().F || slices.Contains(e.holders, r.peerOf(e.Origin)):
		r.requests.add(e.ID, r.out.now, r.patience())
	}
}

// request asks for a proposal's batch.
func (r *Replica) request(id chain.Hash, namers ...wire.Peer) {
	q := r.requests.add(id, r.out.now, 0)
	q.named = true
	for _, namer := range namers {
		if p := r.peers.get(namer); namer != r.cfg.Self && !slices.Contains(q.namers, p) {
			q.namers = append(q.namers, p)
		}
	}
}

func (r *Replica) runRequests() {
	rs := &r.requests
	if len(rs.queue) == 0 || !r.out.due(rs.next) {
		return
	}
	var asked []*peer
	wants := map[*peer][]chain.Hash{}
	rs.next = r.out.now.Add(maxRepairWait)
	for _, q := range rs.queue {
		if !q.over && !r.out.now.Before(q.due) && !r.arriving(q) {
			if p := r.nextHolder(q); p == nil {
				rs.end(q.id)
			} else if wants[p] = append(wants[p], q.id); len(wants[p]) == 1 {
				asked = append(asked, p)
			}
		}
		if !q.over && q.due.Before(rs.next) {
			rs.next = q.due
		}
	}
	if rs.queue = slices.DeleteFunc(rs.queue, func(q *request) bool { return q.over }); len(rs.queue) > 0 {
		r.out.due(rs.next)
	}
	for _, p := range asked {
		for ids := range slices.Chunk(wants[p], wire.MaxWanted) {
			r.out.send(p.id, wire.Message{Want: wire.Want{Batches: ids}})
		}
	}
}

// arriving reports whether a batch may be on its way, and then puts its request off. Its
// origin pushes in order; and a proposal waits for that only while a large batch is coming in.
func (r *Replica) arriving(q *request) bool {
	var heard time.Time
	if e := r.inventory.byID[q.id]; len(q.tried) > 0 {
		heard = q.tried[len(q.tried)-1].flowed
	} else if e != nil && r.roster.FullMesh {
		_, suspended := r.origins.suspended(e.Origin, r.out.now)
		switch origin := r.peerOf(e.Origin); {
		case origin == nil || origin.pushed >= e.Sequence:
		case !q.named || origin.midBatch && !suspended:
			heard = origin.flowed
		}
	}
	if q.due = heard.Add(flowGap); q.longest.Before(q.due) {
		q.due = q.longest
	}
	return r.out.now.Before(q.due)
}

// nextHolder picks the peer to ask, or nil if there is none left. The origin comes late,
// since it has not sent the batch so far, and last those that have let the node down.
func (r *Replica) nextHolder(q *request) *peer {
	now := r.out.now
	if len(q.tried) > 0 {
		q.tried[len(q.tried)-1].unanswered = now
	}
	candidates, origin := slices.Clone(q.namers), (*peer)(nil)
	if e := r.inventory.byID[q.id]; e != nil && !r.spent(e.Have) {
		candidates, origin = append(candidates, e.holders...), r.peerOf(e.Origin)
	}
	candidates = slices.DeleteFunc(candidates, func(p *peer) bool { return slices.Contains(q.tried, p) })
	if len(candidates) == 0 {
		return nil // repair brings it up again
	}
	rank := func(p *peer) (rank int) {
		if p == origin {
			rank++
		}
		if p.links == 0 || now.Sub(p.unanswered) < unansweredFor {
			rank += 2
		}
		return rank
	}
	r.cfg.Rand.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	p := slices.MinFunc(candidates, func(a, b *peer) int { return rank(a) - rank(b) })
	q.due = now.Add(min(2*r.patience(), maxRepairWait))
	q.longest = q.due.Add(flowPatience << min(q.tries, 4))
	q.tried, q.tries = append(q.tried, p), q.tries+1
	return p
}

// pruneRequests forgets the requests that only an ended height's proposals called for.
func (r *Replica) pruneRequests() {
	rs := &r.requests
	for _, q := range rs.queue {
		if named, _ := r.awaited(q.id); named {
			continue
		}
		if q.named, q.namers = false, nil; r.inventory.byID[q.id] == nil {
			rs.end(q.id)
		}
	}
	rs.queue = slices.DeleteFunc(rs.queue, func(q *request) bool { return q.over })
}
