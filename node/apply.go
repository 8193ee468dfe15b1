package node

import (
	"fmt"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
)

// applyLoop is the one goroutine that calls the application.
func (n *Node) applyLoop() {
	for {
		select {
		case <-n.ctx.Done():
			return
		case job := <-n.snapshots.jobs:
			job()
		case call := <-n.calls:
			if err := n.call(call); err != nil {
				n.fail(err)
			}
		}
	}
}

func (n *Node) call(call replica.Call) error {
	switch call.Kind {
	case replica.Apply:
		return n.apply(call.Height)
	case replica.Freeze:
		n.freeze(call.Snapshot)
	case replica.Build:
		return n.build(call)
	case replica.Validate:
		return n.validate(call)
	}
	return nil
}

func (n *Node) apply(height uint64) error {
	b, err := n.intactBlock(n.ctx, height)
	if err != nil {
		return err
	}
	var allowed bool
	if n.do(func(r *replica.Replica) { allowed = r.MayApply(&b.Header) }); !allowed {
		return nil // the replica has failed the node, with the reason
	}
	digest, results, err := n.execute(b)
	if err != nil {
		return fmt.Errorf("the application failed on block %d: %w", height, err)
	}
	n.feed.markApplied(b, results)
	toStore := n.resultsToStore(results)
	n.do(func(r *replica.Replica) { r.Applied(digest, toStore) })
	return nil
}

// execute gives a block to the application, and tells the store which blocks it may now prune.
func (n *Node) execute(b *chain.Block) (digest chain.Hash, results *blockResults, err error) {
	if n.cfg.App == nil {
		n.store.Applied(b.Height)
		return digest, nil, nil
	}
	if digest, err = n.cfg.App.Apply(n.ctx, b); err != nil {
		return digest, nil, err
	}
	if results, err = n.collectResults(n.ctx, b); err != nil {
		return digest, nil, err
	}
	if persister, persists := n.cfg.App.(Persister); persists {
		durable, err := persister.Durable(n.ctx)
		if err != nil {
			return digest, nil, err
		}
		n.store.Applied(min(durable, b.Height))
	}
	return digest, results, nil
}
