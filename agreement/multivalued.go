package agreement

import (
	"cmp"

	"github.com/coincide-bft/coincide/chain"
)

// multivalued is CK Alg. 1.
type multivalued struct {
	*Run
	input          chain.Hash
	init, converge *tally
}

// NewMultivalued agrees on one of the inputs or on ⊥, which is the zero hash, using the
// verifier's binary agreement. The papers' validity is weak: the decision is sure to
// be v only if all members are correct and give v. stored is as for [NewHeight].
func NewMultivalued(cfg Config, input chain.Hash, stored []*chain.Verified) *Run {
	r := newRun(cfg, multivaluedUses, stored)
	m := &multivalued{r, input, r.tally(0, chain.MultiInit), r.tally(0, chain.MultiConverge)}
	if own, _ := m.init.of(r.self); cmp.Or(own, m.init.choice) != nil {
		m.input = cmp.Or(own, m.init.choice).Value
	}
	// Any INIT counts towards the W of line 5, but a sender needs no further place for that.
	m.init.justified = func(v *chain.Verified) bool { first, _ := m.init.of(v.Signer); return v == first }
	m.converge.counts = func(value chain.Hash) bool { return value.IsZero() || m.init.reached(value) }
	r.decide.counts = m.converge.counts
	r.rules = func() {
		m.broadcast(m.init, m.input) // 1
		m.tryConverge()
		m.tryAlert()
		m.binary.try()
		m.tryDecide()
	}
	return r
}

func multivaluedUses(step chain.Step) bool {
	return step == chain.MultiInit || step == chain.MultiConverge || binaryUses(step)
}

// 5-10: on W INITs, the node is content if they are for its own value.
func (m *multivalued) tryConverge() {
	switch {
	case m.init.reached(m.input):
		m.broadcast(m.converge, m.input)
	case m.init.heard():
		m.broadcast(m.converge, chain.Hash{})
	}
}

// 15-17: on W CONVERGEs, alert unless B+1 are content. A content one counts once the
// node holds the QC that the paper attaches to it.
func (m *multivalued) tryAlert() {
	if m.binary.started() {
		return
	}
	qc, value := m.init.winner(), chain.Hash{}
	if qc != nil {
		value = qc.Value
	}
	if m.converge.filled(backedBy(value)) {
		m.binary.propose(bitFor(qc == nil || !m.converge.vouched(qc.Value)))
	}
}

// 18-21: decide ⊥ on an alert, and otherwise wait for the QC and decide its value.
func (m *multivalued) tryDecide() {
	result, ok := m.binary.decision()
	if !ok || m.decide.fired {
		return
	}
	if result == alerted {
		m.broadcast(m.decide, chain.Hash{})
	} else if qc := m.init.winner(); qc != nil {
		m.broadcast(m.decide, qc.Value)
	}
}
