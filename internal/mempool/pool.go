// Package mempool holds what is not yet committed: every member's batches in a
// [Pool], and the transactions that this node accepted in an [Outbox].
package mempool

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// MaxOwnBatches bounds a node's own uncommitted batches. Others keep twice as many
// of them, and twice the bytes, since they may be a block behind.
const MaxOwnBatches = 2048

// Capacity returns how many uncommitted bytes a member may have in a set of n.
func Capacity(limits chain.Limits, n int) int {
	return max(2*limits.BatchBytes, min(8<<20, (128<<20)/n))
}

// Pool holds uncommitted batches, whose signatures the caller has checked. It is
// not safe for concurrent use.
type Pool struct {
	limits chain.Limits
	state  *chain.State
	byID   map[chain.Hash]*chain.Batch
	lanes  map[chain.PublicKey]*lane
	kept   []*chain.Batch // outside the lanes, until the height ends
}

// A lane holds one origin's batches, one for each number.
type lane struct {
	batches map[uint64]*chain.Batch
	through uint64 // all up to this number are committed or held
	bytes   int
}

// NewPool returns an empty pool that follows state.
func NewPool(limits chain.Limits, state *chain.State) *Pool {
	return &Pool{limits: limits, state: state, byID: map[chain.Hash]*chain.Batch{}, lanes: map[chain.PublicKey]*lane{}}
}

// Get returns a batch, or nil.
func (p *Pool) Get(id chain.Hash) *chain.Batch { return p.byID[id] }

// Len returns the number of batches held.
func (p *Pool) Len() int { return len(p.byID) }

// Needs reports whether Add would take a batch of this origin, number and size.
func (p *Pool) Needs(origin chain.PublicKey, sequence uint64, size int) bool {
	committed := p.state.Sequence(origin)
	if _, member := p.state.Current().Index(origin); !member || sequence <= committed || sequence-committed > 2*MaxOwnBatches {
		return false
	}
	l := p.lanes[origin]
	if l == nil {
		return true
	}
	// The next batch always fits, so that later ones cannot block their own lane.
	capacity := 2 * Capacity(p.limits, p.state.Current().Set().Committee.N)
	return l.batches[sequence] == nil && (l.bytes+size <= capacity || sequence == committed+1)
}

// Add offers a batch to this node's proposals, and reports whether it was taken.
func (p *Pool) Add(b *chain.Batch) bool {
	if !p.Needs(b.Origin(), b.Sequence(), b.Size()) {
		return false
	}
	l := p.lanes[b.Origin()]
	if l == nil {
		l = &lane{batches: map[uint64]*chain.Batch{}, through: p.state.Sequence(b.Origin())}
		p.lanes[b.Origin()] = l
	}
	p.byID[b.ID()], l.batches[b.Sequence()] = b, b
	l.bytes += b.Size()
	l.extend()
	return true
}

func (l *lane) extend() {
	for l.batches[l.through+1] != nil {
		l.through++
	}
}

// Replace is Add for the node's own batch, which displaces another with its number.
func (p *Pool) Replace(b *chain.Batch) bool {
	if l := p.lanes[b.Origin()]; l != nil && l.batches[b.Sequence()] != nil {
		old := l.batches[b.Sequence()]
		delete(l.batches, b.Sequence())
		l.bytes, l.through = l.bytes-old.Size(), min(l.through, b.Sequence()-1)
		p.kept = append(p.kept, old)
	}
	return p.Add(b)
}

// Keep holds a batch that a proposal names until the height ends, whatever the caps.
func (p *Pool) Keep(b *chain.Batch) {
	if p.byID[b.ID()] == nil {
		p.byID[b.ID()], p.kept = b, append(p.kept, b)
	}
}

// Through returns the number up to which an origin's batches are committed or held.
func (p *Pool) Through(origin chain.PublicKey) uint64 {
	if l := p.lanes[origin]; l != nil {
		return l.through
	}
	return p.state.Sequence(origin)
}

// Lane returns an origin's batches that could be committed now, in their order.
func (p *Pool) Lane(origin chain.PublicKey) (batches []*chain.Batch) {
	for sequence := p.state.Sequence(origin); sequence < p.Through(origin); sequence++ {
		batches = append(batches, p.lanes[origin].batches[sequence+1])
	}
	return batches
}

// Ready reports whether a batch could be committed now.
func (p *Pool) Ready() bool {
	for origin, l := range p.lanes {
		if l.through > p.state.Sequence(origin) {
			return true
		}
	}
	return false
}

// Pick returns the batches for a proposal.
func (p *Pool) Pick() []*chain.Batch {
	return p.After(func(_ int, origin chain.PublicKey) uint64 { return p.state.Sequence(origin) }, p.limits.BlockBytes)
}

// After returns the batches that follow a given number of each member, up to
// maxBytes and a block's count. The origins take turns, and the first turn moves on
// with the height.
func (p *Pool) After(number func(member int, origin chain.PublicKey) uint64, maxBytes int) []*chain.Batch {
	type cursor struct {
		*lane
		member int
		at     uint64
	}
	vf := p.state.Current()
	n := vf.Set().Committee.N
	first := int(p.state.Tip().Height % uint64(n))
	var cursors []cursor
	for origin, l := range p.lanes {
		member, _ := vf.Index(origin)
		cursors = append(cursors, cursor{l, (member + n - first) % n, max(number(member, origin), p.state.Sequence(origin))})
	}
	slices.SortFunc(cursors, func(a, b cursor) int { return a.member - b.member })
	var picked []*chain.Batch
	for len(cursors) > 0 {
		open := cursors[:0]
		for _, c := range cursors {
			if c.at >= c.through || c.batches[c.at+1].Size() > maxBytes || len(picked) == p.limits.BlockBatches {
				continue
			}
			c.at++
			picked, open = append(picked, c.batches[c.at]), append(open, c)
			maxBytes -= c.batches[c.at].Size()
		}
		cursors = open
	}
	return picked
}

// EndHeight follows the state past a block, and returns the batches that it no
// longer holds: those committed, and those that never can be.
func (p *Pool) EndHeight() (gone []*chain.Batch) {
	for origin, l := range p.lanes {
		_, member := p.state.Current().Index(origin)
		committed := p.state.Sequence(origin)
		for sequence, b := range l.batches {
			if !member || sequence <= committed {
				delete(l.batches, sequence)
				l.bytes, gone = l.bytes-b.Size(), append(gone, b)
			}
		}
		l.through = max(l.through, committed)
		if l.extend(); len(l.batches) == 0 {
			delete(p.lanes, origin)
		}
	}
	for _, b := range p.kept {
		if l := p.lanes[b.Origin()]; l == nil || l.batches[b.Sequence()] == nil || l.batches[b.Sequence()].ID() != b.ID() {
			gone = append(gone, b)
		}
	}
	p.kept = nil
	for _, b := range gone {
		delete(p.byID, b.ID())
	}
	return gone
}
