package node

import (
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
)

// applyLoop is the one goroutine that calls the application.
func (n *Node) applyLoop() {
	for {
		select {
		case <-n.ctx.Done():
			return
		case call := <-n.calls:
			if err := n.call(call); err != nil {
				n.fail(err)
			}
		}
	}
}

func (n *Node) call(call replica.Call) error {
	builder, _ := n.cfg.App.(Builder)
	switch call.Kind {
	case replica.Apply:
		return n.apply(call.Height)
	case replica.Build:
		payload, err := builder.BuildPayload(n.ctx, call.Height)
		if err != nil {
			return fmt.Errorf("the application could not build block %d: %w", call.Height, err)
		}
		payload = slices.Clone(payload)
		n.do(func(r *replica.Replica) { r.Built(call, payload) })
	case replica.Validate:
		fault := builder.ValidatePayload(n.ctx, call.Height, call.Payload)
		if fault != nil {
			n.log.Debug("the application refused a proposal", "height", call.Height, "reason", fault)
		}
		n.do(func(r *replica.Replica) { r.Validated(call, fault) })
	}
	return nil
}

func (n *Node) apply(height uint64) error {
	b, err := n.soundBlock(n.ctx, height)
	if err != nil {
		return err
	}
	var sound bool
	if n.do(func(r *replica.Replica) { sound = r.MayApply(&b.Header) }); !sound {
		return nil // the replica has said why
	}
	var digest chain.Hash
	if n.cfg.App != nil {
		if digest, err = n.cfg.App.Apply(n.ctx, b); err != nil {
			return fmt.Errorf("the application failed on block %d: %w", height, err)
		}
	}
	n.store.Applied(height)
	n.feed.markApplied(b)
	n.do(func(r *replica.Replica) { r.Applied(digest) })
	return nil
}
