// Package httpapi is the server of a node's HTTP API, and its OpenAPI description. The types
// of its answers are in package client.
package httpapi

import (
	"context"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

// Backend is the node behind a server.
type Backend interface {
	Status() client.Status
	Members() client.Membership
	Genesis() *chain.Genesis
	// Rules returns those in force.
	Rules() chain.Rules
	// TrySubmit makes all of the transactions durable, or none. It does not wait for room.
	TrySubmit(ctx context.Context, txs ...[]byte) (client.Submitted, error)
	// Watch waits until a transaction is final and applied. If the transaction is not final yet,
	// it first calls submit, which may be nil.
	Watch(ctx context.Context, id chain.Hash, submit func() (repeat bool, err error)) (client.Receipt, error)
	Locate(id chain.Hash) (client.Receipt, error)

	// Prepare waits until the application's state is as new as a query wants it.
	Prepare(ctx context.Context, q client.Query) error
	// Ask puts a question to the application at once.
	Ask(ctx context.Context, path string) (client.Answer, error)

	Height() uint64
	// Reach waits until there is a block at a height.
	Reach(ctx context.Context, height uint64) error
	Block(height uint64) (*chain.Block, error)
	// Set returns the members of an epoch, or nil if they are no longer known.
	Set(epoch uint64) *chain.Set
	Evidence() ([]chain.Evidence, error)

	Identity() client.Identity
	CheckChange(ctx context.Context, edit client.Edit) (client.Reach, error)
	// Approve returns how the change stands once the approval is committed. Before it
	// waits for that, and once the approval is durable, it calls accepted.
	Approve(ctx context.Context, edit client.Edit, accepted func()) (client.Change, error)
	// Withdraw takes the member's approval back, and calls accepted as Approve does.
	Withdraw(ctx context.Context, accepted func()) error

	// Err returns why the node has stopped, or nil.
	Err() error
	// Ready returns why the node is not keeping up with the chain, or nil.
	Ready() error
	// Explain turns an error of any other method into an answer.
	Explain(err error) *Error
}

type txList struct {
	Txs [][]byte `json:"txs"`
}

// accepted is the answer to one transaction that is not waited for.
type accepted struct {
	Hash   chain.Hash `json:"hash"`
	Repeat bool       `json:"repeat"`
}
