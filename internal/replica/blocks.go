package replica

import (
	"github.com/coincide-bft/coincide/chain"
)

// NeedsBlock is told of the next block of a fetch. It returns what checks that block
// before [Replica.AddBlock], or nil if it has no use for it.
func (r *Replica) NeedsBlock(id FetchID, b *chain.Block) *chain.Verifier {
	s, next := &r.syncer, r.height.number
	f := s.find(id)
	switch {
	case f == nil || r.stopped:
	case b.Height != f.next:
		s.drop(f, true)
	case s.has(b.Height, next):
		r.AddBlock(id, b)
	case b.Epoch == r.epoch():
		return r.state.Current()
	case b.Height == next:
		s.drop(f, true)
	case b.Epoch == r.state.Next().Set().Epoch:
		return r.state.Next()
	default:
		f.peer.stuckAt, f.peer.stuckIn = b.Height, r.epoch()
		s.drop(f, false)
	}
	return nil
}

// AddBlock takes the next block of a fetch, which the driver has checked.
func (r *Replica) AddBlock(id FetchID, b *chain.Block) {
	s := &r.syncer
	f := s.find(id)
	if f == nil {
		return
	}
	s.came(f, b, r.height.number)
	if tip := f.peer.tip; s.target != 0 && tip != nil && tip.Height == b.Height {
		r.sendTip(f.Peer) // a busy chain has moved on, and the answer will say so
	}
}

// FetchEnded says that no more will come of a fetch. If that is early, the peer's claim
// is forgotten.
func (r *Replica) FetchEnded(id FetchID) {
	if f := r.syncer.find(id); f != nil {
		r.syncer.drop(f, true)
		f.peer.tip = nil
	}
}

// RoomFor reports whether a fetch may go on to a height. If not, the driver stops reading
// until a block is stored.
func (r *Replica) RoomFor(height uint64) bool {
	return r.syncer.bytes <= syncWindow || height <= r.height.number
}
