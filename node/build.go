package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/store"
)

// builderOf returns nil for an application that builds nothing.
func builderOf(app Application) BlockBuilder {
	switch builder := app.(type) {
	case BlockBuilder:
		return builder
	case Builder:
		return payloadBuilder{builder}
	}
	return nil
}

type payloadBuilder struct{ Builder }

func (b payloadBuilder) BuildBlock(ctx context.Context, draft *chain.Block) ([]byte, error) {
	return b.BuildPayload(ctx, draft.Height)
}

func (b payloadBuilder) ValidateBlock(ctx context.Context, proposal *chain.Block) error {
	return b.ValidatePayload(ctx, proposal.Height, proposal.Payload)
}

// findRepeats completes a block that a [BlockBuilder] is to see. It reports whether the height
// is over, in which case the replica takes any answer.
func (n *Node) findRepeats(b *chain.Block) (over bool, err error) {
	if _, sees := n.cfg.App.(BlockBuilder); !sees {
		return false, nil
	}
	if b.Repeats, err = n.store.Repeats(b); errors.Is(err, store.ErrMovedOn) {
		return true, nil
	}
	return false, err
}

func (n *Node) build(call replica.Call) error {
	var payload []byte
	over, err := n.findRepeats(call.Block)
	if err == nil && !over {
		payload, err = builderOf(n.cfg.App).BuildBlock(n.ctx, call.Block)
	}
	if err != nil {
		return fmt.Errorf("the application could not build block %d: %w", call.Height, err)
	}
	payload = slices.Clone(payload)
	n.do(func(r *replica.Replica) { r.Built(call, payload) })
	return nil
}

func (n *Node) validate(call replica.Call) error {
	over, err := n.findRepeats(call.Block)
	if err != nil {
		return fmt.Errorf("judging a proposal for block %d: %w", call.Height, err)
	}
	fault := store.ErrMovedOn
	if !over {
		if fault = builderOf(n.cfg.App).ValidateBlock(n.ctx, call.Block); fault != nil {
			n.log.Debug("the application refused a proposal", "height", call.Height, "reason", fault)
		}
	}
	n.do(func(r *replica.Replica) { r.Validated(call, fault) })
	return nil
}
