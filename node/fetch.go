package node

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
)

// What a proposal lacks is usually on its way, and so is the vote that would keep a
// height on the fast path. The node gives them a moment, as long as half a usual gap
// between votes. To the protocol that is one more message delay.
const (
	minMoment = 2 * time.Millisecond
	maxMoment = 100 * time.Millisecond

	// fetchedAtOnce is how many of the lowest proposals are asked for in one moment.
	fetchedAtOnce = 4
	// maxSources is how many peers are asked for one body without waiting for repair.
	maxSources = 4
)

func (e *engine) nudgeSoon() {
	if !e.height.nudging {
		e.height.nudging = true
		e.nudge.Reset(min(max(e.gossip.Pace()/2, minMoment), maxMoment))
	}
}

// namedBy takes note of a peer that should hold the proposal's content. The first may
// be withholding the body, so a few more are asked for that. Batches are large and
// probably on their way, and are asked for only once.
func (p *proposal) namedBy(from peer.ID) {
	if p.source == "" || p.body == nil && from != p.source && p.sources < maxSources {
		p.source, p.askedBody = from, false
		p.sources++
	}
}

// fetchSoon notes what a proposal lacks, so that it is kept whatever the caps.
func (e *engine) fetchSoon(p *proposal) {
	unasked := p.body == nil && !p.askedBody
	for _, id := range p.lacks {
		asked := e.height.named[id]
		e.height.named[id], unasked = asked, unasked || !asked
	}
	if unasked {
		e.nudgeSoon()
	}
}

// nudgeLoop acts when the moment has passed: it fetches, or else stops holding back.
func (e *engine) nudgeLoop() {
	defer e.nudge.Stop()
	for {
		select {
		case <-e.ctx.Done():
			return
		case <-e.nudge.C:
		}
		e.locked(func() {
			if h := e.height; h.nudging {
				h.impatient, h.nudging = !e.fetch() || h.impatient, false
				if e.step(false); h == e.height && !h.impatient {
					e.nudgeSoon()
				}
			}
		})
	}
}

// fetch asks, once, for what the lowest proposals lack, and reports whether there was any.
func (e *engine) fetch() bool {
	asked := 0
	for _, p := range e.incomplete() {
		var want gossip.Want
		if p.body == nil && !p.askedBody {
			want.Bodies, p.askedBody = []chain.Hash{p.first.Header.BodyRoot}, true
		}
		for _, id := range p.lacks {
			if !e.height.named[id] && len(want.Batches) < gossip.MaxWanted {
				want.Batches, e.height.named[id] = append(want.Batches, id), true
			}
		}
		if len(want.Bodies)+len(want.Batches) == 0 {
			continue
		}
		source := p.source
		if source == "" {
			source = e.roster.Members[p.first.Signer]
		}
		e.gossip.Send(source, gossip.Message{Want: want})
		if asked++; asked == fetchedAtOnce {
			break
		}
	}
	return asked > 0
}

// incomplete returns the proposals that matter and lack something, lowest first.
func (e *engine) incomplete() (proposals []*proposal) {
	h := e.height
	consider := func(first *chain.Verified) {
		if p := e.proposal(first); e.gather(p) == lacking {
			proposals = append(proposals, p)
		}
	}
	if h.decision == nil {
		for first := range h.machine.Wanted() {
			consider(first)
		}
	} else if first := h.machine.Proposal(h.decision.Value); first != nil {
		consider(first)
	}
	return proposals
}

// wants returns what to ask for in a repair. Each proposal gets its share, so that
// faulty ones cannot crowd out the rest.
func (e *engine) wants() (want gossip.Want) {
	proposals := e.incomplete()
	proposals = proposals[:min(len(proposals), gossip.MaxWanted)]
	for _, p := range proposals {
		if p.body == nil {
			want.Bodies = append(want.Bodies, p.first.Header.BodyRoot)
		}
		want.Batches = append(want.Batches, p.lacks[:min(len(p.lacks), gossip.MaxWanted/len(proposals))]...)
	}
	return want
}

// needsForProposal reports whether a proposal that is still valid lacks a batch.
func (e *engine) needsForProposal(id chain.Hash) bool {
	if _, named := e.height.named[id]; !named || e.pool.Get(id) != nil {
		return false
	}
	for _, p := range e.incomplete() {
		if slices.Contains(p.lacks, id) {
			return true
		}
	}
	return false
}
