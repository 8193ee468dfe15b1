package node

import (
	"fmt"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/store"
)

// patienceInBlocks is how many blocks in a row may leave out a node's batches before
// that is unusual.
const patienceInBlocks = 4

// finish commits the decided block if all of it is held, and reports whether it did.
// Otherwise it comes by fetching, or whole from a peer that is ahead.
func (e *engine) finish() bool {
	h := e.height
	b := &chain.Block{Header: h.empty, Certificate: h.decision.Certificate}
	if h.decision.Value != h.empty.Hash() {
		first := h.machine.Proposal(h.decision.Value)
		if first == nil {
			return false
		}
		p := e.proposal(first)
		switch e.gather(p) {
		case lacking:
			e.fetchSoon(p)
			return false
		case invalid:
			e.fail(tooManyFaulty(h.number, p.fault))
			return false
		case complete:
			b.Header, b.Payload, b.Batches = *first.Header, p.body.Payload, p.batches
		}
	}
	if h.blocked = e.journal.behind(); h.blocked {
		return false
	}
	if h.waiting {
		e.metrics.heightSeconds.Observe(time.Since(h.began).Seconds())
	}
	sequence := e.state.Sequence(e.self)
	if !e.commit(b) {
		return false
	}
	e.mindOwnBatches(sequence)
	return true
}

// mindOwnBatches starts a repair when block after block has left out the node's
// batches, which the others may never have got. While votes flow, gossip sees no wait.
func (e *engine) mindOwnBatches(before uint64) {
	if committed := e.state.Sequence(e.self); committed != before || e.pool.Through(e.self) == committed {
		e.passedOver = 0
		return
	}
	if e.passedOver++; e.passedOver < patienceInBlocks {
		return
	}
	for id := range e.gossip.Peers() { // in random order
		if slices.Contains(e.roster.Members, id) {
			e.gossip.Send(id, gossip.Message{Summary: new(e.summary())})
			return
		}
	}
}

func tooManyFaulty(height uint64, fault error) error {
	return fmt.Errorf("block %d is certified but invalid, so more members are faulty than the chain allows: %w", height, fault)
}

// commit moves on to the next height at once. The block is in line for the disk ahead
// of that height's votes, and nobody is shown it before it is there.
func (e *engine) commit(b *chain.Block) bool {
	if trust := e.cfg.Trust; trust != nil {
		if err := trust.Admits(&b.Header); err != nil {
			e.fail(fmt.Errorf("%w; if that is the block to trust, empty %s and use other peers", err, e.cfg.DataDir))
			return false
		}
	}
	pending := e.state.Pending() != nil
	if err := e.state.Apply(b); err != nil {
		e.fail(tooManyFaulty(b.Height, err))
		return false
	}
	w := store.Write{Block: b, State: e.state.Encode()}
	if trust := e.cfg.Trust; trust != nil && trust.Height == b.Height {
		w.Trusted = trust
	}
	for _, gone := range e.pool.EndHeight() {
		if gone.Origin() != e.self { // the outbox decides about those
			w.Drop = append(w.Drop, gone.ID())
		}
	}
	e.outbox.DropObsolete(func(ids []chain.Hash) {
		w.Drop = append(w.Drop, ids...)
		e.journal.add(w, func() { e.stored(b) })
	})
	if e.last = b; e.height.voter != nil {
		e.servedThrough = b.Height
	}
	e.enter(nil)
	if b.NewSet != nil || pending != (e.state.Pending() != nil) {
		e.followMembers()
	}
	if !e.guard.ready || b.NewSet != nil {
		signal(e.chores)
	}
	return true
}

// stored shows a block that is on disk to everyone. It takes the lock.
func (e *engine) stored(b *chain.Block) {
	e.metrics.count(b)
	e.feed.publish(b, e.outbox.Commit)
	signal(e.sealWake)
	e.gossip.Committed(b.NewSet != nil)
	e.log.Debug("block", "height", b.Height, "txs", b.TxCount(), "outcome", b.Outcome())
	e.locked(e.unblock)
}

func (e *engine) unblock() {
	if e.height.blocked {
		e.step(false)
	}
}
