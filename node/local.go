package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
)

// local is the engine as its peers meet it: it implements [gossip.Local]. Each method
// takes the engine's lock, and checks signatures outside it.
type local struct{ *engine }

func (l local) Verifier(v *chain.Vote) *chain.Verifier {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := l.height
	if v.Height > h.number && !h.heard {
		h.heard = true
		l.pace(false)
	}
	vf := l.state.Next()
	if v.Height == h.number {
		vf = l.state.Current()
	}
	// Past the next height the set may be one that is not known yet, which is nobody's fault.
	if v.Epoch != vf.Set().Epoch || l.ctx.Err() != nil {
		return nil
	}
	if v.Signer < 0 || v.Signer >= vf.Set().Committee.N ||
		v.Height == h.number && h.machine.Needs(v) || v.Height > h.number && l.early.Needs(h.number, v) {
		return vf
	}
	return nil
}

func (l local) Surplus(v *chain.Vote) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.height.machine.Surplus(v)
}

func (l local) AddVote(from peer.ID, v *chain.Verified, body *chain.Body) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.keep(v) {
		return false
	}
	if body != nil {
		l.keepBody(v.Height, v.Header.BodyRoot, *body)
	}
	if h := l.height; v.Height == h.number {
		if first := h.machine.Proposal(v.Value); first != nil {
			l.proposal(first).namedBy(from)
		}
		// Anyone can vote in rounds that the node has not entered, and so put off its repair.
		l.step(!v.Step.HasRounds() || int(v.Round) < h.machine.Rounds())
	}
	return true
}

// keep gives a vote to the current height, or parks it for a later one.
func (e *engine) keep(v *chain.Verified) bool {
	h := e.height
	if v.Height == h.number {
		kept := v.Epoch == h.empty.Epoch && h.machine.Add(v) == nil
		h.heard = h.heard || kept
		return kept
	}
	if v.Height < h.number || e.early.Add(h.number, v) != nil {
		return false
	}
	if next := e.state.Next().Set(); v.Epoch == next.Epoch && next.Members[v.Signer].SigningKey == e.self {
		e.fallSilent(v.Height) // this node has not come so far
	}
	return true
}

func (l local) AddBody(body chain.Body) {
	root := body.Root()
	l.mu.Lock()
	defer l.mu.Unlock()
	if slices.ContainsFunc(l.incomplete(), func(p *proposal) bool { return p.body == nil && p.first.Header.BodyRoot == root }) {
		l.keepBody(l.height.number, root, body)
		l.step(true)
	}
}

func (l local) AddBatch(b *chain.Batch) (bool, error) {
	l.mu.Lock()
	vf := l.state.Current()
	needed := l.offerable(b) || l.needsForProposal(b.ID())
	l.mu.Unlock()
	if !needed {
		return false, nil
	}
	if err := vf.Batch(b); errors.Is(err, chain.ErrUnknownOrigin) {
		return false, nil // the sender may know another set
	} else if err != nil {
		return false, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	_, named := l.height.named[b.ID()]
	if !l.pool.Add(b) {
		if !l.needsForProposal(b.ID()) {
			return false, nil
		}
		l.pool.Keep(b)
	}
	if named || !l.height.machine.Started() {
		l.step(named)
	}
	return true, nil
}

// offerable reports whether a peer's batch would go into this node's proposals.
func (e *engine) offerable(b *chain.Batch) bool {
	return e.pool.Needs(b.Origin(), b.Sequence(), b.Size())
}

func (l local) LacksBatch(h gossip.Have) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if h.Origin == l.self && !l.guard.ready {
		l.guard.claimed = max(l.guard.claimed, h.Sequence)
	}
	return l.pool.Needs(h.Origin, h.Sequence, 0)
}

func (l local) Summary() (gossip.Summary, gossip.Want) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.summary(), l.wants()
}

func (e *engine) summary() gossip.Summary {
	s := gossip.Summary{Height: e.height.number, Votes: e.height.machine.Summary()}
	for _, m := range e.state.Current().Set().Members {
		s.Batches = append(s.Batches, e.pool.Through(m.SigningKey))
	}
	return s
}

func (l local) Lacking(theirs *gossip.Summary, maxBytes int) (votes []*chain.Verified, batches []*chain.Batch) {
	l.locked(func() {
		if theirs.Height == l.height.number {
			votes = l.height.machine.Lacking(theirs.Votes)
		}
		// On a busy chain a height may end while a summary is on its way.
		if theirs.Height+1 >= l.height.number && len(theirs.Batches) == l.members() {
			batches = l.pool.After(func(member int, _ chain.PublicKey) uint64 { return theirs.Batches[member] }, maxBytes)
		}
	})
	if len(votes) > 0 && l.await(l.ctx, l.journal.flushed()) != nil {
		return nil, nil
	}
	return votes, batches
}

func (l local) Lookup(w gossip.Want) (bodies []chain.Body, batches []*chain.Batch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, root := range w.Bodies {
		if body, held := l.bodies[l.height.number][root]; held {
			bodies = append(bodies, body)
		}
	}
	for _, id := range w.Batches {
		if b := l.pool.Get(id); b != nil {
			batches = append(batches, b)
		}
	}
	// The asker may be just one height behind.
	if last := l.last; last != nil {
		if slices.Contains(w.Bodies, last.BodyRoot) {
			bodies = append(bodies, last.Body())
		}
		wanted := make(map[chain.Hash]bool, len(w.Batches))
		for _, id := range w.Batches {
			wanted[id] = true
		}
		for _, b := range last.Batches {
			if wanted[b.ID()] {
				batches = append(batches, b)
			}
		}
	}
	return bodies, batches
}

func (l local) Tip() gossip.Tip {
	return gossip.Tip{Height: l.store.Height(), Oldest: l.store.Oldest()}
}

func (l local) Block(height uint64) (*chain.Block, error) { return l.block(height) }

func (l local) Import(ctx context.Context, b *chain.Block) error {
	if l.journal.behind() {
		_ = l.await(ctx, l.journal.flushed()) // a node that has stopped is seen below
	}
	l.mu.Lock()
	vf, next := l.state.Current(), l.height.number
	l.mu.Unlock()
	if b.Height != next || l.ctx.Err() != nil {
		return nil
	}
	if err := vf.Block(b); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if b.Height != l.height.number {
		return nil
	}
	l.commit(b)
	return nil
}

func (l local) Imported(ctx context.Context) {
	l.locked(func() { l.step(true) })
	if l.await(ctx, l.journal.flushed()) != nil || l.Err() != nil {
		<-ctx.Done() // a node that has failed fetches nothing more
	}
}

func (l local) Twin(member peer.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	who := l.roster.name(member)
	if member == l.network.Host().ID() {
		who = "this node"
	}
	l.warn(topic("twin of "+who), fmt.Sprintf("a second copy is running with the keys of %s; stop one", who))
}
