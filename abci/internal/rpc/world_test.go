package rpc

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	core "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/gorilla/websocket"

	"github.com/coincide-bft/coincide/abci/internal/engine"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// A world is a chain of one member, with CometBFT's kvstore linked in, and that project's client.
type world struct {
	*rpchttp.HTTP
	t    testing.TB
	ctx  context.Context
	url  string
	node *node.Node
	rpc  *server
	stop func() // the RPC and the engine
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func start(t testing.TB, adjust func(*node.Config, *Config)) *world {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	if _, fuzzing := t.(*testing.F); !fuzzing {
		limit := time.AfterFunc(time.Minute, cancel)
		t.Cleanup(func() { limit.Stop() })
	}
	genesis, keys, err := testnet.Found(1, chain.GenesisOptions{Limits: chain.Limits{DigestLag: 1}})
	check(err)
	urls, dir, key := make(chan string, 1), t.TempDir(), genesis.Members[0].SigningKey
	log := slog.New(slog.NewTextHandler(io.Discard, &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == "rpc" {
			urls <- a.Value.String()
		}
		return a
	}}))
	app := kvstore.NewInMemoryApplication()
	app.SetGenBlockEvents()
	e := must(engine.Open(ctx, engine.Config{Genesis: genesis, SigningKey: key, Dir: dir, Logger: log, Linked: app, MempoolSize: 5000}))
	own := node.Config{Genesis: genesis, Keys: keys[0], DataDir: t.TempDir(), App: e}
	cfg := Config{Address: "127.0.0.1:0", Engine: e, SigningKey: key, IndexDir: filepath.Join(dir, "index"), TxIndex: true, Logger: log}
	if adjust != nil {
		adjust(&own, &cfg)
	}
	cfg.Node = must(node.Open(ctx, own))
	serving, stop := context.WithCancel(ctx)
	s := newServer(cfg)
	var tasks sync.WaitGroup
	for _, serve := range []func() error{func() error { return e.Serve(serving, cfg.Node) }, func() error { return s.serve(serving) }} {
		tasks.Go(func() {
			if err := serve(); !errors.Is(err, context.Canceled) {
				t.Errorf("serving ended with %v", err)
				cancel()
			}
		})
	}
	w := &world{t: t, ctx: ctx, node: cfg.Node, rpc: s, stop: func() { stop(); tasks.Wait() }}
	t.Cleanup(func() { w.stop(); check(errors.Join(cfg.Node.Close(), e.Close())) })
	check(e.Store.Await(ctx, 1))
	w.url = <-urls
	w.HTTP = must(rpchttp.New(w.url, "/websocket"))
	return w
}

func (w *world) commit(tx string) *core.ResultBroadcastTxCommit {
	return must(w.BroadcastTxCommit(w.ctx, []byte(tx)))
}

// want sends a request, with headers as names and values, and checks the answer.
func (w *world) want(path, body string, status int, text string, headers ...string) http.Header {
	w.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	r := must(http.NewRequestWithContext(w.ctx, method, w.url+path, strings.NewReader(body)))
	if r.Header = headerOf(headers); r.Header.Get("Host") != "" {
		r.Host = r.Header.Get("Host")
	}
	response, err := http.DefaultClient.Do(r)
	check(err)
	defer response.Body.Close()
	if got := must(io.ReadAll(response.Body)); response.StatusCode != status || !strings.Contains(string(got), text) {
		w.t.Errorf("%s %s: got %d %.400s, want %d with %q", method, path, response.StatusCode, got, status, text)
	}
	return response.Header
}

func headerOf(pairs []string) http.Header {
	header := http.Header{}
	for i := 0; i < len(pairs); i += 2 {
		header.Set(pairs[i], pairs[i+1])
	}
	return header
}

// dial returns a WebSocket, or else the status of the refusal.
func (w *world) dial(headers ...string) (*websocket.Conn, int) {
	conn, response, err := new(websocket.Dialer).DialContext(w.ctx, "ws"+strings.TrimPrefix(w.url, "http")+"/websocket", headerOf(headers))
	if response == nil {
		w.t.Fatal(err)
	}
	defer response.Body.Close()
	if conn != nil {
		check(conn.SetReadDeadline(time.Now().Add(time.Minute)))
		w.t.Cleanup(func() { _ = conn.Close() })
	}
	return conn, response.StatusCode
}

// ask makes a call over a WebSocket, and returns the error in the next message, if it has one.
func ask(conn *websocket.Conn, method string, params ...any) error {
	check(conn.WriteJSON(must(rpctypes.ArrayToRequest(rpctypes.JSONRPCIntID(1), method, params))))
	var r rpctypes.RPCResponse
	if check(conn.ReadJSON(&r)); r.Error != nil {
		return r.Error
	}
	return nil
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func errorOf[T any](_ T, err error) error { return err }
