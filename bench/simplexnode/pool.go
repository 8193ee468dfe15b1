package simplexnode

import (
	"context"
	"crypto/sha256"
	"maps"
	"slices"
	"sync"

	"github.com/ava-labs/simplex"
)

type txID [sha256.Size]byte

// A pool holds transactions until they are final, and builds blocks of them.
type pool struct {
	mu       sync.Mutex
	waiting  map[txID][]byte
	final    map[txID]bool // a transaction can arrive after its block
	inFlight map[simplex.Digest]proposal
	changed  chan struct{} // closed and replaced when there may be more to propose
}

// A proposal is a block that is not final.
type proposal struct {
	header simplex.BlockHeader
	txs    []txID
}

func newPool() *pool {
	return &pool{waiting: map[txID][]byte{}, final: map[txID]bool{}, inFlight: map[simplex.Digest]proposal{}, changed: make(chan struct{})}
}

func (p *pool) add(tx []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if id := sha256.Sum256(tx); !p.final[id] {
		p.waiting[id] = tx
		p.wake()
	}
}

func (p *pool) wake() {
	close(p.changed)
	p.changed = make(chan struct{})
}

func idsOf(b *block) (ids []txID) {
	for _, tx := range b.txs {
		ids = append(ids, sha256.Sum256(tx))
	}
	return ids
}

func (p *pool) proposed(b *block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.inFlight[b.header.Digest] = proposal{b.header, idsOf(b)}
}

// finalized forgets a block's transactions, and frees those of its rivals.
func (p *pool) finalized(b *block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range idsOf(b) {
		p.final[id] = true
		delete(p.waiting, id)
	}
	maps.DeleteFunc(p.inFlight, func(_ simplex.Digest, other proposal) bool { return other.header.Seq <= b.header.Seq })
	p.wake()
}

// await returns the transactions that are in none of some proposals, once there are any.
func (p *pool) await(ctx context.Context, proposals func() []proposal) [][]byte {
	for {
		p.mu.Lock()
		free, changed := maps.Clone(p.waiting), p.changed
		for _, taken := range proposals() {
			for _, id := range taken.txs {
				delete(free, id)
			}
		}
		p.mu.Unlock()
		if len(free) > 0 {
			return slices.Collect(maps.Values(free))
		}
		select {
		case <-ctx.Done():
			return nil
		case <-changed:
		}
	}
}

// BuildBlock proposes at once all that the block's ancestors do not hold.
func (p *pool) BuildBlock(ctx context.Context, metadata simplex.ProtocolMetadata, blacklist simplex.Blacklist) (simplex.VerifiedBlock, bool) {
	txs := p.await(ctx, func() (ancestors []proposal) {
		for a, found := p.inFlight[metadata.Prev]; found; a, found = p.inFlight[a.header.Prev] {
			ancestors = append(ancestors, a)
		}
		return ancestors
	})
	b, err := newBlock(metadata, blacklist, txs, p)
	if len(txs) == 0 || err != nil {
		return nil, false
	}
	p.proposed(b)
	return b, true
}

// WaitForPendingBlock holds back a round's timeout while its leader has nothing to propose.
func (p *pool) WaitForPendingBlock(ctx context.Context) {
	p.await(ctx, func() []proposal { return slices.Collect(maps.Values(p.inFlight)) })
}
