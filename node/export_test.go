package node

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
)

// ApproveUnchecked sends an approval as a later release might.
func (n *Node) ApproveUnchecked(change *chain.Change) (err error) {
	n.do(func(r *replica.Replica) { _, err = r.Approve(change) })
	return err
}
