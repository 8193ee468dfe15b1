package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// What a proposal lacks is usually on its way, and so is the vote that would keep a
// height on the fast path. The node gives them a grace period, half as long as a step
// has lately taken. To the protocol that is one more message delay.
const (
	minGrace = 2 * time.Millisecond
	maxGrace = 100 * time.Millisecond

	// maxHolds is how many grace periods a height's votes are held back for in all:
	// one for things to come by themselves, one for a body, and one for its batches.
	maxHolds = 3
	// fetchedAtOnce is how many of the lowest proposals are asked for after one period.
	fetchedAtOnce = 4
	// maxSources is how many peers are asked for one body without waiting for repair.
	maxSources = 4
	// requestOverhead is counted for each body that is served.
	requestOverhead = 8 << 10
)

// grace is the state of a height's grace periods.
type grace struct {
	until     time.Time // zero while none runs
	unasked   bool      // a proposal lacks something that has not been asked for
	holding   bool      // the machine holds a vote back
	holds     int       // for how many periods it has held one back
	impatient bool      // it may hold none back any more
}

// namedBy takes note of a peer that should hold a proposal's content. The first may be
// withholding the body, so a few more are asked for that. Batches are large, and have
// [requests] of their own.
func (ps *proposals) namedBy(from wire.Peer, hash chain.Hash) {
	p := ps.byHash[hash]
	if p == nil {
		ps.lastFrom, ps.lastValue = from, hash
	} else if p.source == "" || p.body == nil && from != p.source && p.sources < maxSources {
		p.source, p.askedBody = from, false
		p.sources++
	}
}

func (p *proposal) fetchSoon() {
	p.height.unasked = p.height.unasked || p.body == nil && !p.askedBody || p.body != nil && !p.askedAll
}

// awaitGrace starts a grace period if one is called for, and asks to be woken at its end.
func (r *Replica) awaitGrace(h *height) {
	if h.until.IsZero() && (h.unasked || h.holding) {
		h.until = r.out.now.Add(r.repair.halfStep(maxGrace))
	}
	if !h.until.IsZero() {
		r.out.due(h.until)
	}
}

// endGrace fetches when a grace period has passed, or else stops holding back.
func (r *Replica) endGrace(h *height) {
	if h.until.IsZero() || r.out.now.Before(h.until) {
		return
	}
	asked := r.fetch(h)
	if h.until, h.unasked = (time.Time{}), false; h.holding {
		h.holds++
		h.impatient, r.repair.held = !asked || h.holds >= maxHolds, r.repair.held || h == r.height
	}
}

// fetch asks, once, for what the lowest proposals lack, and reports whether there was any.
func (r *Replica) fetch(h *height) bool {
	asked := 0
	for _, p := range r.incomplete(h) {
		proposer := r.roster.Members[p.first.Signer]
		source := cmp.Or(p.source, proposer)
		switch {
		case p.body == nil && !p.askedBody:
			p.askedBody = true
			r.out.send(source, wire.Message{Want: wire.Want{Bodies: []chain.Hash{p.first.Header.BodyRoot}}})
		case p.body != nil && !p.askedAll:
			p.askedAll = true
			for _, id := range p.lacks(len(p.body.Batches)) {
				r.request(id, source, proposer)
			}
		default:
			continue
		}
		if asked++; asked == fetchedAtOnce {
			break
		}
	}
	return asked > 0
}

// lacks returns the first few of a proposal's batches that are not held.
func (p *proposal) lacks(most int) (ids []chain.Hash) {
	for i := 0; p.body != nil && i < len(p.body.Batches) && len(ids) < most; i++ {
		if id := p.body.Batches[i]; p.height.awaited[id] != nil {
			ids = append(ids, id)
		}
	}
	return ids
}

// incomplete returns the proposals of some heights that matter and lack something, each
// height's lowest first.
func (r *Replica) incomplete(heights ...*height) (proposals []*proposal) {
	for _, h := range heights {
		for first := range h.machine.Wanted() {
			if p := r.proposal(h, first); r.gather(p) == lacking {
				proposals = append(proposals, p)
			}
		}
	}
	return proposals
}

// lacking returns what to ask for in a repair: all that is not being asked of another peer.
// Each proposal gets its share, so that faulty ones cannot crowd out the rest.
func (r *Replica) lacking() (want wire.Want) {
	proposals := r.incomplete(r.heights...)
	proposals = proposals[:min(len(proposals), wire.MaxWanted)]
	for _, p := range proposals {
		if p.body == nil {
			want.Bodies = append(want.Bodies, p.first.Header.BodyRoot)
		}
		for _, id := range p.lacks(wire.MaxWanted / len(proposals)) {
			if q := r.requests.byID[id]; (q == nil || !q.named) && !slices.Contains(want.Batches, id) {
				want.Batches = append(want.Batches, id)
			}
		}
	}
	return want
}
