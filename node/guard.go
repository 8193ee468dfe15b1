package node

import (
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/store"
)

// A home without the mark has its own record of its votes, and needs no answers. It
// still waits this long for them, in case it is an old copy that was put back by hand.
const unmarkedWait = 2 * time.Second

// reclaimWait bounds the wait for the node's own earlier batches.
const reclaimWait = 3 * time.Second

// The guard keeps a node that may have forgotten its votes from contradicting them.
// At each start the node asks the members for their tips and for its own votes, and
// does not vote before it has caught up with enough of them.
type guard struct {
	store.Guard
	ready   bool
	answers map[peer.ID]answer
	first   time.Time // when the first answer was caught up with
	lifted  time.Time // when it became ready
	claimed uint64    // the last of the node's batches that a member says it holds
}

type answer struct {
	tip   uint64
	taken bool         // the tip is reached, and the votes are taken in
	votes []chain.Vote // unchecked until the tip is reached, since their set may be unknown
}

// speaking reports whether the node may vote at the current height. It never helps to
// decide anew a block that its application has already.
func (e *engine) speaking() bool {
	return e.height.voter != nil && e.guard.ready && e.height.number > max(e.guard.SilentThrough, e.app.applied)
}

// reclaiming reports whether the node keeps its batches back for earlier ones that
// members say they hold, whose numbers it must not use again. That is only a claim, so
// the wait is short.
func (e *engine) reclaiming() bool {
	g := &e.guard
	return g.ready && !e.offering && g.claimed > e.pool.Through(e.self) && time.Since(g.lifted) < reclaimWait
}

// answersNeeded counts the node itself. A large sampled network asks fewer than n-f,
// since a node has links to only a few.
func (e *engine) answersNeeded() int {
	c := e.state.Current().Set().Committee
	if c.Sampled() && !e.network.FullMesh() {
		return 1 + bits.Len(uint(c.N))
	}
	return c.N - c.F
}

// answered counts the members whose tips this node has reached, and itself.
func (e *engine) answered() int {
	count := 1
	for id, a := range e.guard.answers {
		if a.taken && slices.Contains(e.roster.Members, id) {
			count++
		}
	}
	return count
}

// checkGuard takes in the answers that have been caught up with, and lifts the guard
// when they are enough.
func (e *engine) checkGuard() {
	g := &e.guard
	for id, a := range g.answers {
		if !a.taken && a.tip < e.height.number {
			e.takeOwnVotes(a.votes)
			g.answers[id] = answer{taken: true}
		}
	}
	e.step(false) // so that a silence is on disk before the mark is gone
	if g.ready || e.height.voter == nil || e.cfg.Trust != nil && e.height.number <= e.cfg.Trust.Height {
		return
	}
	answered := e.answered()
	if answered > 1 && g.first.IsZero() {
		g.first = time.Now()
	}
	waited := !g.Marked && answered > 1 && time.Since(g.first) > unmarkedWait && e.gossip.SyncStatus().Target == 0
	if answered < e.answersNeeded() && !waited {
		return
	}
	g.ready, g.lifted = true, time.Now()
	e.log.Info("caught up with the members; voting", "height", e.height.number)
	if g.Marked {
		g.Marked = false
		e.journal.add(store.Write{Guard: new(g.Guard)}, nil)
	}
}

func (e *engine) takeOwnVotes(votes []chain.Vote) {
	for _, vote := range votes {
		vf := e.state.Current()
		if vote.Epoch != vf.Set().Epoch {
			vf = e.state.Next()
		}
		if self, member := vf.Index(e.self); !member || vote.Signer != self || vote.Height < e.height.number {
			continue
		}
		if v, err := vf.Vote(vote); err == nil && !e.keep(v) && v.Height > e.height.number {
			e.fallSilent(v.Height) // too far ahead to be parked
		}
	}
}

// fallSilent follows a vote under the node's own key of which it has no record.
func (e *engine) fallSilent(height uint64) {
	if height <= e.guard.SilentThrough {
		return
	}
	e.guard.SilentThrough = height
	e.height.machine.Mute(true)
	e.journal.add(store.Write{Guard: new(e.guard.Guard)}, nil)
	e.warn("foreign vote", fmt.Sprintf("met a vote under this node's key of which it has no record, so it is silent through height %d; "+
		"its data was wiped or restored, or a second copy is running", height))
}

// unanswered returns the other members that have yet to answer.
func (e *engine) unanswered() []peer.ID {
	return slices.DeleteFunc(slices.Clone(e.roster.Members), func(id peer.ID) bool {
		_, answered := e.guard.answers[id]
		return answered || id == e.network.Host().ID()
	})
}

func (l local) Recalled(from peer.ID, tip uint64, votes []chain.Vote) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, answered := l.guard.answers[from]; !answered {
		l.guard.answers[from] = answer{tip: tip, votes: votes}
		l.resume()
	}
}

func (l local) VotesOf(member peer.ID) (votes []*chain.Verified) {
	l.locked(func() {
		i := slices.Index(l.roster.Members, member)
		if i < 0 {
			return
		}
		key, signer := l.roster.set.Members[i].SigningKey, map[uint64]int{} // by epoch
		for _, vf := range []*chain.Verifier{l.state.Current(), l.state.Next()} {
			if index, ok := vf.Index(key); ok {
				signer[vf.Set().Epoch] = index
			}
		}
		votes = slices.DeleteFunc(slices.Concat(l.height.machine.Votes(), l.early.Votes()), func(v *chain.Verified) bool {
			index, known := signer[v.Epoch]
			return !known || v.Signer != index
		})
		l.showLastBatch(member, key)
	})
	// The tip that goes with the answer must cover the heights that have ended here. A
	// node that has failed still tells what it holds: no votes would be a false answer.
	_ = l.await(l.ctx, l.journal.flushed())
	return votes
}

// showLastBatch tells a member, ahead of the answer, how far its waiting batches go.
func (e *engine) showLastBatch(member peer.ID, origin chain.PublicKey) {
	if lane := e.pool.Lane(origin); len(lane) > 0 {
		last := lane[len(lane)-1]
		e.gossip.Send(member, gossip.Message{Haves: []gossip.Have{{Origin: origin, Sequence: last.Sequence(), ID: last.ID()}}})
	}
}
