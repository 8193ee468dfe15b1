// Package httpapi is a node's HTTP API: the server, its OpenAPI description, and the
// client that the terminal's commands use.
package httpapi

import (
	"context"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// Backend is the node behind a server. Its three types are served as JSON, unread.
type Backend[Status, Members, Change any] interface {
	Ledger
	Status() Status
	Members() Members
	// Approve returns how the change stands once the approval is committed. Before it
	// waits for that, and once the approval is durable, it calls accepted.
	Approve(ctx context.Context, edit Edit, accepted func()) (Change, error)
}

// Ledger is the part of a [Backend] whose answers the server reads.
type Ledger interface {
	Genesis() *chain.Genesis
	// Rules returns those in force.
	Rules() chain.Rules
	// TrySubmit makes all of the transactions durable, or none. It does not wait for room.
	TrySubmit(ctx context.Context, txs ...[]byte) (Submitted, error)
	// Watch waits until a transaction is final. Unless it is already, or submit is nil, it
	// calls that first.
	Watch(ctx context.Context, id chain.Hash, submit func() (repeat bool, err error)) (Receipt, error)
	Locate(id chain.Hash) (Receipt, error)

	Height() uint64
	// Reach waits until there is a block at a height.
	Reach(ctx context.Context, height uint64) error
	Block(height uint64) (*chain.Block, error)
	// Set returns the members of an epoch, or nil if they are no longer known.
	Set(epoch uint64) *chain.Set
	Evidence() ([]chain.Evidence, error)

	Identity() Identity
	CheckChange(ctx context.Context, edit Edit) (Reach, error)
	// Withdraw takes the member's approval back, and calls accepted as Approve does.
	Withdraw(ctx context.Context, accepted func()) error

	// Err returns why the node has stopped, or nil.
	Err() error
	// Ready returns why the node is not keeping up with the chain, or nil.
	Ready() error
	// Explain turns an error of any other method into an answer.
	Explain(err error) *Error
}

// Receipt says where a transaction was committed.
type Receipt struct {
	Hash   chain.Hash `json:"hash"`
	Height uint64     `json:"height"`
	Index  int        `json:"index"`
	Repeat bool       `json:"repeat"` // the request added nothing: the node had the transaction already
}

// Edit asks a member to approve a change of members or rules. A part of the policy that
// is nil stays as it is, as does a rule that is zero.
type Edit struct {
	Add      *chain.Card       `json:"add,omitempty"`
	Remove   string            `json:"remove,omitempty"`
	Faulty   *sortition.Faulty `json:"faulty,omitempty"`
	Security *int              `json:"security,omitempty"`
	Rules    *chain.Rules      `json:"rules,omitempty"`
}

// Accusations is the evidence that a node holds.
type Accusations struct {
	Evidence []chain.Evidence `json:"evidence"`
	// Names has the name of the member whom each piece convicts.
	Names []string `json:"names"`
}

type txList struct {
	Txs [][]byte `json:"txs"`
}

// accepted is the answer to one transaction that is not waited for.
type accepted struct {
	Hash   chain.Hash `json:"hash"`
	Repeat bool       `json:"repeat"`
}

// Submitted is the answer to a list of transactions, in their order.
type Submitted struct {
	Hashes   []chain.Hash `json:"hashes"`
	Repeats  []int        `json:"repeats,omitempty"`  // indexes of those that the node had already
	Receipts []Receipt    `json:"receipts,omitempty"` // after a wait
}
