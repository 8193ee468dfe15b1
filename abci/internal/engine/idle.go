package engine

import (
	"context"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

const (
	// leastStagger is about what a block takes on a wide network.
	leastStagger = 500 * time.Millisecond
	askAgain     = time.Second
)

// requestBlocks asks for the first block at the genesis's time, and for another whenever none has
// come for a while.
func (e *Engine) requestBlocks(ctx context.Context) error {
	for {
		height, changed := e.Store.Committed()
		var due <-chan time.Time
		if height == 0 {
			due = time.After(time.Until(e.Genesis.GenesisTime))
		} else if e.cfg.IdleBlocks > 0 {
			members := e.node.Members().Members
			own := slices.IndexFunc(members, func(m chain.Member) bool { return m.SigningKey == e.cfg.SigningKey })
			due = time.After(idleWait(e.cfg.IdleBlocks, height, own, len(members)))
		}
		for waiting := true; waiting; {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-changed:
				waiting = false
			case <-due:
				if e.node.RequestBlock() != nil { // as while it joins
					due = time.After(askAgain)
				}
			}
		}
	}
}

// idleWait is how long a member waits after a height. A request that comes while a block is under
// way makes a second block. So the members take turns, and each stands in for the one before it
// only when that has had time to get its block made.
func idleWait(idle time.Duration, height int64, member, members int) time.Duration {
	ahead := (int64(max(member, 0)) + height) % int64(members)
	return idle + time.Duration(ahead)*max(idle/2, leastStagger)
}
