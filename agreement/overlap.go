package agreement

import "github.com/coincide-bft/coincide/chain"

// derivation is what a [Height] needs of the block before. FIRST, SECOND and INIT name a
// proposal, and need none of it. CONVERGE and DECIDE name a header.
type derivation struct {
	empty   chain.Hash // the header that stands for ⊥; zero until the block before is known
	derived chain.Hash // the header that the QC's proposal stands for; zero until that is known
}

// Follow gives a height that [Config.Overlaps] the header that stands for ⊥, once the
// block before is final.
func (h *Height) Follow(empty chain.Header) { h.empty, h.changed = empty.Hash(), true }

// Underived returns the FIRST that the QC names, if the height waits for [Height.Derive].
func (h *Height) Underived() *chain.Verified {
	if h.qc == nil || h.empty.IsZero() || !h.derived.IsZero() || h.finished {
		return nil
	}
	return h.qc.Named()
}

// Derive gives the hash of the header that [chain.State.Derive] makes of the
// [Height.Underived] proposal.
func (h *Height) Derive(header chain.Hash) { h.derived, h.changed = header, true }

// Seconded reports whether the node has had its turn in SECOND, so that the next height
// may start.
func (h *Height) Seconded() bool { return h.second.fired }

// Leading returns the FIRST of the proposal that is likeliest to make the block, or nil.
// A certificate can come without the QC, and names only the header, so even after the
// decision this may be a guess.
func (h *Height) Leading() *chain.Verified {
	switch named := h.Proposal(h.decided); {
	case h.qc != nil: // its proposer may also have signed the derived header, and withhold that body
		return h.qc.Named()
	case named != nil:
		return named
	case h.finished && len(h.init.values) > 0:
		return h.init.plurality().Named()
	}
	return h.proposals.best
}
