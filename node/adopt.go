package node

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
)

// An estate is what has been taken over from one former member since the members last changed.
type estate struct {
	batches map[chain.Hash]bool
	bytes   int
}

// Adopt takes over a former member's transactions, which it sends until it sees them
// committed. They were accepted once, so the application is not asked again; but nor can
// a former member go on past what it could have held, or crowd out this node's clients.
func (l local) Adopt(from peer.ID, b *chain.Batch) {
	var txs []chain.Tx
	for i, tx := range b.Txs() {
		if len(tx) <= l.limits.TxBytes && len(tx) > 0 {
			txs = append(txs, b.Tx(i))
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if load := l.outbox.Load(); !slices.Contains(l.roster.former, from) || load.Bytes > load.Capacity/2 {
		return
	}
	if l.adopted[from] == nil {
		l.adopted[from] = &estate{batches: map[chain.Hash]bool{}}
	}
	taken := l.adopted[from]
	if taken.batches[b.ID()] || len(taken.batches) >= 2*mempool.MaxOwnBatches || taken.bytes > 2*mempool.Capacity(l.limits, 1) {
		return
	}
	if _, err := l.accept(txs); err != nil {
		l.log.Debug("a former member's transactions were not taken over", "peer", from, "error", err)
		return
	}
	taken.batches[b.ID()], taken.bytes = true, taken.bytes+b.Size()
}
