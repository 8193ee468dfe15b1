// Package mempool holds what is not yet committed: every member's batches in a
// [Pool], and the transactions that this node accepted in an [Outbox].
package mempool

import (
	"bytes"
	"maps"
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
	state *chain.State
	byID  map[chain.Hash]*chain.Batch
	lanes map[chain.PublicKey]*lane
	kept  []*chain.Batch // outside the lanes, until the height ends
}

// A lane holds one origin's batches, one for each number, and perhaps a rival: a second
// version, which other members hold.
type lane struct {
	batches map[uint64]*chain.Batch
	rivals  map[uint64]*chain.Batch
	through uint64 // all up to this number are committed or held
	bytes   int
}

// NewPool returns an empty pool that follows state.
func NewPool(state *chain.State) *Pool {
	return &Pool{state: state, byID: map[chain.Hash]*chain.Batch{}, lanes: map[chain.PublicKey]*lane{}}
}

func (p *Pool) limits() chain.Limits { return p.state.Current().Rules().Limits }

// Get returns a batch, or nil.
func (p *Pool) Get(id chain.Hash) *chain.Batch { return p.byID[id] }

// Len returns the number of batches held.
func (p *Pool) Len() int { return len(p.byID) }

// Bytes returns the size of an origin's batches.
func (p *Pool) Bytes(origin chain.PublicKey) int {
	if l := p.lanes[origin]; l != nil {
		return l.bytes
	}
	return 0
}

// InReach reports whether a number is a member's, not committed, and not too far ahead.
func (p *Pool) InReach(origin chain.PublicKey, sequence uint64) bool {
	committed := p.state.Sequence(origin)
	_, member := p.state.Current().Index(origin)
	return member && sequence > committed && sequence-committed <= 2*MaxOwnBatches
}

// Needs reports whether Add would take a batch of this origin, number and size.
func (p *Pool) Needs(origin chain.PublicKey, sequence uint64, size int) bool {
	l := p.lanes[origin]
	return p.InReach(origin, sequence) && (l == nil || l.batches[sequence] == nil && p.fits(origin, sequence, size))
}

// NeedsRival is Needs for AddRival.
func (p *Pool) NeedsRival(origin chain.PublicKey, sequence uint64, size int) bool {
	l := p.lanes[origin]
	return l != nil && l.batches[sequence] != nil && l.rivals[sequence] == nil && p.fits(origin, sequence, size)
}

// fits reports whether an origin's lane has room for a batch. The next to be committed always
// fits, so that later ones cannot block the lane.
func (p *Pool) fits(origin chain.PublicKey, sequence uint64, size int) bool {
	return p.Bytes(origin)+size <= 2*Capacity(p.limits(), p.state.Current().Set().Committee.N) || sequence == p.state.Sequence(origin)+1
}

// Contests reports whether another batch has b's number.
func (p *Pool) Contests(b *chain.Batch) bool {
	l := p.lanes[b.Origin()]
	return l != nil && l.batches[b.Sequence()] != nil && l.batches[b.Sequence()].ID() != b.ID()
}

// AddRival is Add for a second version of a batch.
func (p *Pool) AddRival(b *chain.Batch) bool {
	if !p.Contests(b) || !p.NeedsRival(b.Origin(), b.Sequence(), b.Size()) {
		return false
	}
	l := p.lanes[b.Origin()]
	p.byID[b.ID()], l.rivals[b.Sequence()] = b, b
	l.bytes += b.Size()
	return true
}

// Add puts a batch into its origin's lane, from where it can be proposed. It reports whether
// the batch was needed.
func (p *Pool) Add(b *chain.Batch) bool {
	if !p.Needs(b.Origin(), b.Sequence(), b.Size()) {
		return false
	}
	l := p.lanes[b.Origin()]
	if l == nil {
		l = &lane{batches: map[uint64]*chain.Batch{}, rivals: map[uint64]*chain.Batch{}, through: p.state.Sequence(b.Origin())}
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

// Replace is Add for the node's own batch, which displaces any other with its number.
func (p *Pool) Replace(b *chain.Batch) bool {
	if l := p.lanes[b.Origin()]; l != nil && l.batches[b.Sequence()] != nil {
		p.kept = l.remove(b.Sequence(), p.kept)
		l.through = min(l.through, b.Sequence()-1)
	}
	return p.Add(b)
}

// remove takes a number's batches out of the lane, and appends them to removed.
func (l *lane) remove(sequence uint64, removed []*chain.Batch) []*chain.Batch {
	for _, versions := range [...]map[uint64]*chain.Batch{l.batches, l.rivals} {
		if b := versions[sequence]; b != nil {
			delete(versions, sequence)
			l.bytes, removed = l.bytes-b.Size(), append(removed, b)
		}
	}
	return removed
}

func (l *lane) has(b *chain.Batch) bool {
	first, rival := l.batches[b.Sequence()], l.rivals[b.Sequence()]
	return first != nil && first.ID() == b.ID() || rival != nil && rival.ID() == b.ID()
}

// Keep holds a batch until the height ends, whatever the caps.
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

// From returns an origin's batches from a number on, with their rivals, as far as no
// number is missing.
func (p *Pool) From(origin chain.PublicKey, first uint64) (batches []*chain.Batch) {
	l := p.lanes[origin]
	for sequence := first; l != nil && sequence <= l.through; sequence++ {
		if batches = append(batches, l.batches[sequence]); l.rivals[sequence] != nil {
			batches = append(batches, l.rivals[sequence])
		}
	}
	return batches
}

// All returns every origin's batches that could be committed now, with their rivals.
func (p *Pool) All() (all []*chain.Batch) {
	for _, origin := range slices.SortedFunc(maps.Keys(p.lanes), func(a, b chain.PublicKey) int { return bytes.Compare(a[:], b[:]) }) {
		all = append(all, p.From(origin, p.state.Sequence(origin)+1)...)
	}
	return all
}

// Listable says whether a batch may be proposed. It is contested if it has a rival.
type Listable func(b *chain.Batch, contested bool) bool

// version returns the batch with a number that may be proposed, or nil.
func (l *lane) version(sequence uint64, listable Listable) *chain.Batch {
	switch first, rival := l.batches[sequence], l.rivals[sequence]; {
	case first != nil && listable(first, rival != nil):
		return first
	case rival != nil && listable(rival, true):
		return rival
	}
	return nil
}

// Ready reports whether Pick would return any batch that is not in flight. It asks about
// every origin, so that what listable is asked does not depend on the order of a map.
func (p *Pool) Ready(inFlight []*chain.Batch, listable Listable) (ready bool) {
	through := lastNumbers(inFlight)
	for origin, l := range p.lanes {
		after := max(through[origin], p.state.Sequence(origin))
		ready = after < l.through && l.version(after+1, listable) != nil || ready
	}
	return ready
}

// Pick returns the batches for a proposal. Those in flight, which earlier heights will
// probably commit, come first, unless they would leave too little room.
func (p *Pool) Pick(inFlight []*chain.Batch, listable Listable) []*chain.Batch {
	limits, members, through := p.limits(), p.state.Current().Set().Members, lastNumbers(inFlight)
	further := p.inTurn(func(member int) uint64 { return through[members[member].SigningKey] }, limits.BlockBytes, listable)
	all, bytes := slices.Concat(inFlight, further), 0
	for _, b := range all {
		bytes += b.Size()
	}
	if len(all) > limits.BlockBatches || bytes > limits.BlockBytes {
		return further
	}
	return all
}

func lastNumbers(batches []*chain.Batch) (numbers map[chain.PublicKey]uint64) {
	if len(batches) > 0 {
		numbers = map[chain.PublicKey]uint64{}
	}
	for _, b := range batches {
		numbers[b.Origin()] = b.Sequence()
	}
	return numbers
}

// After returns the batches that follow a given number of each member, up to maxBytes.
func (p *Pool) After(number func(member int) uint64, maxBytes int) []*chain.Batch {
	return p.inTurn(number, maxBytes, func(*chain.Batch, bool) bool { return true })
}

// inTurn returns uncommitted batches, up to maxBytes and a block's count. The origins
// take turns, and the first turn moves on with the height.
func (p *Pool) inTurn(after func(member int) uint64, maxBytes int, listable Listable) []*chain.Batch {
	type cursor struct {
		*lane
		member int
		at     uint64
	}
	vf := p.state.Current()
	n, maxCount := vf.Set().Committee.N, p.limits().BlockBatches
	first := int(p.state.Tip().Height % uint64(n))
	var cursors []cursor
	for origin, l := range p.lanes {
		member, _ := vf.Index(origin)
		cursors = append(cursors, cursor{l, (member + n - first) % n, max(after(member), p.state.Sequence(origin))})
	}
	slices.SortFunc(cursors, func(a, b cursor) int { return a.member - b.member })
	var picked []*chain.Batch
	for len(cursors) > 0 {
		open := cursors[:0]
		for _, c := range cursors {
			if c.at >= c.through || len(picked) == maxCount {
				continue
			}
			if b := c.version(c.at+1, listable); b != nil && b.Size() <= maxBytes {
				c.at++
				picked, open, maxBytes = append(picked, b), append(open, c), maxBytes-b.Size()
			}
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
		for sequence := range l.batches {
			if !member || sequence <= committed {
				gone = l.remove(sequence, gone)
			}
		}
		l.through = max(l.through, committed)
		if l.extend(); len(l.batches) == 0 {
			delete(p.lanes, origin)
		}
	}
	for _, b := range p.kept {
		if l := p.lanes[b.Origin()]; l == nil || !l.has(b) {
			gone = append(gone, b)
		}
	}
	p.kept = nil
	for _, b := range gone {
		delete(p.byID, b.ID())
	}
	return gone
}
