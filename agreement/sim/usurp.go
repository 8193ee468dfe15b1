package sim

import "github.com/coincide-bft/coincide/chain"

// usurp waits until W members have voted for a block in CONVERGE, corrupts as many
// of them as f allows, and has them certify another. Without sampling that is too
// few. With it, it is enough whenever W ≤ f, which is why the risks that plan
// prints assume faulty members chosen without knowledge of the committees.
type usurp struct {
	honest
	speakers []*node
}

func (u *usurp) overhear(from *node, v *chain.Verified) {
	w, c := from.w, from.tip.committee()
	if v.Step != chain.Converge || v.Value.IsZero() || v.Height != 1 {
		return
	}
	if u.speakers = append(u.speakers, from); len(u.speakers) != c.W {
		return
	}
	body := chain.Body{Payload: []byte("usurped")}
	b := &chain.Block{Header: from.tip.header(body), Payload: body.Payload, Certificate: chain.Certificate{Step: v.Step}}
	for _, n := range u.speakers[:min(c.W, c.F)] {
		w.corrupt(n)
		w.resubmit(n, true)
		b.Certificate.Votes = append(b.Certificate.Votes, w.root.verifier.Voter(n.keys).Cast(v.Slot, b.Hash()).Endorse())
	}
	if w.root.verifier.Block(b) == nil {
		w.settle(1, b.Hash(), func() string { return "the corrupted committee certifies " + valueText(b.Hash()) })
	}
}
