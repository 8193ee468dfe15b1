package node

import (
	"errors"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/store"
)

// checkTrust holds the stored history against the trusted block, if it has come so far.
// A check that passes is recorded, since the block may be pruned later.
func (n *Node) checkTrust(tip, passed chain.Checkpoint) error {
	trust := n.cfg.Trust
	if trust == nil || trust.Height > tip.Height || *trust == passed {
		return nil
	}
	hash, err := n.storedHash(trust.Height, tip)
	switch {
	case errors.Is(err, store.ErrPruned):
		return fmt.Errorf("the trusted block %d is pruned, so it cannot be checked; trust one from %d on", trust.Height, n.store.Oldest())
	case err != nil:
		return err
	case hash != trust.Hash:
		return fmt.Errorf("%s holds a history without block %v: its block at that height is %v", n.cfg.DataDir, trust, hash)
	}
	return n.store.Commit(record.Write{Trusted: trust})
}

// storedHash does without a damaged block, which only a running node can fetch again.
func (n *Node) storedHash(height uint64, tip chain.Checkpoint) (chain.Hash, error) {
	if height == tip.Height {
		return tip.Hash, nil
	}
	if b, err := n.store.Block(height); err == nil {
		return b.Hash(), nil
	}
	next, err := n.store.Block(height + 1)
	if err != nil {
		return chain.Hash{}, err
	}
	return next.Parent, nil
}
