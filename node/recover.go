package node

import (
	"context"
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/store"
)

// recover rebuilds, from the store and the application, all that the node held when
// it stopped.
func (n *Node) recover(ctx context.Context) error {
	saved, err := n.store.Recover()
	if err != nil {
		return err
	}
	state := chain.NewState(n.cfg.Genesis)
	if saved.State != nil {
		if state, err = chain.ParseState(n.cfg.Genesis, saved.State); err != nil {
			return fmt.Errorf("%s: %w", n.cfg.DataDir, err)
		}
	}
	if err := n.checkTrust(state.Tip(), saved.Trusted); err != nil {
		return err
	}
	applied, digests, err := n.askApplication(ctx)
	if err != nil {
		return err
	}
	n.store.Applied(applied)
	n.feed = newFeed(state.Tip(), applied, n.cfg.Trust)
	n.engine = newEngine(n, state, saved.Guard, digests, applied)
	if err := n.engine.restore(saved); err != nil {
		return fmt.Errorf("the record of this node's votes in %s: %w", n.cfg.DataDir, err)
	}
	self := chain.PublicKey(n.cfg.Keys.SigningPublic())
	outbox := mempool.OutboxConfig{
		ChainID: state.Current().ChainID(), Signer: n.cfg.Keys, Limits: n.cfg.Genesis.Limits, Sequence: state.Sequence(self),
		Committed: func(id chain.Hash) bool { _, ok := n.store.Recent(id); return ok },
	}
	for _, b := range saved.Batches {
		if b.Origin() == self {
			outbox.Stored = append(outbox.Stored, b)
		}
	}
	n.outbox = mempool.NewOutbox(outbox)
	return nil
}

// askApplication returns how far the application is, and its digests that headers
// may still hold.
func (n *Node) askApplication(ctx context.Context) (uint64, map[uint64]chain.Hash, error) {
	if n.cfg.App == nil {
		return n.store.Height(), nil, nil
	}
	applied, digest, err := n.cfg.App.Applied(ctx)
	if err != nil {
		return 0, nil, fmt.Errorf("asking the application for its height: %w", err)
	}
	if oldest := n.store.Oldest(); applied+1 < oldest {
		return 0, nil, fmt.Errorf("the application is at block %d, but the blocks before %d are pruned; restore a later state of the application", applied, oldest)
	}
	if stored, ok := n.store.Digest(applied); ok && stored != digest {
		return 0, nil, fmt.Errorf("the application's digest after block %d is %v, but it was %v", applied, digest, stored)
	}
	digests := map[uint64]chain.Hash{applied: digest}
	for back := uint64(1); back < min(applied, uint64(n.cfg.Genesis.Limits.DigestLag)); back++ {
		if stored, ok := n.store.Digest(applied - back); ok {
			digests[applied-back] = stored
		}
	}
	// The application may have crashed between applying a block and our storing its digest.
	if applied > 0 {
		n.journal.addLazily(store.Write{Digest: &chain.Checkpoint{Height: applied, Hash: digest}})
	}
	return applied, digests, nil
}

// restore takes up the height that was being decided.
func (e *engine) restore(saved store.Recovered) error {
	var votes []*chain.Verified
	for _, vote := range saved.Votes {
		v, err := e.state.Current().Vote(vote)
		if err != nil {
			return err
		}
		votes = append(votes, v)
	}
	for _, b := range saved.Batches {
		if b.Origin() == e.self || !e.pool.Add(b) {
			e.pool.Keep(b) // a stored vote may name it
		}
	}
	e.enter(votes)
	for _, body := range saved.Bodies {
		e.keepBody(e.height.number, body.Root(), body)
	}
	return nil
}
