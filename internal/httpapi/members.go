package httpapi

import (
	"context"
	"errors"
	"net/http"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/textfile"
	"github.com/coincide-bft/coincide/sortition"
)

func (s *Server) postMembers(w http.ResponseWriter, r *http.Request) error {
	edit, err := s.readEdit(w, r)
	if err != nil {
		return err
	}
	return operate(s, w, r, "the approval is", func(ctx context.Context, accepted func()) (client.Change, error) {
		return s.backend.Approve(ctx, edit, accepted)
	})
}

func (s *Server) postCheck(w http.ResponseWriter, r *http.Request) error {
	edit, err := s.readEdit(w, r)
	if err != nil {
		return err
	}
	return operate(s, w, r, "", func(ctx context.Context, _ func()) (client.Reach, error) { return s.backend.CheckChange(ctx, edit) })
}

func (s *Server) postWithdraw(w http.ResponseWriter, r *http.Request) error {
	if err := checkOperator(r); err != nil {
		return err
	}
	return operate(s, w, r, "the withdrawal is", func(ctx context.Context, accepted func()) (client.Membership, error) {
		if err := s.backend.Withdraw(ctx, accepted); err != nil {
			return client.Membership{}, err
		}
		return s.backend.Members(), nil
	})
}

// operate answers with the result of an act, which calls accepted once it is durable.
// With ?wait=accept that is the end of the wait.
func operate[T any](s *Server, w http.ResponseWriter, r *http.Request, subject string, act func(ctx context.Context, accepted func()) (T, error)) error {
	leave, err := s.waiters.take(r.Context(), 1)
	if err != nil {
		return err
	}
	defer leave()
	ctx, cancel := context.WithTimeout(r.Context(), s.limits.waitTime)
	defer cancel()
	accepted, brief := false, r.URL.Query().Get("wait") == "accept"
	result, err := act(ctx, func() {
		if accepted = true; brief {
			cancel()
		}
	})
	switch {
	case err == nil:
		return writeJSON(w, http.StatusOK, result)
	case !accepted || !errors.Is(err, ctx.Err()):
		return err
	case brief:
		return writeJSON(w, http.StatusAccepted, map[string]bool{"accepted": true})
	}
	return s.stillAccepted(err, subject)
}

func (s *Server) readEdit(w http.ResponseWriter, r *http.Request) (client.Edit, error) {
	if err := checkOperator(r); err != nil {
		return client.Edit{}, err
	}
	body, release, err := s.readBody(w, r, s.limits.editBytes)
	if err != nil {
		return client.Edit{}, err
	}
	defer release()
	return parseEdit(body)
}

func parseEdit(body []byte) (edit client.Edit, err error) {
	switch err := textfile.JSON(body, &edit); {
	case err != nil:
		return edit, refuse(http.StatusBadRequest, "%.300s", err)
	case edit == client.Edit{}:
		return edit, refuse(http.StatusBadRequest, "give at least one of add, remove, faulty, security and rules")
	case edit.Security != nil && (*edit.Security < 1 || *edit.Security > sortition.MaxSecurity):
		return edit, refuse(http.StatusBadRequest, "security: want 1 to %d bits, not %d", sortition.MaxSecurity, *edit.Security)
	}
	return edit, nil
}
