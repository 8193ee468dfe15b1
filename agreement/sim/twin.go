package sim

import "github.com/coincide-bft/coincide/chain"

// twin makes the blocks of overlapping heights differ from their proposals. It gives all
// nodes one version of its next batch, and proposes another in each height that may be
// open, beside batches that are committed, listed twice or out of order, on a made-up
// parent. It serves those for one height only. Once it can, it also signs the header that
// its proposal derives to, and withholds that body. Otherwise it votes as a correct node would.
type twin struct {
	aloof
	listed map[chain.Hash][]*chain.Batch // by body root
}

func (t twin) speak(n *node, v *chain.Verified) {
	if v.Step != chain.First {
		t.honest.speak(n, n.swap(v, nil))
	}
}

func (t twin) begin(n *node) {
	w, tip := n.w, n.tip
	w.blare(w.seal(n, &push{n, n.forgeBatch(n.nextSequence())}))
	clear(n.batches)
	for height := tip.next; height <= min(tip.reach(), w.goal); height++ {
		if n.swapped[height] == nil {
			t.propose(n, height)
		}
	}
	if own := n.swapped[tip.next]; own != nil && w.oneIn(2) {
		root := own.Header.BodyRoot
		decoy := n.offer(n.voter.Propose(tip.state.Derive(own.Header, n.bodies[root].Payload, t.listed[root]).Header))
		w.happen(n, w.between(1, 30), action(func() { w.blare(decoy) }))
	}
}

func (t twin) propose(n *node, height uint64) {
	w, tip := n.w, n.tip
	batches := []*chain.Batch{n.forgeBatch(n.nextSequence())}
	if old := tip.at(uint64(w.rand.IntN(int(tip.next)))).block; old != nil && len(old.Batches) > 0 {
		batches = append(batches, pick(w, old.Batches))
	}
	if w.oneIn(2) {
		batches = append(batches, n.forgeBatch(n.nextSequence()+uint64(w.between(1, 2))), batches[0])
	}
	body := chain.Body{Payload: []byte("twin")}
	for _, b := range batches {
		body.Batches = append(body.Batches, n.hold(b))
		w.happen(n, 2, action(func() { w.blare(w.seal(n, &push{n, b})) }))
	}
	header := tip.ahead(height).header(body)
	if t.listed[header.BodyRoot] = batches; tip.rules.Overlap > 1 {
		header.Parent[0]++
		header.NextSet[0]++
	}
	w.blare(n.offer(n.proposeInstead(header, body)))
}
