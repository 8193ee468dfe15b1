package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// A batch that is listed on sight waits to be reported for lazySteps, and at least for
	// lazyReport. It is usually committed by then, and light load needs no reports at all.
	lazyReport = 100 * time.Millisecond
	lazySteps  = 5
	// A peer hears what has come from it once that is ackBytes, or else after lazyAck.
	ackBytes = 4 << 10
	lazyAck  = time.Second
	// reportBytes is about what a report takes on the wire.
	reportBytes = 300
)

// reporter tells the linked members which batches this node has got.
type reporter struct {
	news []wire.Have
	due  time.Time // zero while there is nothing to tell
	last time.Time
	told time.Time // when it last had news
	busy bool      // as last told
}

func (rp *reporter) within(now time.Time, wait time.Duration) {
	if at := now.Add(wait); rp.due.IsZero() || at.Before(rp.due) {
		rp.due = at
	}
}

// announce has a batch reported that has come into the pool, and those that waited for it.
// One that follows a gap is of no use to a proposer yet.
func (r *Replica) announce(b *chain.Batch) {
	ready := r.pool.From(b.Origin(), b.Sequence())
	if len(ready) == 0 {
		return
	}
	wait := min(max(lazyReport, lazySteps*r.repair.pace), lazyAck)
	if !r.roster.FullMesh || r.pool.Bytes(b.Origin()) > allowance || !r.hasAllowance(b.Origin()) {
		wait = 0
	}
	if len(ready) > 1 && ready[1] == b { // a rival fills no gap
		ready = ready[1:2]
	}
	for _, b := range ready {
		r.reporter.news = append(r.reporter.news, wire.HaveOf(b))
	}
	r.reporter.within(r.out.now, wait)
}

// acknowledge notes a batch that has come over a peer's link, needed or not.
func (r *Replica) acknowledge(p *peer, b *chain.Batch) {
	p.ack, p.unacked = &wire.Ack{ID: b.ID(), At: r.out.now.Sub(r.began)}, p.unacked+b.Size()
	switch {
	case !p.reports || !r.roster.FullMesh:
		p.ack = nil
	case p.unacked >= ackBytes:
		r.reporter.within(r.out.now, 0)
	default:
		r.reporter.within(r.out.now, lazyAck)
	}
}

func (r *Replica) report() {
	rp, busy := &r.reporter, r.uplink.busy()
	if busy != rp.busy {
		rp.within(r.out.now, 0)
	}
	gap := r.uplink.timeFor(reportBytes, reportShare)
	if r.roster.FullMesh { // otherwise a report is what makes a neighbour pull
		gap = max(gap, r.uplink.tick()/2) // so that one covers many batches
	}
	if rp.due.IsZero() || !r.out.due(rp.due) || !r.out.due(rp.last.Add(gap)) {
		return
	}
	news := slices.DeleteFunc(rp.news, r.spent)
	var later []wire.Have
	// While the node catches up, most are committed already. Where steps are slow for
	// want of CPU, news is of no use more often than once in a step.
	if busy && r.syncer.lately() || r.roster.FullMesh && r.height.waiting && r.out.now.Sub(rp.told) < min(r.repair.pace, 2*r.uplink.tick()) {
		news, later = nil, news
	} else if len(news) > 0 {
		rp.told = r.out.now
	}
	held := r.held(news)
	for _, p := range r.peers.linked {
		switch {
		case !r.amongMembers(p.id):
		case p.reports && (len(held) > 0 || p.ack != nil || busy != rp.busy):
			r.sendHoldings(p, held, false)
		case !p.reports && !r.roster.FullMesh:
			for haves := range slices.Chunk(news, wire.MaxHaves) {
				r.out.send(p.id, wire.Message{Haves: haves})
			}
		}
	}
	if *rp = (reporter{news: later, last: r.out.now, told: rp.told, busy: busy}); len(later) > 0 {
		rp.within(r.out.now, gap)
		r.out.due(rp.due)
	}
}

// spent reports whether a batch's number is committed, or its origin is no member.
func (r *Replica) spent(h wire.Have) bool {
	_, member := r.state.Current().Index(h.Origin)
	return !member || h.Sequence <= r.state.Sequence(h.Origin)
}

func (r *Replica) held(haves []wire.Have) []wire.Held {
	held := make([]wire.Held, len(haves))
	for i, h := range haves {
		origin, _ := r.state.Current().Index(h.Origin)
		held[i] = wire.Held{Origin: origin, Sequence: h.Sequence, ID: h.ID}
	}
	return held
}

func (r *Replica) sendHoldings(p *peer, held []wire.Held, hello bool) {
	if p.ack != nil {
		p.ack.Delay = r.out.now.Sub(r.began) - p.ack.At
	}
	for more := true; more; hello = false {
		count := min(len(held), wire.MaxHeld)
		h := &wire.Holdings{Epoch: r.epoch(), Held: held[:count], Hello: hello, Busy: r.uplink.busy(), Ack: p.ack}
		r.out.send(p.id, wire.Message{Holdings: h})
		p.ack, p.unacked, held, more = nil, 0, held[count:], count < len(held)
	}
}

// offerAll tells a member of every batch in the pool, and returns their number. That is
// how repair offers batches, and how lost reports are made good.
func (r *Replica) offerAll(p *peer, hello bool) int {
	var haves []wire.Have
	for _, b := range r.pool.All() {
		haves = append(haves, wire.HaveOf(b))
	}
	if len(haves) > 0 || hello || !p.greeted {
		r.sendHoldings(p, r.held(haves), hello)
	}
	p.greeted = true
	return len(haves)
}

func (r *Replica) takeHoldings(p *peer, h *wire.Holdings, served *wire.Served) {
	again := p.reports
	if !p.reports {
		p.reports = true
		r.countPeers()
	}
	if p.busy = h.Busy; h.Hello {
		r.inventory.forget(p)
		if p.greeted, p.ack = false, (&wire.Ack{At: r.out.now.Sub(r.began)}); again {
			p.pipe = pipe{} // it has restarted, and its clock with it
		}
		served.Items += r.offerAll(p, false) / 4
	}
	if h.Probe && p.ack == nil {
		p.ack = &wire.Ack{At: r.out.now.Sub(r.began)}
		r.reporter.within(r.out.now, lazyReport)
	}
	if h.Ack != nil {
		r.uplink.acked(p, h.Ack.ID, r.began.Add(h.Ack.At), h.Ack.Delay)
	}
	if h.Epoch != r.epoch() {
		return // whichever of the two is behind says hello when it gets there
	}
	for _, held := range h.Held {
		if members := r.roster.Set.Members; held.Origin < len(members) {
			r.takeHave(p, wire.Have{Origin: members[held.Origin].SigningKey, Sequence: held.Sequence, ID: held.ID})
		}
	}
}

// takeHave follows a member's word that it holds a batch.
func (r *Replica) takeHave(p *peer, h wire.Have) {
	if h.Origin == r.key && !r.guard.lifted() {
		r.guard.claimed = max(r.guard.claimed, h.Sequence)
	}
	if !r.pool.InReach(h.Origin, h.Sequence) {
		return
	}
	switch e := r.inventory.report(p, h); {
	case e == nil:
	case e.held.IsZero():
		r.prefetch(e)
	default:
		r.confirm(e)
	}
}
