package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
)

// Error is every answer that is not a success.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
	// Accepted says that what was submitted is durable, though the wait for it has ended.
	Accepted bool `json:"accepted,omitempty"`
	// Pending says that the transaction that was not found waits at this node.
	Pending bool `json:"pending,omitempty"`
	// Repeats is that of [Submitted], if Accepted is set. Asking again would find them all repeats.
	Repeats []int `json:"repeats,omitempty"`
	// Oldest is the first block that is kept, if the one asked for is pruned.
	Oldest uint64 `json:"oldest,omitempty"`
}

func (e *Error) Error() string { return e.Message }

// temporary reports whether the same request may succeed later.
func (e *Error) temporary() bool {
	return e.Status == http.StatusTooManyRequests || e.Status == http.StatusServiceUnavailable
}

func refuse(status int, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

func (s *Server) explain(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	switch {
	case errors.Is(err, context.Canceled):
		return refuse(http.StatusServiceUnavailable, "the node is stopping")
	case errors.Is(err, context.DeadlineExceeded):
		return refuse(http.StatusServiceUnavailable, "%v; /v1/status says what the node waits for", err)
	}
	return s.ledger.Explain(err)
}

func (s *Server) writeError(w http.ResponseWriter, err error) {
	e := s.explain(err)
	if e.temporary() {
		w.Header().Set("Retry-After", "1")
	}
	if e.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	_ = writeJSON(w, e.Status, e) // an Error always has a JSON form
}
