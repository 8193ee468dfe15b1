package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/textfile"
)

// readBody reads a body of at most limit bytes, which count until release is called.
func (s *Server) readBody(w http.ResponseWriter, r *http.Request, limit int64) (body []byte, release func(), err error) {
	size := r.ContentLength
	if size > limit {
		return nil, nil, refuse(http.StatusRequestEntityTooLarge, "the body has %d bytes, and the limit is %d", size, limit)
	}
	if size < 0 {
		size = limit
	}
	if release, err = s.bodies.take(r.Context(), size); err != nil {
		return nil, nil, err
	}
	buffer := bytes.NewBuffer(make([]byte, 0, max(r.ContentLength, 0)+bytes.MinRead))
	_, err = buffer.ReadFrom(io.LimitReader(r.Body, limit+1))
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = refuse(http.StatusRequestTimeout, "the body did not arrive within %v", s.limits.requestTime)
	case err != nil:
		err = refuse(http.StatusBadRequest, "reading the body: %v", err)
	case int64(buffer.Len()) > limit:
		err = refuse(http.StatusRequestEntityTooLarge, "the body has more than the limit of %d bytes", limit)
	default:
		return buffer.Bytes(), release, nil
	}
	release()
	w.Header().Set("Connection", "close")
	return nil, nil, err
}

// admitWaiter reports whether a request asks to wait for the commit, and if so keeps a
// place for it until leave is called.
func (s *Server) admitWaiter(r *http.Request) (waits bool, leave func(), err error) {
	query := r.URL.Query()
	if !query.Has("wait") {
		return false, func() {}, nil
	}
	if value := query.Get("wait"); value != "commit" {
		return false, nil, refuse(http.StatusBadRequest, "wait: the only value is commit, not %.40q", value)
	}
	leave, err = s.waiters.take(r.Context(), 1)
	return true, leave, err
}

func (s *Server) postTx(w http.ResponseWriter, r *http.Request) error {
	waits, leave, err := s.admitWaiter(r)
	if err != nil {
		return err
	}
	defer leave()
	tx, release, err := s.readBody(w, r, int64(s.backend.Rules().Limits.TxBytes))
	if err != nil {
		return err
	}
	defer release()
	ctx, cancel := context.WithTimeout(r.Context(), s.limits.waitTime)
	defer cancel()
	id := chain.TxID(tx)
	var refused error
	var taken client.Submitted
	submit := func() (repeat bool, err error) {
		taken, refused = s.backend.TrySubmit(ctx, tx)
		tx = nil // a client that waits holds no body
		release()
		return len(taken.Repeats) > 0, refused
	}
	if !waits {
		repeat, err := submit()
		if err != nil {
			return err
		}
		return writeJSON(w, http.StatusAccepted, accepted{id, repeat})
	}
	room := resultRoom{replies: s.replies}
	defer room.release()
	receipt, err := s.backend.Watch(ctx, id, submit)
	if err == nil {
		err = room.add(ctx, receipt)
	}
	if err != nil {
		return cmp.Or(refused, s.stillAccepted(err, "transaction "+id.String()+" is", taken.Repeats...))
	}
	return writeJSON(w, http.StatusOK, withOwnResult(receipt))
}

// stillAccepted explains why a wait for what is durable has ended.
func (s *Server) stillAccepted(cause error, subject string, repeats ...int) error {
	why := "not final after " + s.limits.waitTime.String()
	if !errors.Is(cause, context.DeadlineExceeded) {
		why = s.explain(cause).Message
	}
	e := refuse(http.StatusServiceUnavailable, "%s still accepted, but %s; repeat the request to go on waiting", subject, why)
	e.Accepted, e.Repeats = true, repeats
	return e
}

func (s *Server) postTxs(w http.ResponseWriter, r *http.Request) error {
	waits, leave, err := s.admitWaiter(r)
	if err != nil {
		return err
	}
	defer leave()
	body, release, err := s.readBody(w, r, txsBytes(s.backend.Rules().Limits))
	if err != nil {
		return err
	}
	defer release()
	txs, err := parseTxs(body)
	if err != nil {
		return err
	}
	// The answer is counted now, since what has been accepted cannot be refused. Only the
	// data of results must be counted later.
	sent, err := s.reserveReply(r.Context(), len(txs)*replyBytesPerTx)
	if err != nil {
		return err
	}
	defer sent()
	ctx, cancel := context.WithTimeout(r.Context(), s.limits.waitTime)
	defer cancel()
	taken, err := s.backend.TrySubmit(ctx, txs...)
	if release(); err != nil {
		return err
	}
	if !waits {
		return writeJSON(w, http.StatusAccepted, taken)
	}
	room := resultRoom{replies: s.replies}
	defer room.release()
	answer, err := s.gather(ctx, taken, &room)
	if err != nil {
		return s.stillAccepted(err, "the transactions are", taken.Repeats...)
	}
	return writeJSON(w, http.StatusOK, answer)
}

func parseTxs(body []byte) ([][]byte, error) {
	// Base64 has no comma or colon, so these count the items and the keys, before
	// memory is spent on either.
	if bytes.Count(body, []byte(",")) >= maxTxsPerRequest {
		return nil, refuse(http.StatusRequestEntityTooLarge, "a request holds at most %d transactions", maxTxsPerRequest)
	}
	var list txList
	if bytes.Count(body, []byte(":")) != 1 || json.Unmarshal(body, &list) != nil || list.Txs == nil {
		// The slower reader knows other encodings, and names what is wrong.
		if err := textfile.JSON(body, &list); err != nil {
			return nil, refuse(http.StatusBadRequest, `want {"txs": [BASE64, ...]}: %.300s`, err)
		}
	}
	if len(list.Txs) == 0 {
		return nil, refuse(http.StatusBadRequest, `want {"txs": [BASE64, ...]} with at least one transaction`)
	}
	return list.Txs, nil
}
