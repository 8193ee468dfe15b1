package node

import (
	"context"
	"io"

	"github.com/coincide-bft/coincide/chain"
)

// Application is the replicated state machine. Every member must run the same one. It may
// also be any of [Initializer], [Checker], [Reporter], [Querier], [Persister],
// [Snapshotter], and one of [Builder] and [BlockBuilder].
//
// Unless a method says otherwise, it is never called at the same time as another. A method
// may call the node, but must not wait for a commit or close it.
type Application interface {
	// Applied returns the last block that the application holds, and its digest then. The
	// node asks at the start and after a restore, and replays the blocks after it.
	Applied(ctx context.Context) (height uint64, digest chain.Hash, err error)
	// Apply is given each final block once, in order, and returns a digest of the
	// state after it: the same on every member, or always zero. An error stops the
	// node, and the block is given again after a restart.
	Apply(ctx context.Context, b *chain.Block) (digest chain.Hash, err error)
}

// ApplyFunc is an [Application] that keeps its state in memory and has no digest. It
// is given every block from the first, each time that the node opens, so none is pruned.
type ApplyFunc func(b *chain.Block) error

// Applied implements [Application].
func (ApplyFunc) Applied(context.Context) (uint64, chain.Hash, error) { return 0, chain.Hash{}, nil }

// Apply implements [Application].
func (f ApplyFunc) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) {
	return chain.Hash{}, f(b)
}

// Initializer is an application whose first state is in the genesis.
type Initializer interface {
	// Init is called at each start at which Applied returns 0. An error keeps the node from opening.
	Init(ctx context.Context, genesis *chain.Genesis) error
}

// Checker is an application that may refuse a transaction when it is submitted. A
// faulty member can still commit anything, so Apply must cope with any bytes.
type Checker interface {
	// CheckTx is called from the submitters' goroutines, at any time.
	CheckTx(ctx context.Context, tx []byte) error
}

// Reporter is an application that tells clients what came of each transaction.
type Reporter interface {
	// Results is called after each Apply. It returns one result for each of that block's
	// [chain.Block.Txs], in their order, or none at all. The node copies them.
	//
	// If the node crashed before it had stored those of the application's last block, it
	// asks again at the next start.
	Results(ctx context.Context) ([]chain.Result, error)
}

// Querier is an application that clients can read from.
type Querier interface {
	// Query returns the value at a path, and the height of the last block that the state
	// then held. If there is no such value it returns that height and [ErrNotFound]. It is
	// called from the clients' goroutines, at any time.
	Query(ctx context.Context, path string) (value []byte, height uint64, err error)
}

// Persister is an application that keeps its state on disk, so that older blocks may be pruned.
// For any other, pruning stops at its last snapshot, or where it stood when the node opened.
type Persister interface {
	// Durable returns the last block that the application would hold after a power cut.
	// It is called after each Apply.
	Durable(ctx context.Context) (height uint64, err error)
}

// Snapshotter is an application whose state can be saved and restored. New members can then
// join a pruned chain. One that keeps its state in memory is restored from the node's last
// snapshot at each start, and so needs no files of its own.
type Snapshotter interface {
	// Snapshot freezes the state after the last block that was applied. No block is applied
	// until it returns, so it should leave the work to write, which the node calls once,
	// from another goroutine, while later blocks are applied. Every member must write
	// the same bytes, unless the application is a [VerifyingSnapshotter].
	//
	// If write is nil, this node makes no snapshot at this height.
	Snapshot(ctx context.Context) (write func(io.Writer) error, err error)
	// Restore replaces the whole state with a snapshot, after which Applied must return this
	// height and digest. If it is interrupted, it is called again at the next start.
	Restore(ctx context.Context, height uint64, digest chain.Hash, snapshot io.Reader) error
}

// VerifyingSnapshotter is a [Snapshotter] whose bytes differ from node to node, so that members
// cannot vouch for them. Its Restore may be given anything by a faulty member. It must work
// out the digest from the content, and return an error unless that is the certified one that it
// is given. It is then called again with another member's snapshot. Until then, Applied must
// tell what it is left with: the state before, or none.
type VerifyingSnapshotter interface {
	Snapshotter
	// MaxSnapshotBytes is the size past which a member's snapshot is not fetched.
	MaxSnapshotBytes() int64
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

// BlockBuilder is a [Builder] that sees the block which its payload goes into: the header, the
// time and the transactions, as Apply would be given them. The block has no certificate, and
// must not be changed.
type BlockBuilder interface {
	// BuildBlock returns the payload for this node's proposal. The draft's hash is not final,
	// since it depends on the payload. An error stops the node.
	BuildBlock(ctx context.Context, draft *chain.Block) (payload []byte, err error)
	// ValidateBlock is to a proposal what [Builder.ValidatePayload] is to its payload.
	ValidateBlock(ctx context.Context, proposal *chain.Block) error
}
