package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/coincide-bft/coincide/client"
)

// Error is every answer that is not a success.
type Error = client.Error

// temporary reports whether the same request may succeed later.
func temporary(e *Error) bool { return errors.Is(e, client.ErrUnavailable) }

// postpone is a 503 that a client need only repeat.
func postpone(format string, args ...any) *Error {
	e := refuse(http.StatusServiceUnavailable, format, args...)
	e.Retry = true
	return e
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
	return s.backend.Explain(err)
}

func (s *Server) writeError(w http.ResponseWriter, err error) {
	e := s.explain(err)
	if temporary(e) {
		w.Header().Set("Retry-After", "1")
	}
	if e.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	_ = writeJSON(w, e.Status, e) // an Error always has a JSON form
}
