package node

import (
	"fmt"
	"time"
)

const (
	checkDiskEvery = time.Second
	// lowSpace is about what a node at full load writes in a few seconds.
	lowSpace = 256 << 20
)

// watchDisk notices what is done to the node's files while it has nothing to write.
func (n *Node) watchDisk() {
	ticker := time.NewTicker(checkDiskEvery)
	defer ticker.Stop()
	for {
		select {
		case <-n.ctx.Done():
			return
		case now := <-ticker.C:
			n.checkingSince.Store(&now)
		}
		free, err := n.store.Check()
		n.checkingSince.Store(nil)
		if err != nil {
			n.fail(fmt.Errorf("%w; put that right, and start the node again", err))
		} else if free < lowSpace {
			n.warn("space", fmt.Sprintf("only %d MiB are free on the disk of %s; the node stops when it is full", free>>20, n.cfg.DataDir))
		}
	}
}
