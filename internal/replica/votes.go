package replica

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Surplus reports whether a gossiped vote may be dropped, since enough like it are held.
func (r *Replica) Surplus(v *chain.Vote) bool { return r.height.machine.Surplus(v) }

// NeedsVote returns what checks a vote, or nil if the vote is not needed. One for a
// later height is a sign, checked or not, that this node may have missed something.
func (r *Replica) NeedsVote(v *chain.Vote) *chain.Verifier {
	h, vf := r.height, r.state.Next()
	h.heard = h.heard || v.Height > h.number
	if v.Height == h.number {
		vf = r.state.Current()
	}
	// Past the next height the set may be one that is not known yet, which is nobody's fault.
	if v.Epoch != vf.Set().Epoch || r.stopped {
		return nil
	}
	if v.Signer < 0 || v.Signer >= vf.Set().Committee.N ||
		v.Height == h.number && h.machine.Needs(v) || v.Height > h.number && r.early.Needs(h.number, v) {
		return vf
	}
	return nil
}

// AddVote reports whether a checked vote added to what is held. The body, which may be
// nil, is that of the vote's header.
func (r *Replica) AddVote(from wire.Peer, route wire.Route, v *chain.Verified, body *chain.Body) bool {
	if !r.keep(v) {
		return false
	}
	if body != nil {
		r.keepBody(v.Height, v.Header.BodyRoot, *body)
	}
	if route == wire.Direct {
		r.repair.helped = true
	}
	if h := r.height; v.Height == h.number {
		h.namedBy(from, v.Value)
	}
	return true
}

// keep gives a vote to the current height, or parks it for a later one.
func (r *Replica) keep(v *chain.Verified) bool {
	h := r.height
	if v.Height == h.number {
		kept := v.Epoch == h.empty.Epoch && h.machine.Add(v) == nil
		h.heard = h.heard || kept
		return kept
	}
	if v.Height < h.number || r.early.Add(h.number, v) != nil {
		return false
	}
	if next := r.state.Next().Set(); v.Epoch == next.Epoch && next.Members[v.Signer].SigningKey == r.key {
		r.fallSilent(v.Height) // this node has not come so far
	}
	return true
}
