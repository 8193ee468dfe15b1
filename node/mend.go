package node

import (
	"errors"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
)

// mendLoop fetches again the blocks that were found damaged on disk.
func (n *Node) mendLoop() {
	for {
		select {
		case <-n.ctx.Done():
			return
		case height := <-n.damaged:
			if err := n.mend(height); err != nil && n.Err() == nil {
				n.engine.locked(func() {
					n.engine.warn("damage", fmt.Sprintf("block %d is damaged on disk, and not yet mended: %v", height, err))
				})
			}
		}
	}
}

func (n *Node) mend(height uint64) error {
	_, damage := n.store.Block(height)
	if !errors.Is(damage, ErrDamaged) {
		return nil
	}
	var ends []uint64
	n.engine.locked(func() { ends = n.engine.state.EpochEnds() })
	client := chain.NewClient(n.cfg.Genesis)
	for _, end := range ends {
		if end >= height {
			break
		}
		b, err := n.block(end) // if that is damaged too, it is mended first
		if err == nil {
			err = client.Verify(b)
		}
		if err != nil {
			return err
		}
	}
	b, err := n.gossip.Refetch(n.ctx, height, client.Verify)
	if err != nil {
		return err
	}
	if err := n.store.Mend(b); err != nil {
		return err
	}
	n.log.Warn("mended a damaged block with a peer's copy", "height", height, "damage", damage)
	return nil
}
