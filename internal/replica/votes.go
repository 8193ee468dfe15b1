package replica

import (
	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Surplus reports whether a gossiped vote may be dropped, since enough like it are held.
func (r *Replica) Surplus(v *chain.Vote) bool {
	h := r.open(v.Height)
	return h != nil && h.machine.Surplus(v)
}

// NeedsVote returns the verifier to check a vote with, or nil if the vote is not needed. A vote
// for a later height is a sign, checked or not, that this node may have missed something.
func (r *Replica) NeedsVote(v *chain.Vote) *chain.Verifier {
	h, vf := r.open(v.Height), r.state.Next()
	r.height.heard = r.height.heard || v.Height > r.height.number
	if h != nil {
		vf = r.state.Current()
	}
	// Past the open heights the set may be one that is not known yet, which is nobody's fault.
	if v.Epoch != vf.Set().Epoch || r.stopped {
		return nil
	}
	if v.Signer < 0 || v.Signer >= vf.Set().Committee.N {
		return vf // the check will fail, and the sender be blamed
	}
	if h != nil && h.machine.Needs(v) || h == nil && r.early.Needs(r.height.number, v) {
		return vf
	}
	return nil
}

// AddVote reports whether a checked vote added to what is held. The body, which may be
// nil, is that of the vote's header.
func (r *Replica) AddVote(from wire.Peer, route wire.Route, v *chain.Verified, body *chain.Body) bool {
	source := agreement.AnySource
	if member, known := r.roster.Index(from); known && route == wire.Direct {
		source = member
	}
	if !r.keep(source, v) {
		return false
	}
	if body != nil {
		r.keepBody(v.Height, v.Header.BodyRoot, *body)
	}
	if route == wire.Direct {
		r.repair.helped = true
	}
	if h := r.open(v.Height); h != nil {
		h.namedBy(from, v.Value)
	}
	return true
}

// keep gives a vote to its height if that is open, or parks it for a later one.
func (r *Replica) keep(source int, v *chain.Verified) bool {
	if h := r.open(v.Height); h != nil {
		kept := v.Epoch == r.epoch() && h.machine.AddFrom(source, v) == nil
		h.heard = h.heard || kept
		return kept
	}
	if r.early.Add(r.height.number, v) != nil {
		return false
	}
	if next := r.state.Next().Set(); v.Epoch == next.Epoch && next.Members[v.Signer].SigningKey == r.key {
		r.fallSilent(v.Height) // its own key has signed at a height that this node has not reached
	}
	return true
}
