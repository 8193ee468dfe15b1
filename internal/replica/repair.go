package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// idleTips is how often a node tells a peer its tip: it may have missed a whole
	// height, and have no reason to wait.
	idleTips = 5 * time.Second
	// patienceInBlocks is how many blocks in a row may leave out a node's batches before
	// that is unusual.
	patienceInBlocks = 4

	maxRepairVotes   = 8 * wire.MaxVotes // in one answer to a summary
	maxRepairBatches = 4 << 20           // bytes, likewise
)

// repair stands in for reliable links: a node that waits unusually long swaps summaries
// with one member after another, and each sends what the other lacks.
type repair struct {
	pacer
	stepped bool    // the node has taken a step that the pacer has yet to hear of
	turns   []*peer // still to be asked in this pass
	nextTip time.Time
}

func (r *Replica) runRepair() {
	h, rp, now := r.height, &r.repair, r.out.now
	waiting := h.voter != nil && !r.halted() && (h.heard || h.machine.Started() || r.hasWork() || r.reclaiming())
	if rp.stepped || waiting && !h.waiting {
		rp.step(now, h.waiting, r.committee().N)
	}
	if !h.waiting {
		h.began = now
	}
	for _, later := range r.heights[1:] {
		if !later.waiting && later.machine.Started() {
			later.waiting, later.began = true, now
		}
	}
	if rp.stepped, h.waiting = false, waiting; waiting && r.out.due(rp.due) {
		rp.backOff(now)
		r.out.due(rp.due)
		r.askNextMember()
	}
	if r.out.every(&rp.nextTip, idleTips) {
		if all := r.peers.shuffled(r.cfg.Rand, anyPeer); len(all) > 0 {
			if r.sendTip(all[0].id); all[0].reports {
				r.offerAll(all[0], false)
			}
		}
	}
}

// askNextMember gives each linked member a turn before any has another.
func (r *Replica) askNextMember() {
	rp := &r.repair
	rp.turns = slices.DeleteFunc(rp.turns, func(p *peer) bool { return p.links == 0 || !r.amongMembers(p.id) })
	if len(rp.turns) == 0 {
		rp.turns = r.peers.shuffled(r.cfg.Rand, r.amongMembers)
	}
	if len(rp.turns) > 0 {
		r.out.Repairs++
		r.sendSummary(rp.turns[0].id, false)
		rp.turns = rp.turns[1:]
	}
}

// repairOwnBatches starts a repair when block after block has left out the node's
// batches, which the others may never have got. While heights end, the pacer sees no wait.
func (r *Replica) repairOwnBatches(before uint64) {
	o := &r.own
	if committed := r.state.Sequence(r.key); committed != before || r.pool.Through(r.key) == committed {
		o.passedOver = 0
	} else if o.passedOver++; o.passedOver%patienceInBlocks == 0 && (!r.uplink.busy() || r.out.every(&o.nextRepair, maxRepairWait)) {
		r.askNextMember() // from a busy uplink they are probably on their way, so that is rare
	}
}

func (r *Replica) sendSummary(to wire.Peer, reply bool) {
	members := r.roster.Set.Members
	s := &wire.Summary{Height: r.height.number, Votes: r.height.machine.Summary(), Batches: make([]uint64, len(members)), Reply: reply}
	for i := range members {
		s.Batches[i] = r.pool.Through(members[i].SigningKey)
	}
	m, p := wire.Message{Tip: r.tip(), Summary: s, Want: r.lacking()}, r.peers.get(to)
	switch {
	case !r.state.Current().Binds(chain.Converge):
		r.out.send(to, m)
	case !p.summarising: // a summary reveals the node's draws, so they must be on disk first
		p.summarising = true
		r.out.afterWrites(func() {
			p.summarising = false
			r.out.send(to, m)
		})
	}
}

// answerSummary sends what the peer lacks, and asks for the same in return.
func (r *Replica) answerSummary(to wire.Peer, theirs *wire.Summary, served *wire.Served) {
	if h := r.open(theirs.Height); h != nil {
		votes := h.shareable(h.machine.Lacking(theirs.Votes))
		for chunk := range slices.Chunk(votes[:min(len(votes), maxRepairVotes)], wire.MaxVotes) {
			r.out.send(to, wire.Message{Votes: wire.Plain(chunk)})
			served.Items += len(chunk)
		}
	}
	if p := r.peers.get(to); p.reports {
		if theirs.Height <= r.height.number+1 { // or most of what this node holds is committed
			served.Items += r.offerAll(p, false) / 4
		}
	} else if theirs.Height+1 >= r.height.number && len(theirs.Batches) == r.committee().N {
		// It asks for no batch by itself. On a busy chain a height may end while a summary is on its way.
		held := func(member int) uint64 { return theirs.Batches[member] }
		for _, b := range r.pool.After(held, max(maxRepairBatches, r.limits().BatchBytes)) {
			r.out.push(to, b)
			served.Items, served.Bytes = served.Items+1, served.Bytes+b.Size()
		}
	}
	if !theirs.Reply {
		r.sendSummary(to, true)
	}
}
