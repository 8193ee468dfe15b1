package rpc

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

// A countingGuard gives every turn at once, and counts those that are out.
type countingGuard struct {
	noWrites error
	out      atomic.Int64
}

func (g *countingGuard) take() (func(), error) {
	g.out.Add(1)
	return func() { g.out.Add(-1) }, nil
}

func (g *countingGuard) CheckWriter() error                         { return g.noWrites }
func (g *countingGuard) Waiter(context.Context) (func(), error)     { return g.take() }
func (g *countingGuard) Stream(context.Context) (func(), error)     { return g.take() }
func (g *countingGuard) Query(context.Context) (func(), error)      { return g.take() }
func (g *countingGuard) Read(context.Context) (func(), error)       { return g.take() }
func (g *countingGuard) Report(context.Context) (func(), error)     { return g.take() }
func (g *countingGuard) Reply(context.Context, int) (func(), error) { return g.take() }

// fuzzedHandler returns the handler of a short chain. It refuses writes, so every input meets the same chain.
func fuzzedHandler(f *testing.F) func(*testing.T, http.ResponseWriter, *http.Request, []byte) {
	w := start(f, nil)
	w.commit("a=1")
	return func(t *testing.T, answer http.ResponseWriter, r *http.Request, body []byte) {
		guard := &countingGuard{noWrites: errors.New("no writes")}
		w.rpc.handle(answer, r.WithContext(t.Context()), body, guard)
		if waiting, _ := w.rpc.Engine.Pool.Size(); guard.out.Load() != 0 || waiting != 0 {
			t.Errorf("%d turns were kept, and %d transactions got in", guard.out.Load(), waiting)
		}
	}
}

var sampleCalls = []string{
	`{"id":1,"method":"block","params":["2"]}`,
	`{"id":1,"method":"header"}`,
	`[{"id":"a","method":"status"},{"method":"health"},{"id":2,"method":"blockchain","params":{"minHeight":"1","maxHeight":"9"}}]`,
	`{"id":1,"method":"tx_search","params":["app.key = 'a'",true,"1","5","desc"]}`,
	`{"id":1,"method":"abci_query","params":["","61","0",false]}`,
	`{"id":1,"method":"validators","params":["1","1","1"]}`,
	`{"id":1,"method":"genesis_chunked","params":["0"]}`,
	`{"id":1,"method":"broadcast_tx_sync","params":["Yj0y"]}`,
	`[{"id":1,"method":"subscribe","params":["tm.event = 'Tx'"]},{"id":2,"method":"unsubscribe","params":["tm.event='Tx'"]}]`,
}

func FuzzRequest(f *testing.F) {
	handle := fuzzedHandler(f)
	for _, call := range sampleCalls {
		f.Add("/", []byte(call))
	}
	for _, target := range []string{
		"/block_results?height=2", "/header?height=1", "/consensus_params?height=1", `/tx_search?query="tx.height>0"&page=1`,
		"/tx?prove=true&hash=0x" + strings.Repeat("ab", 32), "/block_by_hash?hash=0x00", `/check_tx?tx="b=2"`, "/websocket",
	} {
		f.Add(target, []byte{})
	}
	f.Fuzz(func(t *testing.T, target string, body []byte) {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			return
		}
		r, answer := &http.Request{Method: http.MethodGet, URL: u, Header: http.Header{}}, httptest.NewRecorder()
		if len(body) > 0 {
			r.Method = http.MethodPost
		}
		handle(t, answer, r, body)
		if answer.Header().Get("Content-Type") == "application/json" && !json.Valid(answer.Body.Bytes()) {
			t.Errorf("the answer is no JSON: %.300q", answer.Body)
		}
	})
}

// A tape is a connection that reads from one buffer and writes to another.
type tape struct {
	net.Conn
	in  io.Reader
	mu  sync.Mutex
	out bytes.Buffer
}

func (t *tape) Read(p []byte) (int, error)     { return t.in.Read(p) }
func (*tape) Close() error                     { return nil }
func (*tape) SetDeadline(time.Time) error      { return nil }
func (*tape) SetReadDeadline(time.Time) error  { return nil }
func (*tape) SetWriteDeadline(time.Time) error { return nil }

func (t *tape) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.out.Write(p)
}

// upgradable gives its connection to the handler of a WebSocket.
type upgradable struct {
	http.ResponseWriter
	conn net.Conn
}

func (u upgradable) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return u.conn, bufio.NewReadWriter(bufio.NewReader(u.conn), bufio.NewWriter(u.conn)), nil
}

const lastFragment = 0x80

// clientFrame has a mask of zeros, which leaves the payload as it is.
func clientFrame(kind byte, payload string) []byte {
	const masked, length16 = 0x80, 126
	header := []byte{kind, masked | byte(len(payload))}
	if len(payload) >= length16 {
		header = binary.BigEndian.AppendUint16([]byte{kind, masked | length16}, uint16(len(payload)))
	}
	return slices.Concat(header, make([]byte, 4), []byte(payload))
}

// serverFrame cuts the first frame off what a server has sent.
func serverFrame(sent []byte) (kind byte, payload, rest []byte) {
	length, start := int(sent[1]), 2
	switch length {
	case 126:
		length, start = int(binary.BigEndian.Uint16(sent[2:])), 4
	case 127:
		length, start = int(binary.BigEndian.Uint64(sent[2:])), 10
	}
	return sent[0], sent[start : start+length], sent[start+length:]
}

func FuzzWebSocket(f *testing.F) {
	const text = lastFragment | websocket.TextMessage
	handle := fuzzedHandler(f)
	for _, call := range sampleCalls {
		f.Add(clientFrame(text, call))
	}
	f.Add(slices.Concat(clientFrame(websocket.TextMessage, `{"id":1,`), clientFrame(lastFragment|websocket.PingMessage, "ping"),
		clientFrame(lastFragment, `"method":"health"}`), clientFrame(lastFragment|websocket.CloseMessage, "")))
	f.Fuzz(func(t *testing.T, frames []byte) {
		conn := &tape{in: bytes.NewReader(frames)}
		handle(t, upgradable{httptest.NewRecorder(), conn}, &http.Request{Method: http.MethodGet, URL: &url.URL{Path: "/websocket"}, Header: headerOf([]string{
			"Connection", "Upgrade", "Upgrade", "websocket", "Sec-WebSocket-Version", "13", "Sec-WebSocket-Key", strings.Repeat("A", 22) + "==",
		})}, nil)
		_, sent, upgraded := bytes.Cut(conn.out.Bytes(), []byte("\r\n\r\n"))
		if !upgraded {
			t.Fatal("the WebSocket was refused")
		}
		for len(sent) > 0 {
			kind, payload, rest := serverFrame(sent)
			if sent = rest; kind == text && !json.Valid(payload) {
				t.Errorf("a message is no JSON: %.300q", payload)
			}
		}
	})
}
