package replica

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// A block or a manifest that has not come after hedgeWait is asked of another peer too. The
	// wait doubles with each peer, and so comes to fit a thin link.
	hedgeWait    = 500 * time.Millisecond
	longestHedge = 2 * time.Minute
	maxHedged    = 4
)

// AskID names an [Ask].
type AskID uint64

// Ask is a request to a peer. The driver answers it with [Replica.Answered], or
// [Replica.AddChunk] for each chunk, and ends it with [Replica.AskEnded].
type Ask struct {
	ID   AskID
	Peer wire.Peer
	wire.Request
	Verifier *chain.Verifier // checks a block, and has its limits
}

type ask struct {
	Ask
	to      *supplier
	began   time.Time
	listing wire.Listing // that a manifest must match
	next    int          // chunk
	bytes   int          // of those that came
}

// A supplier is a peer as the joiner knows it. It is asked one thing at a time.
type supplier struct {
	id       wire.Peer
	source   // its pace is for a whole chunk
	busy     bool
	offer    *wire.Offer
	nextPoll time.Time
	nextDial time.Time
	dissents bool     // it ends the newest verified epoch with a block that its members did not certify
	dropped  int      // how often it was too slow with a part that only it has
	refused  []uint64 // the heights at which the application refused such a part
}

type asker struct {
	suppliers map[wire.Peer]*supplier
	asks      []*ask // oldest first
	hedges    [wire.RequestKinds]hedge
}

type hedge struct {
	tries int
	next  time.Time
}

func (j *joiner) supplier(id wire.Peer) *supplier {
	if j.suppliers[id] == nil {
		j.suppliers[id] = &supplier{id: id}
	}
	return j.suppliers[id]
}

// linked returns the suppliers that can be asked and that keep accepts.
func (j *joiner) linked(keep func(*supplier) bool) (kept []*supplier) {
	for _, p := range j.peers.linked {
		if s := j.supplier(p.id); keep(s) {
			kept = append(kept, s)
		}
	}
	return kept
}

// idle returns those of some suppliers that may be given work, the best first.
func (j *joiner) idle(all []*supplier) []*supplier {
	idle := slices.DeleteFunc(slices.Clone(all), func(s *supplier) bool { return s.busy || !j.out.due(s.restUntil) })
	j.cfg.Rand.Shuffle(len(idle), func(a, b int) { idle[a], idle[b] = idle[b], idle[a] })
	slices.SortStableFunc(idle, func(a, b *supplier) int {
		return cmp.Or(a.recentFailures(j.out.now)-b.recentFailures(j.out.now), cmp.Compare(a.pace, b.pace))
	})
	return idle
}

func (j *joiner) start(to *supplier, question Ask) *ask {
	j.joinWatch.lastAsk++
	question.ID, question.Peer, to.busy = j.joinWatch.lastAsk, to.id, true
	a := &ask{Ask: question, to: to, began: j.out.now, next: question.First}
	j.asks, j.out.Ask = append(j.asks, a), append(j.out.Ask, question)
	return a
}

func (j *joiner) open(kind wire.RequestKind) []*ask {
	return slices.DeleteFunc(slices.Clone(j.asks), func(a *ask) bool { return a.Kind != kind })
}

// askOne asks the first of some idle suppliers for something that any of them can give, unless
// one that was asked still has time. It returns the new ask, or nil.
func (j *joiner) askOne(idle []*supplier, question Ask) *ask {
	h, open := &j.hedges[question.Kind], j.open(question.Kind)
	if len(idle) == 0 || len(open) > 0 && !j.out.due(h.next) {
		return nil
	}
	if len(open) > 0 {
		h.tries++
	}
	if len(open) >= maxHedged {
		open[0].to.blame(j.out.now)
		j.cancel(func(a *ask) bool { return a == open[0] })
	}
	h.next = j.out.now.Add(min(hedgeWait<<min(h.tries, 10), longestHedge))
	j.out.due(h.next)
	return j.start(idle[0], question)
}

// settle ends the asks of a kind, once one of them is answered. Those before it were too slow.
func (j *joiner) settle(answered *ask) {
	for _, a := range j.open(answered.Kind) {
		if a.ID < answered.ID {
			a.to.blame(j.out.now)
		}
	}
	j.hedges[answered.Kind] = hedge{}
	j.cancel(func(a *ask) bool { return a.Kind == answered.Kind })
}

func (j *joiner) cancel(which func(*ask) bool) {
	for _, a := range slices.Clone(j.asks) {
		if which(a) {
			j.finish(a)
			j.out.Unask = append(j.out.Unask, a.ID)
		}
	}
}

func (j *joiner) finish(a *ask) {
	j.asks, a.to.busy = slices.DeleteFunc(j.asks, func(other *ask) bool { return other == a }), false
	if a.Kind == wire.ForOffer && !j.out.now.Before(a.to.nextPoll) {
		a.to.nextPoll = j.out.now.Add(pollEvery) // or polls would leave a distant peer no time for the rest
	}
}

func (j *joiner) ban(s *supplier, reason error) {
	j.out.Ban, s.offer = append(j.out.Ban, Ban{s.id, reason}), nil
	s.blame(j.out.now)
	s.nextPoll = j.out.now.Add(longestRest / 2)
}

func (r *Replica) findAsk(id AskID) *ask {
	if r.joiner == nil || r.stopped {
		return nil
	}
	if i := slices.IndexFunc(r.joiner.asks, func(a *ask) bool { return a.ID == id }); i >= 0 {
		return r.joiner.asks[i]
	}
	return nil
}

// Answered takes an answer of the kind that was asked for. The driver has checked a block.
func (r *Replica) Answered(id AskID, answer wire.Answer) {
	a, j := r.findAsk(id), r.joiner
	if a == nil {
		return
	}
	j.finish(a)
	switch a.Kind {
	case wire.ForOffer:
		a.to.offer, a.to.delay = answer.Offer, r.out.now.Sub(a.began)
	case wire.ForEpochEnd:
		j.takeEnd(a, answer.Block)
	case wire.ForHeader:
		j.takeTrusted(a, answer.Header)
	case wire.ForBlock:
		j.takeBlock(a, answer.Block)
	case wire.ForManifest:
		j.takeManifest(a, answer.Manifest)
	}
}

// AskEnded says that no more will come of an ask. A lie is what the driver's check of a block or
// a chunk found, or nil.
func (r *Replica) AskEnded(id AskID, lie error) {
	a, j := r.findAsk(id), r.joiner
	if a == nil {
		return
	}
	j.finish(a)
	switch {
	case lie != nil && a.Kind == wire.ForEpochEnd:
		j.takeFalseEnd(a.to, lie)
	case lie != nil:
		j.ban(a.to, fmt.Errorf("the snapshot of block %d: %w", a.Number, lie))
	case a.Kind != wire.ForOffer:
		a.to.blame(r.out.now)
	}
}
