package sim

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// defaultTries is how many values an adversary tries for seats, unless the run says.
const defaultTries = 256

// late is what the adversaries embed that corrupt members during the run. What those have
// sent still arrives, and they send nothing more but what the adversary signs.
type late struct{ honest }

// seize corrupts a member, if f allows one more, and reports whether it is faulty now.
func (w *world) seize(n *node) bool {
	if n.faulty || len(w.faulty) == w.genesis.Committee.F {
		return n.faulty
	}
	w.corrupt(n)
	n.down, n.absent = true, true
	if n.host != nil {
		w.disconnect(n)
		w.resubmit(n, true)
	}
	return true
}

// A candidate is a value that the adversary may sign in place of the real one.
type candidate struct {
	value chain.Hash
	first *chain.Verified // that an INIT must carry
	block *chain.Block    // that a certificate would make final
}

// candidates returns up to so many values other than that of v. For an INIT they are
// further proposals of the same ticket, and need that proposer's key.
func (w *world) candidates(tip *prefix, v *chain.Verified, count int) (all []candidate) {
	if _, isBit := chain.BitOf(v.Value); isBit {
		return slices.DeleteFunc([]candidate{{value: chain.Zero.Value()}, {value: chain.One.Value()}}, func(c candidate) bool { return c.value == v.Value })
	}
	if v.Named() != nil && !w.seize(tip.members[v.Named().Signer]) {
		return nil
	}
	for i := range count {
		body := chain.Body{Payload: binary.BigEndian.AppendUint64([]byte("usurped"), uint64(i))}
		c := candidate{block: &chain.Block{Header: tip.header(body), Payload: body.Payload}}
		if c.value = c.block.Hash(); v.Named() != nil {
			c.first = tip.verifier.Voter(tip.members[v.Named().Signer].keys).Propose(c.block.Header)
			c.value, c.block = c.first.Value, nil
		}
		all = append(all, c)
	}
	return all
}

// sign returns a faulty member's vote for the candidate, or nil if it has no seat for it.
func (c candidate) sign(tip *prefix, n *node, slot chain.Slot) *chain.Verified {
	if c.first != nil {
		return tip.verifier.Voter(n.keys).Name(slot.Step, c.first)
	}
	return tip.verifier.Voter(n.keys).Cast(slot, c.value)
}

// ground returns a member's votes for the first few candidates that it has a seat for.
func ground(tip *prefix, n *node, slot chain.Slot, candidates []candidate, most int) (votes []*envelope) {
	for i := 0; i < len(candidates) && len(votes) < most; i++ {
		if v := candidates[i].sign(tip, n, slot); v != nil {
			votes = append(votes, must(n.w.publishAt(tip, n, v)))
		}
	}
	return votes
}

func (w *world) tries() int {
	if w.cfg.TryBits > 0 {
		return 1 << w.cfg.TryBits
	}
	return defaultTries
}

// usurp waits until W members have voted for one value in a step that the seed picks,
// corrupts as many of them as f allows, and has them vote for another. With static seats
// that makes a second quorum whenever W ≤ f.
//
// If it grinds, it corrupts f members in all, and takes the value that gives them most seats.
// Each of them also signs two that it does have seats for, to pass as an equivocator.
type usurp struct {
	late
	grinds   bool
	step     chain.Step
	speakers map[backing][]*node
	struck   bool
}

func newUsurp(w *world, grinds bool) *usurp {
	slow := []chain.Step{chain.EstInit, chain.EstOK, chain.PropInit, chain.PropOK, chain.Decide}
	steps := []chain.Step{chain.Init, chain.Converge}
	switch {
	case w.cfg.Protocol == chain.Multivalued:
		steps = slices.Concat(slow, []chain.Step{chain.MultiInit, chain.MultiConverge})
	case w.cfg.Protocol != Chain:
		steps = slow
	case w.cfg.Scheduler == Snoop: // which leaves the fast path
		steps = append(steps, slow...)
	}
	return &usurp{grinds: grinds, step: steps[w.cfg.Seed%uint64(len(steps))], speakers: map[backing][]*node{}}
}

func (u *usurp) overhear(from *node, v *chain.Verified) {
	w, tip, key := from.w, from.tip, backing{v.Slot, v.Value}
	if v.Step != u.step || u.struck {
		return
	}
	if u.speakers[key] = append(u.speakers[key], from); len(u.speakers[key]) < tip.committee().W {
		return
	}
	tries, victims := 1, u.speakers[key]
	if u.struck = true; u.grinds {
		tries, victims = w.tries(), slices.Concat(victims, tip.members)
	}
	candidates := w.candidates(tip, v, tries)
	for _, n := range victims {
		w.seize(n)
	}
	if len(candidates) == 0 {
		return
	}
	seats := map[chain.Hash]int{}
	for _, c := range candidates {
		seats[c.value] = seated(tip, v.Slot, c.value, w.faulty)
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(seats[b.value], seats[a.value]) })
	u.vote(w, tip, v, candidates)
}

// vote sends the faulty members' votes, and shows the referee those for the best candidate.
func (u *usurp) vote(w *world, tip *prefix, said *chain.Verified, candidates []candidate) {
	best, certificate := candidates[0], chain.Certificate{Step: said.Step}
	for _, n := range w.faulty {
		for _, e := range ground(tip, n, said.Slot, candidates, 2) {
			if v := e.event.(*ballot).vote; v.Value == best.value {
				certificate.Votes = append(certificate.Votes, v.Endorse())
			}
			w.blare(e)
		}
	}
	if len(certificate.Votes) < tip.committee().W {
		return
	}
	if w.cfg.Protocol == Chain && best.block != nil {
		if best.block.Certificate = certificate; tip.verifier.Block(best.block) != nil {
			return
		}
	}
	w.fail(Fork, "%v has a quorum for %s, and the corrupted members make another for %s", said.Slot, valueText(said.Value), valueText(best.value))
}
