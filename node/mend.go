package node

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

// maxMending bounds the damaged blocks that are waited for at once.
const maxMending = 64

// mendLoop fetches again the blocks that were found damaged on disk, and tries on
// while no peer gives them.
func (n *Node) mendLoop() {
	damaged := map[uint64]bool{}
	var retry <-chan time.Time
	for {
		select {
		case <-n.ctx.Done():
			return
		case height := <-n.damaged:
			if damaged[height] || !n.tryMend(height) && len(damaged) < maxMending {
				damaged[height] = true
			}
		case <-retry:
			maps.DeleteFunc(damaged, func(height uint64, _ bool) bool { return n.tryMend(height) })
			retry = nil
		}
		if retry == nil && len(damaged) > 0 {
			retry = time.After(mendRetry * time.Duration(len(damaged)))
		}
	}
}

func (n *Node) tryMend(height uint64) (mended bool) {
	err := n.mend(height)
	if err != nil && n.Err() == nil {
		n.engine.locked(func() {
			n.engine.warn("damage", fmt.Sprintf("block %d is damaged on disk, and not yet mended: %v", height, err))
		})
	}
	return err == nil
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
