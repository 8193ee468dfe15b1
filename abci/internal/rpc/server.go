// Package rpc answers CometBFT's RPC, by GET, POST and WebSocket, behind the guards of the node's API.
package rpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/abci/internal/engine"
	"github.com/coincide-bft/coincide/abci/internal/index"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

const (
	bodyBytes   = 8 << 20 // a block's worth in hexadecimal
	maxBatch    = 1000
	requestTime = 30 * time.Second // for all the calls in it
	// smallReply is the size up to which only the limit on connections bounds answers.
	smallReply = 32 << 10
)

// Config says what to serve, and where.
type Config struct {
	Address    string // HOST:PORT
	Engine     *engine.Engine
	Node       *node.Node
	SigningKey chain.PublicKey
	IndexDir   string
	TxIndex    bool
	Logger     *slog.Logger
}

type server struct {
	Config
	blocks      *index.Blocks
	index       *index.Index
	mux         *http.ServeMux
	waiters     waiters
	genesisJSON func() ([]byte, error)
}

// Serve answers clients until ctx ends. Once it returns, the engine is no longer used.
func Serve(ctx context.Context, cfg Config) error { return newServer(cfg).serve(ctx) }

func newServer(cfg Config) *server {
	s := &server{Config: cfg, blocks: &index.Blocks{Store: cfg.Engine.Store}, mux: http.NewServeMux()}
	s.waiters.byHash = map[chain.Hash][]*waiter{}
	s.genesisJSON = sync.OnceValues(func() ([]byte, error) { return cmtjson.Marshal(cfg.Engine.Genesis) })
	jsonrpc.RegisterRPCFuncs(s.mux, s.routes(), cmtlog.NewNopLogger())
	return s
}

func (s *server) serve(ctx context.Context) (err error) {
	if s.index, err = index.Open(s.IndexDir, s.blocks, s.TxIndex, s.Logger); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.index.Close()) }()
	_, last := s.blocks.Held()
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return s.index.Run(ctx) })
	tasks.Go(func() error { return s.tellWaiters(ctx, last) })
	tasks.Go(func() error {
		err := s.Node.ServeHTTPService(ctx, node.HTTPService{
			Address: s.Address, BodyBytes: bodyBytes, Handle: s.handle, Refuse: refuse,
			Listening: func(url string) { s.Logger.Info("serving CometBFT's RPC", "rpc", url) },
		})
		if err != nil {
			return fmt.Errorf("--rpc: %w", err)
		}
		return nil
	})
	return tasks.Wait()
}

func refuse(w http.ResponseWriter, status int, message string) {
	_ = jsonrpc.WriteRPCResponseHTTPError(w, status, rpctypes.RPCServerError(nil, errors.New(message))) // the client has gone
}

func (s *server) handle(w http.ResponseWriter, r *http.Request, body []byte, guard node.HTTPGuard) {
	if r.URL.Path == "/websocket" {
		s.serveSocket(w, r, guard)
		return
	}
	q := &request{HTTPGuard: guard}
	defer q.end()
	s.answer(w, r, body, q)
}

// answer has CometBFT's handler make the calls in a request, or in a message of a WebSocket.
func (s *server) answer(w http.ResponseWriter, r *http.Request, body []byte, q *request) {
	calls := outlines(body)
	if len(calls) > maxBatch {
		refuse(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the batch has %d calls, and the limit is %d", len(calls), maxBatch))
		return
	}
	ctx, cancel := context.WithTimeout(context.WithValue(r.Context(), requestKey{}, q), requestTime)
	defer cancel()
	r = r.WithContext(ctx)
	r.Body = io.NopCloser(bytes.NewReader(withParams(body, calls)))
	s.mux.ServeHTTP(w, r)
}

// A request is what the calls of one batch share.
type request struct {
	node.HTTPGuard
	socket *socket // nil over plain HTTP

	unreserved int // bytes of its answer
	releases   []func()
}

type requestKey struct{}

func requestOf(c *rpctypes.Context) (context.Context, *request) {
	return c.Context(), c.Context().Value(requestKey{}).(*request)
}

// hold takes room, until the answer is sent, for a part of it that has a size in protobuf.
func (q *request) hold(ctx context.Context, size int) error {
	const growth = 2 // in JSON
	if q.unreserved += growth * size; q.unreserved <= smallReply {
		return nil
	}
	release, err := q.Reply(ctx, q.unreserved)
	if err != nil {
		q.unreserved -= growth * size
		return err
	}
	q.unreserved, q.releases = 0, append(q.releases, release)
	return nil
}

func (q *request) end() {
	for _, release := range q.releases {
		release()
	}
}

// inTurn does some work once it has a turn.
func inTurn[T any](ctx context.Context, take func(context.Context) (func(), error), work func() (T, error)) (none T, _ error) {
	release, err := take(ctx)
	if err != nil {
		return none, err
	}
	defer release()
	if ctx.Err() != nil {
		return none, explain(ctx.Err(), "an earlier call of the batch")
	}
	return work()
}

// explain puts the end of a request's context into words.
func explain(err error, awaited string) error {
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("timed out waiting for %s", awaited)
	case errors.Is(err, context.Canceled):
		return errors.New("the node is stopping")
	}
	return err
}
