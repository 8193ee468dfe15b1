package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/httpapi"
	"github.com/coincide-bft/coincide/internal/openfiles"
)

// URL returns where this machine reaches the node's API and page, such as
// http://127.0.0.1:4002, or https with Config.HTTPCert. It is empty unless Config.HTTP is set.
func (n *Node) URL() string {
	if n.server == nil {
		return ""
	}
	return n.server.URL()
}

// serveHTTP starts a server that outlives a failure of the node, and is the first thing to close.
func (n *Node) serveHTTP() error {
	if n.cfg.HTTP == "" {
		return nil
	}
	certificate, err := n.cfg.certificate()
	if err != nil {
		return err
	}
	server, err := httpapi.Start(httpBackend{n}, httpapi.Config{
		Address: n.cfg.HTTP, Token: n.cfg.HTTPToken, Origins: n.cfg.HTTPOrigins, Certificate: certificate,
		Connections: openfiles.Divide(openfiles.Limit()).Clients, Metrics: n.metrics, Logger: n.log,
	})
	if err != nil {
		return err
	}
	n.server, n.closers = server, append(n.closers, server.Close)
	n.log.Info("serving the API and the page", "url", n.URL())
	return nil
}

// httpBackend is the node as its HTTP server sees it.
type httpBackend struct{ *Node }

func (b httpBackend) TrySubmit(ctx context.Context, txs ...[]byte) (client.Submitted, error) {
	return b.trySubmit(ctx, txs)
}

func (b httpBackend) Watch(ctx context.Context, id chain.Hash, submit func() (bool, error)) (client.Receipt, error) {
	var first func() error
	repeat := submit != nil // a committed transaction is not submitted again
	if submit != nil {
		first = func() (err error) { repeat, err = submit(); return err }
	}
	r, err := b.wait(ctx, id, first)
	return client.Receipt{Hash: r.Hash, Height: r.Height, Index: r.Index, Repeat: repeat, Result: r.Result}, err
}

func (b httpBackend) Locate(id chain.Hash) (client.Receipt, error) {
	receipt, err := b.Node.Locate(id)
	return client.Receipt{Hash: receipt.Hash, Height: receipt.Height, Index: receipt.Index, Result: receipt.Result}, err
}

func (b httpBackend) Prepare(ctx context.Context, q client.Query) error {
	return b.prepareQuery(ctx, q)
}

func (b httpBackend) Ask(ctx context.Context, path string) (client.Answer, error) {
	answer, err := b.Query(ctx, Query{Path: path})
	if errors.Is(err, ErrNotFound) {
		err = &client.Error{Status: http.StatusNotFound, Message: err.Error(), Height: &answer.Height}
	}
	return answer, err
}

func (b httpBackend) Reach(ctx context.Context, height uint64) error {
	return b.until(ctx, func() bool { return b.Height() >= height })
}

func (b httpBackend) Set(epoch uint64) *chain.Set {
	if epoch == 0 {
		return &b.cfg.Genesis.Set
	}
	m := b.Members()
	if epoch == m.Epoch {
		return &m.Set
	}
	if epoch <= uint64(len(m.EpochEnds)) {
		if end, err := b.Block(m.EpochEnds[epoch-1]); err == nil {
			return end.NewSet
		}
	}
	return nil
}

func (b httpBackend) Ready() error {
	if s := b.Status(); s.State != Idle && s.State != Deciding {
		return fmt.Errorf("%s: %s", s.State, s.Reason)
	}
	return nil
}

func (b httpBackend) Explain(err error) *client.Error {
	e := &client.Error{Status: http.StatusInternalServerError, Message: err.Error()}
	switch stopped := b.Err(); {
	case errors.Is(err, ErrRefused), errors.Is(err, ErrQuery), errors.Is(err, ErrInvalidChange): // first, as they wrap the application's errors
		e.Status = http.StatusUnprocessableEntity
	case stopped != nil && errors.Is(err, stopped):
		e.Status, e.Message = http.StatusServiceUnavailable, "the node has stopped: "+e.Message
	case errors.Is(err, ErrEmptyTx):
		e.Status = http.StatusBadRequest
	case errors.Is(err, ErrPruned):
		e.Status, e.Oldest = http.StatusNotFound, b.store.Oldest()
	case errors.Is(err, ErrNotFound), errors.Is(err, ErrNoIndex), errors.Is(err, ErrNoQueries):
		e.Status, e.Pending = http.StatusNotFound, errors.Is(err, ErrPending)
	case errors.Is(err, ErrChangePending), errors.Is(err, ErrTooLate):
		e.Status = http.StatusConflict
	case errors.Is(err, ErrTooLarge):
		e.Status = http.StatusRequestEntityTooLarge
	case errors.Is(err, ErrBusy):
		e.Status = http.StatusTooManyRequests
	case errors.Is(err, ErrNotMember), errors.Is(err, ErrBehind), errors.Is(err, ErrHalted), errors.Is(err, ErrDamaged), errors.Is(err, ErrClosed):
		e.Status = http.StatusServiceUnavailable
	}
	return e
}
