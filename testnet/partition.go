package testnet

import (
	"maps"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/p2p"
)

// cuts keeps two sides of a cluster apart.
type cuts struct {
	mu       sync.Mutex
	side     []int
	index    map[peer.ID]int
	networks map[int]*p2p.Network
}

// Partition cuts the given nodes off from the others, in place of any earlier partition.
func (c *Cluster) Partition(side ...int) {
	cut := &c.cuts
	cut.mu.Lock()
	cut.side = slices.Clone(side)
	networks := maps.Clone(cut.networks)
	cut.mu.Unlock()
	for i, network := range networks {
		for _, conn := range network.Host().Network().Conns() {
			if cut.apart(i, conn.RemotePeer()) {
				_ = conn.Close()
			}
		}
	}
}

// Heal ends a partition.
func (c *Cluster) Heal() { c.Partition() }

func (c *cuts) apart(i int, other peer.ID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	j, known := c.index[other]
	return known && slices.Contains(c.side, i) != slices.Contains(c.side, j)
}

// hook adds the partition to the hooks of node i.
func (c *cuts) hook(i int, h *hooks.Hooks) {
	inner := *h
	h.Blocked = func(id peer.ID) bool { return c.apart(i, id) || inner.Blocked != nil && inner.Blocked(id) }
	h.Tap = func(s *gossip.Service) gossip.Tap {
		c.mu.Lock()
		if c.index == nil {
			c.index, c.networks = map[peer.ID]int{}, map[int]*p2p.Network{}
		}
		c.index[s.Network.Host().ID()], c.networks[i] = i, s.Network
		c.mu.Unlock()
		if inner.Tap == nil {
			return gossip.Tap{}
		}
		return inner.Tap(s)
	}
}
