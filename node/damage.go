package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

const (
	// maxDamaged bounds the damaged blocks that are waited for at once.
	maxDamaged = 64
	// copyTimeout is how long one peer gets to send one block.
	copyTimeout = 2 * time.Minute
)

// damageLoop fetches again the blocks that were found damaged on disk, and tries on
// while no peer gives them.
func (n *Node) damageLoop() {
	damaged := map[uint64]bool{}
	var retry <-chan time.Time
	for {
		select {
		case <-n.ctx.Done():
			return
		case height := <-n.damaged:
			if damaged[height] || !n.tryRefetch(height) && len(damaged) < maxDamaged {
				damaged[height] = true
			}
		case <-retry:
			maps.DeleteFunc(damaged, func(height uint64, _ bool) bool { return n.tryRefetch(height) })
			retry = nil
		}
		if retry == nil && len(damaged) > 0 {
			retry = time.After(refetchEvery * time.Duration(len(damaged)))
		}
	}
}

func (n *Node) tryRefetch(height uint64) (replaced bool) {
	err := n.refetch(height)
	if err != nil && n.Err() == nil {
		n.warn("damage", fmt.Sprintf("block %d is damaged on disk, and not yet mended: %v", height, err))
	}
	return err == nil
}

func (n *Node) refetch(height uint64) error {
	_, damage := n.store.Block(height)
	if !errors.Is(damage, ErrDamaged) {
		return nil
	}
	client := chain.NewClient(n.cfg.Genesis)
	for _, end := range n.Members().EpochEnds {
		if end >= height {
			break
		}
		b, err := n.block(end) // if that is damaged too, it is fetched again first
		if err == nil {
			err = client.Verify(b)
		}
		if err != nil {
			return err
		}
	}
	b, err := n.fetchCopy(height, client)
	if err != nil {
		return err
	}
	if err := n.store.Replace(b); err != nil {
		return err
	}
	n.log.Warn("mended a damaged block with a peer's copy", "height", height, "damage", damage)
	return nil
}

// fetchCopy asks one peer after another for an old block, until one's copy is sound.
func (n *Node) fetchCopy(height uint64, client *chain.Client) (block *chain.Block, err error) {
	failures := []error{fmt.Errorf("no peer gave block %d", height)}
	for _, id := range n.gossip.Peers() {
		ctx, cancel := context.WithTimeout(n.ctx, copyTimeout)
		err := n.gossip.Fetch(ctx, id, height, height, func(b *chain.Block) (bool, error) { block = b; return true, nil })
		if cancel(); err == nil {
			if err = client.Verify(block); err == nil {
				return block, nil
			}
		}
		failures = append(failures, fmt.Errorf("%v: %w", id, err))
	}
	return nil, errors.Join(failures...)
}
