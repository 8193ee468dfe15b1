package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/replica"
)

// driver is the replica, and what it takes to carry out its effects.
type driver struct {
	clockOffset func() time.Duration
	timer       *time.Timer
	calls       chan replica.Call
	dials       chan struct{} // a slot for each that is under way
	roster      sync.Mutex    // orders the updates of the network's
	rules       atomic.Pointer[chain.Rules]

	// mu is never held across anything that can block.
	mu         sync.Mutex
	replica    *replica.Replica
	wake       time.Time // for which the timer is set; zero if it is not
	fetches    map[replica.FetchID]context.CancelFunc
	fresh      freshness
	joining    joining
	accepted   mempool.Serial
	submitters map[mempool.Serial]chan struct{} // closed once that is accepted
}

func newDriver() driver {
	return driver{
		clockOffset: func() time.Duration { return 0 },
		timer:       time.NewTimer(0), calls: make(chan replica.Call, 1), dials: make(chan struct{}, maxDials),
		fetches: map[replica.FetchID]context.CancelFunc{}, submitters: map[mempool.Serial]chan struct{}{},
	}
}

// read asks the replica something that has no effects.
func (n *Node) read(ask func(*replica.Replica)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	ask(n.replica)
}

// do gives the replica an event, and carries out all that follows from it.
func (n *Node) do(event func(*replica.Replica)) {
	n.mu.Lock()
	if n.ctx.Err() != nil {
		n.replica.Stop()
	}
	n.replica.SetTime(time.Now())
	n.replica.SetClockOffset(n.clockOffset())
	event(n.replica)
	effects := n.replica.Advance()
	n.handOff(&effects)
	members := len(n.replica.Roster().Members)
	reportJoin := n.joinReport()
	n.mu.Unlock()

	if effects.Failure != nil {
		n.fail(n.explain(effects.Failure))
	}
	if effects.Roster != nil {
		n.followMembers()
	} else if effects.Reach {
		n.followRoster()
	}
	if reportJoin != nil {
		reportJoin()
	}
	n.transmit(&effects, members)
	n.report(&effects)
}

// handOff passes on, under the lock, the effects whose order matters.
func (n *Node) handOff(e *replica.Effects) {
	n.journal.add(e.Writes)
	if e.Roster != nil {
		n.followRules()
	}
	n.metrics.votesSent.Add(uint64(len(e.Publish)))
	if e.Pruned != 0 {
		n.feed.wake() // no block will come to tell those who wait
	}
	if e.Fresh.Through != 0 {
		n.fresh = freshness{e.Fresh, n.replica}
	}
	for _, b := range e.Stored {
		n.metrics.count(b)
		n.feed.publish(b)
	}
	for ; n.accepted < e.Accepted; n.accepted++ {
		if done := n.submitters[n.accepted+1]; done != nil {
			close(done)
			delete(n.submitters, n.accepted+1)
		}
	}
	if e.Call != nil {
		n.calls <- *e.Call // there is room: the one before has been answered
	}
	// Setting the timer for every vote would cost more than an early wake-up.
	if !e.Wake.IsZero() && (n.wake.IsZero() || e.Wake.Before(n.wake)) {
		n.wake = e.Wake
		n.timer.Reset(time.Until(e.Wake))
	}
	for _, f := range e.Fetch {
		n.startFetch(f)
	}
	for _, id := range e.Cancel {
		if cancel := n.fetches[id]; cancel != nil {
			cancel()
		}
	}
	n.handOffJoin(e)
	for _, id := range e.Dial {
		n.startDial(peer.ID(id))
	}
}

func (n *Node) transmit(e *replica.Effects, members int) {
	for _, b := range e.Offered {
		n.gossip.EarnForBatch(b)
	}
	for range e.Stored {
		n.gossip.EarnForBlock(members)
	}
	for _, envelope := range e.Send {
		n.gossip.Send(peer.ID(envelope.To), envelope.Message)
	}
	for _, push := range e.Push {
		n.gossip.Push(peer.ID(push.To), push.Batch)
	}
	for _, p := range e.Publish {
		n.gossip.Publish(p.Vote, p.Body)
	}
	for _, ban := range e.Ban {
		n.gossip.Penalise(peer.ID(ban.Peer), ban.Reason)
	}
}

func (n *Node) explain(failure error) error {
	if errors.Is(failure, replica.ErrUntrusted) {
		return fmt.Errorf("%w; if that is the block to trust, empty %s and use other peers", failure, n.cfg.DataDir)
	}
	if unknown, ok := errors.AsType[*chain.UnknownRulesError](failure); ok {
		return unknown
	}
	return failure
}

func (n *Node) timerLoop() {
	defer n.timer.Stop()
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-n.timer.C:
			n.do(func(*replica.Replica) { n.wake = time.Time{} })
		}
	}
}

func (n *Node) writeLoop() {
	err := n.journal.run(n.ctx, func(writes int) { n.do(func(r *replica.Replica) { r.Durable(writes) }) })
	if err != nil {
		n.fail(fmt.Errorf("writing to %s: %w; put that right, and start the node again", n.cfg.DataDir, err))
	}
}
