package agreement

import (
	"iter"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// alerted is the bit with which a binary agreement chooses ⊥ over a value.
const alerted = chain.One

// Height is the [Machine] that decides one block.
//
// FIRST and SECOND are the CKS coin with proposals for values, and mostly leave all
// nodes with the same one. INIT and CONVERGE follow CK. W CONVERGEs for a proposal
// certify it at once; failing that, a binary agreement chooses between it and ⊥.
type Height struct {
	core
	first, second          ranking
	init, converge, decide *tally
	proposals              proposals
	binary                 binary

	header  *chain.Header   // what Start was given
	qc      *chain.Verified // one INIT of the quorum certificate (QC), once W for one proposal are held
	decided chain.Hash
	lowest  *chain.Verified // the FIRST with the lowest ticket, once every member's is held
	derivation

	patient bool // the driver lets a vote be held back for the fast path
	holding bool // a vote is being held back
}

func heightUses(step chain.Step) bool {
	return step >= chain.First && step <= chain.Converge || binaryUses(step)
}

// NewHeight begins or resumes a height. stored is every vote of every earlier
// [Output.Store] of the height, in order. The first Advance sends the node's own among
// them again, and nothing later contradicts them.
func NewHeight(cfg Config, stored []*chain.Verified) *Height {
	h := &Height{core: newCore(cfg, heightUses, stored)}
	h.first.tally, h.second.tally = h.tally(0, chain.First), h.tally(0, chain.Second)
	h.init, h.converge, h.decide = h.tally(0, chain.Init), h.tally(0, chain.Converge), h.tally(0, chain.Decide)
	h.init.justified = h.second.covers
	h.converge.counts = func(value chain.Hash) bool { return value.IsZero() || value == h.derived }
	h.decide.counts = func(value chain.Hash) bool { return !value.IsZero() && (value == h.empty || value == h.derived) }
	if h.binary = newBinary(&h.core); !cfg.Overlaps {
		h.Follow(cfg.Empty)
	}
	h.proposals.byHash = make(map[chain.Hash]proposal, h.init.committee.Lambda)
	for _, t := range []*tally{h.first.tally, h.second.tally, h.init} {
		for _, v := range t.votes {
			h.proposals.consider(v)
		}
	}
	return h
}

// Start has the next Advance propose header, if the node has a seat on FIRST, and take
// it to be usable. Call it when the node holds a batch that could be committed, or has
// judged a proposal usable. It does nothing if the height has started.
func (h *Height) Start(header chain.Header) {
	if !h.Started() {
		h.header, h.changed = &header, true
	}
}

// Started reports whether Start was called, or the stored votes had the node's FIRST.
// That proposal must be judged again.
func (h *Height) Started() bool { return h.header != nil || h.first.fired }

// Add implements [Machine].
func (h *Height) Add(v *chain.Verified) error { return h.AddFrom(AnySource, v) }

// AddFrom is [Run.AddFrom].
func (h *Height) AddFrom(source int, v *chain.Verified) error {
	held := len(h.init.votes)
	err := h.core.AddFrom(source, v)
	if err == nil && v.Step != chain.Init {
		h.proposals.consider(v)
	}
	for _, kept := range h.init.votes[held:] { // perhaps a whole bundle
		h.proposals.consider(kept)
	}
	return err
}

// Surplus reports whether an unchecked vote only adds to a quorum that is held, so
// that a driver may treat it as lost. Repair must still bring such votes: one may be
// half of an equivocation on which another node's quorum rests.
func (h *Height) Surplus(v *chain.Vote) bool {
	t := h.tallies[keyOf(v.Round, v.Step)]
	if t == nil || v.Height != h.cfg.Height || v.Signer == h.self {
		return false
	}
	if earlier, _ := t.of(v.Signer); earlier != nil {
		return t.bound && !t.needs(v.Signer, v.Value) // gossip brings no bundle
	}
	switch best := h.proposals.best; v.Step {
	case chain.First:
		if best == nil || !h.first.covers(best) || h.mayInitEarly() {
			return false
		}
		ticket, ok := v.ClaimedTicket()
		return ok && ticket.Compare(best.Ticket()) > 0
	case chain.Second:
		return best != nil && v.Value == best.Value && h.second.covers(best) || h.qc != nil && v.Value == h.qc.Value && h.init.fired
	case chain.Init:
		return h.qc != nil && v.Value == h.qc.Value
	default:
		return false
	}
}

// Wanted yields the FIRSTs that the driver should fetch and judge now, lowest ticket
// first: those below the lowest usable one, and the one that a QC names. After the
// decision it yields only the [Height.Leading] one. Judge may be called while ranging.
func (h *Height) Wanted() iter.Seq[*chain.Verified] {
	return func(yield func(*chain.Verified) bool) {
		if h.finished {
			if v := h.Leading(); v != nil && h.decided != h.empty && h.proposals.unjudged(v.Value) != nil {
				yield(v)
			}
			return
		}
		var last *chain.Verified
		for v := h.proposals.openAfter(nil); v != nil; v = h.proposals.openAfter(v) {
			if last = v; !yield(v) {
				return
			}
		}
		if h.qc == nil {
			return
		}
		if v := h.proposals.unjudged(h.qc.Value); v != nil && (last == nil || byRank(last, v) < 0) {
			yield(v)
		}
	}
}

// Judge says, for good, whether a proposal is usable: the node holds its body and
// batches, and finds it valid. A hash that no kept vote names is ignored.
func (h *Height) Judge(hash chain.Hash, usable bool) {
	h.proposals.judge(hash, usable)
	h.changed = true
}

// Proposal returns the FIRST of a proposal that a kept vote names, or nil.
func (h *Height) Proposal(hash chain.Hash) *chain.Verified { return h.proposals.byHash[hash].first }

// Rounds returns the rounds of binary agreement that the node took to decide, or has
// entered.
func (h *Height) Rounds() int { return h.binary.taken() }

// Advance implements [Machine].
func (h *Height) Advance(patient bool) Output {
	h.changed = h.changed || h.holding && !patient
	h.patient = patient
	out := h.advance(h.try)
	out.Holding = h.holding
	return out
}

// try stops at the first rule that fires, so that no vote is signed after the one that
// completes a certificate.
func (h *Height) try() {
	h.holding = false
	if h.qc == nil {
		h.qc = h.init.winner()
	}
	if h.qc != nil && !h.cfg.Overlaps {
		h.derived = h.qc.Value
	}
	switch {
	case h.tryCertificate(h.converge), h.tryCertificate(h.decide), h.silent():
	case h.tryFirst(), h.trySecond(), h.tryInit():
	case h.empty.IsZero(): // all else waits for the block before
	case h.tryConverge(), h.tryAlert():
	default:
		h.binary.try()
		h.tryDecide()
	}
}

// W CONVERGEs for a proposal are the fast path, and W DECIDEs the slow one.
func (h *Height) tryCertificate(t *tally) bool {
	v := t.winner()
	if v == nil || v.Value.IsZero() {
		return false
	}
	h.decided = v.Value
	h.finish(t, v.Value)
	return true
}

// FIRST: the node's proposal, when the height starts.
func (h *Height) tryFirst() bool {
	if h.first.fired || h.header == nil {
		return false
	}
	h.fire(h.first.tally, func(vt *chain.Voter) *chain.Verified { return vt.Propose(*h.header) })
	if own, _ := h.first.of(h.self); own != nil {
		h.proposals.consider(own)
		h.proposals.judge(own.Value, true)
	}
	return true
}

// SECOND: the lowest usable proposal, when W FIRSTs have a ticket at or above its own.
func (h *Height) trySecond() bool { return h.tryName(h.second.tally, h.first.covers) }

// INIT: likewise on W SECONDs. It may come early, if no ticket can be lower: any W SECONDs
// will then justify it.
func (h *Height) tryInit() bool {
	return h.tryName(h.init, func(best *chain.Verified) bool { return h.second.covers(best) || h.unbeatable(best) })
}

func (h *Height) tryName(t *tally, justified func(*chain.Verified) bool) bool {
	best := h.proposals.best
	if t.fired || best == nil || !justified(best) || len(h.proposals.open) > 0 && h.holdBack(t) {
		return false
	}
	h.name(t, best)
	return true
}

// mayInitEarly is false with sampling, where nobody knows whose FIRST is missing.
func (h *Height) mayInitEarly() bool { return !h.init.fired && !h.init.committee.Sampled() }

// unbeatable reports whether every member's FIRST is held, and none has a lower ticket than v.
func (h *Height) unbeatable(v *chain.Verified) bool {
	if !h.mayInitEarly() || h.first.senders() < h.first.committee.N {
		return false
	}
	if h.lowest == nil {
		h.lowest = slices.MinFunc(h.first.votes, byTicket)
	}
	return byTicket(v, h.lowest) <= 0
}

// CONVERGE: v on a QC for v, or none on W justified INITs and no QC. An INIT is
// justified by W SECONDs with a ticket at or above its own. A node with a QC waits until
// it has derived v, the header that the QC's proposal stands for.
func (h *Height) tryConverge() bool {
	switch {
	case h.converge.fired, h.qc != nil && h.derived.IsZero():
		return false
	case h.qc != nil:
		h.broadcast(h.converge, h.derived)
	case !h.init.filled(h.second.covers), h.qcWithinReach() && h.holdBack(h.converge):
		return false
	default:
		h.broadcast(h.converge, chain.Hash{})
	}
	return true
}

// qcWithinReach reports whether the INITs not yet heard could make a QC. With sampling
// their number is a guess.
func (h *Height) qcWithinReach() bool {
	unheard := h.init.committee.Lambda - h.init.senders()
	return h.init.most()+unheard >= h.init.quorum()
}

// holdBack delays the node's vote in a step, if it is patient and has one to give. In a
// bound step every member holds back, so that nothing depends on its draw.
func (h *Height) holdBack(t *tally) bool {
	if !h.patient || h.cfg.Voter == nil {
		return false
	}
	t.seated = t.seated || h.cfg.Voter.Seated(t.slot)
	h.holding = h.holding || t.seated
	return t.seated
}

// The binary agreement begins on W CONVERGEs that count.
func (h *Height) tryAlert() bool {
	if h.binary.started() || !h.converge.filled(backedBy(h.derived)) {
		return false
	}
	h.binary.propose(h.alert())
	return true
}

// backedBy says which CONVERGEs count: those for "none", and those for the value that a QC
// stands for.
func backedBy(value chain.Hash) func(*chain.Verified) bool {
	return func(v *chain.Verified) bool { return v.Value.IsZero() || v.Value == value }
}

// alert is "I hold no QC". If the fast path certified v anywhere, any W CONVERGEs have
// one for v, so no correct node alerts. CK's own rule lacks that property.
func (h *Height) alert() chain.Bit {
	return bitFor(h.qc == nil)
}

// DECIDE: ⊥ if the agreement decided "alert", and otherwise v, once its QC is held.
func (h *Height) tryDecide() {
	switch result, ok := h.binary.decision(); {
	case !ok || h.decide.fired:
	case result == alerted:
		h.broadcast(h.decide, h.empty)
	case !h.derived.IsZero():
		h.broadcast(h.decide, h.derived)
	}
}
