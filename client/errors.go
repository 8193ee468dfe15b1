package client

import (
	"errors"
	"fmt"
	"net/http"
)

// The kinds of error, for [errors.Is]. What a node has said is also an [Error].
var (
	// ErrNotFound says that the node has no such transaction, block or value.
	ErrNotFound = errors.New("not found")
	// ErrPending is an ErrNotFound for a transaction that waits for a block at this node.
	ErrPending = errors.New("the transaction is pending")
	// ErrPruned is an ErrNotFound for a block that the node no longer keeps.
	ErrPruned = errors.New("the block is pruned")
	// ErrRefused says that the application refused a transaction as it was submitted, or a query,
	// or that a change of members is invalid. A transaction that fails in its block is no
	// error: see [Receipt.Failed].
	ErrRefused = errors.New("refused")
	// ErrUnauthorized says that the token is missing or wrong.
	ErrUnauthorized = errors.New("the node needs its token")
	// ErrTooLarge says that a request is past one of the node's limits of size.
	ErrTooLarge = errors.New("too large")
	// ErrUnavailable says that this node is down, or cannot serve the request now. Another node may.
	ErrUnavailable = errors.New("the node is unavailable")
	// ErrNoQueries says that the node has no application that answers queries.
	ErrNoQueries = errors.New("the node answers no queries")
	// ErrCertificate says that the server's TLS certificate is not trusted.
	ErrCertificate = errors.New("the server's certificate is refused")
)

// Error is a node's answer that is not a success.
type Error struct {
	Status  int    `json:"-"` // of HTTP
	Message string `json:"error"`
	// Retry says that the node is well, though the status is 503, and that it is worth asking again.
	Retry bool `json:"retry,omitempty"`
	// Accepted says that what was submitted is durable, though the wait for it has ended.
	Accepted bool `json:"accepted,omitempty"`
	// Pending says that the transaction that was not found waits at this node.
	Pending bool `json:"pending,omitempty"`
	// Repeats is that of [Submitted], if Accepted is set. Asking again would find them all repeats.
	Repeats []int `json:"repeats,omitempty"`
	// Oldest is the first block that is kept, if the one asked for is pruned.
	Oldest uint64 `json:"oldest,omitempty"`
	// Height is set if a query was answered, and says at which block there was no such value.
	Height *uint64 `json:"height,omitempty"`
}

// Error returns the node's words. They may quote a transaction, control characters and all.
func (e *Error) Error() string { return e.Message }

// Is reports whether e is of a kind, such as [ErrNotFound].
func (e *Error) Is(kind error) bool {
	switch e.Status {
	case http.StatusNotFound:
		return kind == ErrNotFound || kind == ErrPending && e.Pending || kind == ErrPruned && e.Oldest > 0
	case http.StatusUnprocessableEntity:
		return kind == ErrRefused
	case http.StatusUnauthorized:
		return kind == ErrUnauthorized
	case http.StatusRequestEntityTooLarge, http.StatusRequestURITooLong:
		return kind == ErrTooLarge
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		return kind == ErrUnavailable
	}
	return false
}

// passes reports whether the same node is likely to serve the same request soon.
func (e *Error) passes() bool { return e.Status == http.StatusTooManyRequests || e.Accepted || e.Retry }

// A silence is the error of a request that has no answer.
type silence struct{ cause error }

func (s silence) Error() string   { return s.cause.Error() }
func (s silence) Unwrap() []error { return []error{s.cause, ErrUnavailable} }

// UnfinishedError is the error of a write that has no answer, and may take effect all the same.
// To learn what came of it, send the same again, to any node.
type UnfinishedError struct {
	Cause error
	// Accepted is set if the node has said that the write is on its disk.
	Accepted bool
}

func (e *UnfinishedError) Error() string { return e.Cause.Error() }
func (e *UnfinishedError) Unwrap() error { return e.Cause }

// WrongNodeError is the error of a client that has found something else than Config.Node. It has
// sent nothing there but a request for the status.
type WrongNodeError struct {
	URL         string
	Want, Found string
}

func (e *WrongNodeError) Error() string {
	return fmt.Sprintf("wanted %s, but at %s is %s", e.Want, e.URL, e.Found)
}
