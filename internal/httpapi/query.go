package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/coincide-bft/coincide/client"
)

const (
	queryPrefix  = "/v1/query/"
	queryPattern = queryPrefix + "{path...}"
)

func (s *Server) getQuery(w http.ResponseWriter, r *http.Request) error {
	q, err := parseQuery(r.URL)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), s.limits.waitTime)
	defer cancel()
	if q.Fresh || q.MinHeight > 0 {
		if err := s.awaitState(ctx, r, q); err != nil {
			return err
		}
	}
	// The application gets its turn only now, so that clients who wait keep none from others.
	return s.answer(w, r, s.queries, func() ([]byte, error) {
		ctx, cancel := context.WithTimeout(r.Context(), s.limits.waitTime)
		defer cancel()
		answer, err := s.backend.Ask(ctx, q.Path)
		if err != nil {
			return nil, err
		}
		if limit := valueBytes(s.backend.Rules().Limits); int64(len(answer.Value)) > limit {
			return nil, refuse(http.StatusUnprocessableEntity, "the application's answer has %d bytes, and the limit is %d; ask for less at once", len(answer.Value), limit)
		}
		answer.Value = neverNull(answer.Value)
		return json.Marshal(answer)
	})
}

// awaitState treats a fresh query as a write, since it makes the network decide a block. Anyone
// may wait for a height, and so those who do have places of their own.
func (s *Server) awaitState(ctx context.Context, r *http.Request, q client.Query) error {
	places := s.readers
	if q.Fresh {
		if err := s.checkWriter(r, "ask a fresh query"); err != nil {
			return err
		}
		places = s.waiters
	}
	leave, err := places.take(ctx, 1)
	if err != nil {
		return err
	}
	defer leave()
	if err = s.backend.Prepare(ctx, q); errors.Is(err, context.DeadlineExceeded) {
		return postpone("no answer after %v, at block %d (%v); repeat the request to go on waiting", s.limits.waitTime, s.backend.Height(), err)
	}
	return err
}

// parseQuery refuses what it does not know, since a misspelt fresh would give a stale answer.
func parseQuery(u *url.URL) (q client.Query, err error) {
	if q.Path = strings.TrimPrefix(u.Path, queryPrefix); len(q.Path) > client.MaxPathBytes {
		return q, refuse(http.StatusRequestURITooLong, "the path has %d bytes, and the limit is %d", len(q.Path), client.MaxPathBytes)
	}
	options, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return q, refuse(http.StatusBadRequest, "what follows the ?: %.200s", err)
	}
	for name, values := range options {
		switch {
		case len(values) > 1:
			err = refuse(http.StatusBadRequest, "%.40q is given twice", name)
		case name == "min_height":
			q.MinHeight, err = parseNumber(name, values[0])
		case name != "fresh":
			err = refuse(http.StatusBadRequest, "a query takes fresh and min_height, not %.40q; a ? in its path is written %%3F", name)
		default:
			if q.Fresh, err = strconv.ParseBool(values[0]); err != nil {
				err = refuse(http.StatusBadRequest, "fresh must be true or false, not %.40q", values[0])
			}
		}
		if err != nil {
			return q, err
		}
	}
	return q, nil
}

// neverNull makes no bytes "" in JSON.
func neverNull(data []byte) []byte {
	if data == nil {
		return []byte{}
	}
	return data
}
