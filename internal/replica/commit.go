package replica

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// ErrUntrusted says that the members' chain lacks the trusted block.
var ErrUntrusted = errors.New("the peers' chain is not the trusted one")

// finish commits the decided block if all of it is held, and reports whether it did.
// Otherwise it comes by fetching, or whole from a peer that is ahead.
func (r *Replica) finish() bool {
	h := r.height
	b := r.decidedBlock()
	if b == nil {
		return false
	}
	b.Certificate = h.decision.Certificate
	if h.blocked = r.out.behind(); h.blocked {
		return false
	}
	decided := Decided{Height: h.number, Rounds: h.machine.Rounds()}
	if h.waiting {
		decided.Took = r.out.now.Sub(h.began)
	}
	if !h.started.IsZero() {
		r.took[h.number%2] = r.out.now.Sub(h.started)
	}
	if h.waiting && r.roster.FullMesh {
		r.judgeOrigins(decided.Took)
	}
	r.out.Decided = append(r.out.Decided, decided)
	sequence := r.state.Sequence(r.key)
	if !r.commit(b) {
		return false
	}
	r.syncer.target = 0
	r.repairOwnBatches(sequence)
	return true
}

// decidedBlock returns the block that the next height's certificate is for, or nil.
func (r *Replica) decidedBlock() *chain.Block {
	h, hash := r.height, r.height.decision.Value
	if hash == h.empty.Hash() {
		return &chain.Block{Header: h.empty}
	}
	first := h.machine.Leading()
	if first == nil {
		return nil
	}
	p := r.proposal(h, first)
	switch b := r.blockOf(p); {
	case b != nil && b.Hash() == hash:
		return b
	case p.fault != nil && first.Value == hash:
		r.fail(tooManyFaulty(h.number, p.fault))
	}
	return nil
}

// importBlock commits the next block if a peer has given it, and reports whether it
// did anything.
func (r *Replica) importBlock() bool {
	if r.out.behind() {
		return false
	}
	b, from := r.syncer.take(r.height.number)
	switch {
	case b == nil:
		return false
	case b.Epoch != r.epoch():
		reason := fmt.Errorf("block %d is certified by the members of epoch %d, not %d", b.Height, b.Epoch, r.epoch())
		r.out.Ban = append(r.out.Ban, Ban{from.id, reason})
		from.blame(r.out.now)
	default:
		r.commit(b)
	}
	return true
}

func tooManyFaulty(height uint64, fault error) error {
	return fmt.Errorf("block %d is certified but invalid, so more members are faulty than the chain allows: %w", height, fault)
}

// commit moves on to the next height at once. The block is in line for the disk ahead
// of that height's votes, and nobody is shown it before it is there.
func (r *Replica) commit(b *chain.Block) bool {
	trust, pending := r.cfg.Trust, r.state.Pending() != nil
	if trust != nil {
		if err := trust.Admits(&b.Header); err != nil {
			r.fail(fmt.Errorf("%w: %w", ErrUntrusted, err))
			return false
		}
	}
	r.checkClock(b)
	if err := r.state.Apply(b); err != nil {
		if _, unknown := errors.AsType[*chain.UnknownRulesError](err); !unknown {
			err = tooManyFaulty(b.Height, err)
		}
		r.fail(err)
		return false
	}
	r.schedule.committed(r.state, r.out.now)
	ended := r.height
	r.heights = slices.Delete(r.heights, 0, 1)
	for _, batch := range b.Batches {
		r.arrived(batch)
	}
	w := record.Write{Block: b, State: r.state.Encode(), Drop: r.toDrop(ended)}
	if trust != nil && trust.Height == b.Height {
		w.Trusted = trust
	}
	r.out.write(w, func() { r.show(b) })
	r.storeAgain(b)
	if r.recent.add(b, r.rules().Overlap); ended.voter != nil {
		r.tenure.servedThrough = b.Height
	}
	for _, batch := range b.Batches { // one that it lacked may have filled a gap
		if origin := batch.Origin(); r.inventory.lacked(batch) && batch.Sequence() == r.state.Sequence(origin) {
			if next := r.pool.From(origin, batch.Sequence()+1); len(next) > 0 {
				r.announce(next[0])
			}
		}
	}
	r.inventory.prune(func(e *entry) bool { return r.spent(e.Have) || !e.held.IsZero() && r.pool.Get(e.ID) == nil })
	if r.pruneRequests(); !b.Proposed() && len(r.reporter.news) > 0 {
		r.reporter.within(r.out.now, 0) // nothing is listed on sight now
	}
	r.enter(r.lastStartable(), nil)
	r.syncer.moved(b.Height)
	if b.NewSet != nil || pending != (r.state.Pending() != nil) {
		r.followMembers()
	}
	return true
}

// show tells of a block that is on disk: the node's clients, and the peers that hear no
// votes. After a change of members that may be anyone.
func (r *Replica) show(b *chain.Block) {
	r.stored, r.out.Stored = b.Height, append(r.out.Stored, b)
	if through := r.own.Passed(b); through != 0 {
		r.out.Fresh = Fresh{through, b.Height}
	}
	before := r.own.Load().Batches
	if r.own.Commit(b); r.own.Load().Batches < before {
		r.own.pendingSince = time.Time{}
	}
	for _, p := range r.peers.linked {
		if b.NewSet != nil || !r.roster.Has(p.id) {
			r.sendTip(p.id)
		}
	}
}

// halted reports whether the node has made the last block that its operator wants.
func (r *Replica) halted() bool {
	return r.cfg.HaltHeight != 0 && r.height.number == r.cfg.HaltHeight+1
}

// shown returns the last block that the application may have.
func (r *Replica) shown() uint64 {
	if trust := r.cfg.Trust; trust != nil && r.stored < trust.Height {
		return 0
	}
	return r.stored
}
