package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

// mendLoop fetches again the blocks that were found damaged on disk. One that no peer
// gives is tried again for as long as there is room in the queue.
func (n *Node) mendLoop() {
	for {
		select {
		case <-n.ctx.Done():
			return
		case height := <-n.damaged:
			err := n.mend(height)
			if err == nil || n.Err() != nil {
				continue
			}
			n.engine.locked(func() {
				n.engine.warn("damage", fmt.Sprintf("block %d is damaged on disk, and not yet mended: %v", height, err))
			})
			n.mendIfDamaged(height, ErrDamaged)
			if n.pause(n.ctx, mendRetry) != nil {
				return
			}
		}
	}
}

func (n *Node) pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-n.ctx.Done():
		return n.Err()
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
