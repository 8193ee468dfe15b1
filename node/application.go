package node

import (
	"context"

	"github.com/coincide-bft/coincide/chain"
)

// Application is the replicated state machine. It may also be a [Checker] and a
// [Builder]. Every member must run the same one.
//
// Its methods, and a Builder's, are called from one goroutine. They may call the
// node, but must not wait for a commit or close it.
type Application interface {
	// Applied returns the last block that the application holds, and its digest
	// then. The node asks once, at the start, and replays the blocks after it.
	Applied(ctx context.Context) (height uint64, digest chain.Hash, err error)
	// Apply is given each final block once, in order, and returns a digest of the
	// state after it: the same on every member, or always zero. An error stops the
	// node, and the block is given again after a restart.
	Apply(ctx context.Context, b *chain.Block) (digest chain.Hash, err error)
}

// ApplyFunc is an [Application] that keeps its state in memory and has no digest. It
// is given every block from the first, each time that the node opens.
type ApplyFunc func(b *chain.Block) error

// Applied implements [Application].
func (ApplyFunc) Applied(context.Context) (uint64, chain.Hash, error) { return 0, chain.Hash{}, nil }

// Apply implements [Application].
func (f ApplyFunc) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) {
	return chain.Hash{}, f(b)
}

// Checker is an application that may refuse a transaction when it is submitted. A
// faulty member can still commit anything, so Apply must cope with any bytes.
type Checker interface {
	// CheckTx is called from the submitters' goroutines, at any time.
	CheckTx(ctx context.Context, tx []byte) error
}

// Builder is an application that puts a payload of its own into blocks. Both methods
// are called when the block before height has been applied.
type Builder interface {
	// BuildPayload returns what this node proposes. An error stops the node.
	BuildPayload(ctx context.Context, height uint64) ([]byte, error)
	// ValidatePayload refuses another member's proposal with an error. Its answer must
	// depend on the chain alone, and it must accept what BuildPayload returns. A height
	// may still end in an empty block, with no payload, which is not validated.
	ValidatePayload(ctx context.Context, height uint64, payload []byte) error
}
