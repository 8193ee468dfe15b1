package replica

import (
	"math/bits"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// A node that is not recovering has its own record of its votes, and needs no answers.
	// It still waits this long for them, in case its data is an old copy put back by hand.
	courtesyWait = 2 * time.Second
	// reclaimWait bounds the wait for the node's own earlier batches.
	reclaimWait = 3 * time.Second
	recallEvery = 500 * time.Millisecond
	dialsAtOnce = 8
)

// The guard keeps a node that may have forgotten its votes from contradicting them.
// At each start the node recalls: it asks the members for their tips and for its own
// votes. It does not vote before it has caught up with enough of them.
type guard struct {
	record.Guard
	answered map[wire.Peer]bool // true once the answer's tip is reached and its votes are taken in
	ahead    []answer           // the others
	foreign  uint64             // the last height at which it has met a vote of its own that it had no record of
	claimed  uint64             // the last of the node's batches that a member says it holds

	began      time.Time
	first      time.Time // when the first answer was caught up with
	liftedAt   time.Time
	nextRecall time.Time
}

type answer struct {
	from  wire.Peer
	tip   uint64
	votes []chain.Vote // unchecked until the tip is reached, since their set may be unknown
}

func newGuard(saved record.Guard, now time.Time) guard {
	return guard{Guard: saved, answered: map[wire.Peer]bool{}, began: now}
}

func (g *guard) lifted() bool { return !g.liftedAt.IsZero() }

// answer keeps a member's first.
func (g *guard) answer(from wire.Peer, tip uint64, votes []chain.Vote) {
	if _, again := g.answered[from]; !again {
		g.answered[from], g.ahead = false, append(g.ahead, answer{from, tip, votes})
	}
}

// mayVote reports whether the node may vote at a height. It never helps to decide anew a
// block that its application has already.
func (r *Replica) mayVote(h *height) bool {
	halt := r.cfg.HaltHeight
	return h.voter != nil && r.guard.lifted() && h.number > max(r.guard.SilentThrough, r.app.applied) && (halt < r.height.number || h.number <= halt)
}

// reclaiming reports whether the node keeps its batches back for earlier ones that
// members say they hold, whose numbers it must not use again. That is only a claim, so
// the wait is short.
func (r *Replica) reclaiming() bool {
	g := &r.guard
	return g.lifted() && !r.own.offering && g.claimed > r.pool.Through(r.key) && !r.out.due(g.liftedAt.Add(reclaimWait))
}

// witnesses returns how many nodes this one has caught up with, and how many it must
// have. Both count the node itself.
func (r *Replica) witnesses() (have, need int) {
	c, have := r.committee(), 1
	if c.N == 1 && r.guard.Recovering {
		// The only member has no member to ask, but the chain may have grown since. Its
		// contacts stand in for the members that it may not know of.
		for _, id := range r.cfg.Contacts {
			if p := r.peers.byID[id]; p != nil && p.tip != nil && p.tip.Height < r.height.number {
				have++
			}
		}
		return have, 1 + len(r.cfg.Contacts) - len(r.cfg.Contacts)/3
	}
	for id, taken := range r.guard.answered {
		if taken && r.roster.Has(id) {
			have++
		}
	}
	if c.Sampled() && !r.roster.FullMesh {
		return have, 1 + bits.Len(uint(c.N)) // a node has links to only a few
	}
	return have, c.N - c.F
}

// takeRecalled takes in the answers that have been caught up with, and reports whether
// there were any.
func (r *Replica) takeRecalled() bool {
	g, before := &r.guard, len(r.guard.ahead)
	g.ahead = slices.DeleteFunc(g.ahead, func(a answer) bool {
		if a.tip < r.height.number {
			r.takeOwnVotes(a.votes)
			g.answered[a.from] = true
		}
		return a.tip < r.height.number
	})
	return len(g.ahead) < before
}

func (r *Replica) takeOwnVotes(votes []chain.Vote) {
	for _, vote := range votes {
		vf := r.state.Current()
		if vote.Epoch != vf.Set().Epoch {
			vf = r.state.Next()
		}
		if self, member := vf.Index(r.key); !member || vote.Signer != self || vote.Height < r.height.number {
			continue
		}
		if v, err := vf.Vote(vote); err == nil && !r.keep(agreement.AnySource, v) && r.open(v.Height) == nil {
			r.fallSilent(v.Height) // too far ahead to be parked
		}
	}
}

// behindKnown reports whether the node has yet to reach a block or an epoch that it knows of.
func (r *Replica) behindKnown() bool {
	return r.cfg.Trust != nil && r.height.number <= r.cfg.Trust.Height || r.epoch() < r.cfg.KnownEpoch
}

// liftGuard lets the node vote once the answers are enough, and reports whether it has
// just done so.
func (r *Replica) liftGuard() bool {
	g := &r.guard
	if g.lifted() || r.stopped || r.height.voter == nil || r.behindKnown() {
		return false
	}
	have, need := r.witnesses()
	if have > 1 && g.first.IsZero() {
		g.first = r.out.now
	}
	waited := !g.Recovering && have > 1 && r.out.due(g.first.Add(courtesyWait)) && r.syncer.target == 0
	if have < need && !waited {
		return false
	}
	g.liftedAt, r.out.Voting = r.out.now, true
	if r.extendSilence(); g.Recovering {
		g.Recovering = false
		r.out.write(record.Write{Guard: new(g.Guard)}, nil)
	}
	return true
}

// recall asks the linked members that have yet to answer. Where those may be too few,
// it has others dialled.
func (r *Replica) recall() {
	g, now := &r.guard, r.out.now
	if g.lifted() || r.height.voter == nil || !r.out.every(&g.nextRecall, recallEvery) {
		return
	}
	for _, p := range r.peers.linked {
		if _, answered := g.answered[p.id]; !answered && r.roster.Has(p.id) && now.Sub(p.recalled) >= recallEvery {
			p.recalled = now
			r.out.send(p.id, wire.Message{Recall: true})
		}
	}
	if !g.Recovering || r.roster.FullMesh || now.Sub(g.began) < courtesyWait {
		return
	}
	have, need := r.witnesses()
	members := r.roster.Members
	for start, i := r.cfg.Rand.IntN(len(members)), 0; i < len(members) && len(r.out.Dial) < min(need-have, dialsAtOnce); i++ {
		id := members[(start+i)%len(members)]
		if _, answered := g.answered[id]; !answered && id != r.cfg.Self && !r.peers.isLinked(id) {
			r.out.Dial = append(r.out.Dial, id)
		}
	}
}

// fallSilent follows a vote under the node's own key of which it has no record.
func (r *Replica) fallSilent(height uint64) {
	if height > r.guard.SilentThrough {
		r.out.Silenced = height
	}
	r.guard.foreign = max(r.guard.foreign, height)
	r.extendSilence()
}

// extendSilence covers the heights that overlap with a foreign vote's, since the node's
// former self may have gone on to them. That waits until the node has caught up: any member
// can show it a vote from a height that is long over.
func (r *Replica) extendSilence() {
	g, through := &r.guard, r.guard.foreign
	if g.lifted() && through >= r.height.number {
		through += uint64(r.rules().Overlap) - 1
	}
	if through > g.SilentThrough {
		g.SilentThrough = through
		r.out.write(record.Write{Guard: new(g.Guard)}, nil)
	}
}

// answerRecall tells a member which of its votes are held. The tip that goes with them
// must cover the heights whose votes are gone, so the answer waits for the disk.
func (r *Replica) answerRecall(to wire.Peer, served *wire.Served) {
	p := r.peers.get(to)
	if p.recalling {
		return
	}
	i, _ := r.roster.Index(to)
	key, signer := r.roster.Set.Members[i].SigningKey, map[uint64]int{} // by epoch
	for _, vf := range []*chain.Verifier{r.state.Current(), r.state.Next()} {
		if index, ok := vf.Index(key); ok {
			signer[vf.Set().Epoch] = index
		}
	}
	var votes []*chain.Verified
	for _, h := range r.heights {
		votes = append(votes, h.machine.Votes()...)
	}
	votes = slices.DeleteFunc(append(votes, r.early.Votes()...), func(v *chain.Verified) bool {
		index, known := signer[v.Epoch]
		return !known || v.Signer != index
	})
	if lane := r.pool.Lane(key); len(lane) > 0 { // how far its waiting batches go
		r.out.send(to, wire.Message{Haves: []wire.Have{wire.HaveOf(lane[len(lane)-1])}})
	}
	p.recalling, served.Items = true, served.Items+len(votes)
	r.out.afterWrites(func() {
		p.recalling = false
		r.out.send(to, wire.Message{Recalled: true, Votes: wire.Plain(votes[:min(len(votes), wire.MaxVotes)]), Tip: r.tip()})
	})
}

// SetContacts replaces [Config.Contacts].
func (r *Replica) SetContacts(contacts []wire.Peer) { r.cfg.Contacts = contacts }
