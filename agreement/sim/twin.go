package sim

import "github.com/coincide-bft/coincide/chain"

// twin makes the blocks of overlapping heights differ from their proposals. It gives all
// nodes one version of its next batch, and proposes another in each height that may be
// open, beside batches that are committed, listed twice or out of order, on a made-up
// parent. It serves them for one height only, and votes as a correct node would.
type twin struct{ aloof }

func (t twin) speak(n *node, v *chain.Verified) {
	if v.Step != chain.First {
		t.honest.speak(n, n.swap(v, nil))
	}
}

func (twin) begin(n *node) {
	w, tip := n.w, n.tip
	w.blare(w.seal(n, &push{n, n.forgeBatch(n.nextSequence())}))
	clear(n.batches)
	for height := tip.height + 1; height <= min(tip.reach(), w.goal); height++ {
		if n.swapped[height] != nil {
			continue
		}
		body := twinBody(n)
		header := tip.ahead(height).header(body)
		if tip.rules.Overlap > 1 {
			header.Parent[0]++
			header.NextSet[0]++
		}
		w.blare(n.offer(n.proposeInstead(header, body)))
		for _, id := range body.Batches {
			w.happen(n, 2, action(func() {
				if b := n.batches[id]; b != nil {
					w.blare(w.seal(n, &push{n, b}))
				}
			}))
		}
	}
}

func twinBody(n *node) (body chain.Body) {
	w := n.w
	body.Batches = append(body.Batches, n.hold(n.forgeBatch(n.nextSequence())))
	if old := n.tip.at(uint64(w.rand.IntN(int(n.tip.height) + 1))).block; old != nil && len(old.Batches) > 0 {
		body.Batches = append(body.Batches, n.hold(pick(w, old.Batches)))
	}
	if w.oneIn(2) {
		body.Batches = append(body.Batches, n.hold(n.forgeBatch(n.nextSequence()+uint64(w.between(1, 2)))), body.Batches[0])
	}
	return body
}
