package node

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"
)

const (
	minChoreWait = 20 * time.Millisecond
	maxChoreWait = 500 * time.Millisecond
	askAgain     = 500 * time.Millisecond
	dialsAtOnce  = 8
	dialTimeout  = 10 * time.Second
)

// choreLoop does what must be tried until it works, and only around a start or a
// change of members: lifting the guard, and handing over after a removal.
func (e *engine) choreLoop() {
	asked, began := map[peer.ID]time.Time{}, time.Now()
	var handed time.Time
	wait := minChoreWait
	timer := time.NewTimer(wait)
	defer timer.Stop()
	for {
		select {
		case <-e.ctx.Done():
			return
		case <-e.chores:
			wait = minChoreWait
		case <-timer.C:
			wait = min(wait+wait/8, maxChoreWait)
		}
		var recall []peer.ID
		var leaving, again bool
		var dials int
		e.locked(func() {
			was := e.guard.ready
			if e.checkGuard(); e.guard.ready != was {
				e.resume()
			}
			e.noteStanding()
			e.pace(false)
			guarded := e.height.voter != nil && !e.guard.ready
			if guarded {
				recall = e.unanswered()
			}
			if guarded && e.guard.Marked && !e.network.FullMesh() && time.Since(began) > unmarkedWait {
				dials = e.answersNeeded() - 1 - len(e.guard.answers)
			}
			role := e.announceRole()
			leaving = role == Leaving && e.height.voter == nil
			again = leaving || role != e.announced || e.height.voter != nil && !e.offering
		})
		e.recall(recall, asked, dials)
		if leaving && time.Since(handed) > askAgain && e.gossip.SyncStatus().Target == 0 {
			e.gossip.HandOver(e.outbox.Unfinished())
			handed = time.Now()
		}
		if again {
			timer.Reset(wait)
		}
	}
}

// recall asks the members that are connected, and dials a few that are not.
func (e *engine) recall(members []peer.ID, asked map[peer.ID]time.Time, dials int) {
	if len(members) == 0 {
		return
	}
	rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	connected := e.gossip.Peers()
	ctx, cancel := context.WithTimeout(e.ctx, dialTimeout)
	defer cancel()
	var dialling errgroup.Group
	dials = min(dials, dialsAtOnce)
	for _, id := range members {
		if _, ok := connected[id]; ok && time.Since(asked[id]) > askAgain {
			asked[id] = time.Now()
			e.gossip.Recall(id)
		} else if !ok && dials > 0 {
			dials--
			dialling.Go(func() error { return e.network.Connect(ctx, id) })
		}
	}
	if err := dialling.Wait(); err != nil {
		e.log.Debug("a member could not be asked for this node's votes", "error", err)
	}
}
