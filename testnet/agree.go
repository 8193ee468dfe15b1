package testnet

import (
	"context"
	"errors"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

// ErrFork says that two nodes hold different blocks at one height.
var ErrFork = errors.New("the nodes disagree")

// Agreed waits until all of the nodes have the highest block that one of them has
// now, and returns it. Its hash covers the whole chain before it.
func Agreed(ctx context.Context, nodes ...*node.Node) (chain.Checkpoint, error) {
	var tip chain.Checkpoint
	for _, n := range nodes {
		tip.Height, tip.Hash = max(tip.Height, n.Height()), n.Genesis().ID()
	}
	if tip.Height == 0 {
		return tip, nil
	}
	for i, n := range nodes {
		for b, err := range n.Blocks(ctx, tip.Height) {
			if err != nil {
				s := n.Status()
				return tip, fmt.Errorf("%s did not reach block %d (%s: %s): %w", s.Name, tip.Height, s.State, s.Reason, err)
			}
			if i > 0 && b.Hash() != tip.Hash {
				return tip, fmt.Errorf("%w: block %d is both %v and %v", ErrFork, tip.Height, tip.Hash, b.Hash())
			}
			tip.Hash = b.Hash()
			break
		}
	}
	return tip, nil
}
