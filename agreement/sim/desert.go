package sim

import "github.com/coincide-bft/coincide/chain"

// desert lets some nodes get ahead on votes that the others never see, and leaves.
type desert struct {
	aloof
	votes map[*node]int // that each will still send
}

// partingVotes is how many of a deserter's last votes reach only some nodes.
const partingVotes = 3

func (d *desert) speak(n *node, v *chain.Verified) {
	left, known := d.votes[n]
	if !known {
		left = n.w.between(1, 4+8*n.w.cfg.Heights)
	}
	switch d.votes[n] = left - 1; {
	case left > partingVotes:
		d.honest.speak(n, v)
	case left > 0:
		n.w.scatter(n.offer(v))
	}
}

func (d *desert) serves(n, _ *node) bool {
	left, known := d.votes[n]
	return !known || left > 0
}
