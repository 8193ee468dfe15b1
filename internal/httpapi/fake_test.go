package httpapi

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The fake chain's blocks. No socket's buffers hold the large one.
const (
	damagedBlock = 2 // until repaired is set
	largeBlock   = 3
	slowBlock    = 4 // it is read when gate is closed
	largeBytes   = 6 << 20
	fakeTxBytes  = 1000
	testDeadline = time.Minute
)

// fakeNode accepts everything, and commits nothing. Its status waits for gate.
type fakeNode struct {
	gate                           chan struct{}
	result                         *chain.Result // if set, each transaction is final at once
	asked, prepared                atomic.Int32
	repaired                       atomic.Bool
	submitted, approved, atTheGate atomic.Int32
}

func (f *fakeNode) pass() {
	f.atTheGate.Add(1)
	<-f.gate
}

func (f *fakeNode) Status() client.Status      { f.pass(); return client.Status{} }
func (f *fakeNode) Members() client.Membership { return client.Membership{} }
func (f *fakeNode) Height() uint64             { return slowBlock }
func (f *fakeNode) Err() error                 { return nil }
func (f *fakeNode) Ready() error               { return nil }

func (f *fakeNode) Set(uint64) *chain.Set { return nil }
func (f *fakeNode) Locate(chain.Hash) (client.Receipt, error) {
	return client.Receipt{}, errors.New("unknown")
}
func (f *fakeNode) Evidence() ([]chain.Evidence, error) { return make([]chain.Evidence, 1), nil }
func (f *fakeNode) Explain(err error) *Error            { return refuse(503, "%v", err) }

func (f *fakeNode) Genesis() *chain.Genesis {
	return &chain.Genesis{Limits: chain.Limits{TxBytes: fakeTxBytes}}
}

func (f *fakeNode) Rules() chain.Rules { return chain.Rules{Limits: f.Genesis().Limits, Overlap: 1} }

func (f *fakeNode) TrySubmit(_ context.Context, txs ...[]byte) (client.Submitted, error) {
	f.submitted.Add(1)
	return client.Submitted{Hashes: make([]chain.Hash, len(txs))}, nil
}

func (f *fakeNode) Watch(ctx context.Context, _ chain.Hash, submit func() (bool, error)) (client.Receipt, error) {
	if submit != nil {
		if _, err := submit(); err != nil {
			return client.Receipt{}, err
		}
	}
	if f.result != nil {
		return client.Receipt{Height: 1, Result: f.result}, nil
	}
	return client.Receipt{}, f.Reach(ctx, 0)
}

func (f *fakeNode) Reach(ctx context.Context, _ uint64) error {
	<-ctx.Done()
	return ctx.Err()
}

func (f *fakeNode) Block(height uint64) (*chain.Block, error) {
	b := &chain.Block{Header: chain.Header{Height: height}}
	switch {
	case height == damagedBlock && !f.repaired.Load():
		return nil, errors.New("damaged")
	case height == largeBlock:
		b.Payload = make([]byte, largeBytes)
	case height == slowBlock:
		f.pass()
	}
	return b, nil
}

// A bench is a server on a fake node, with clients that speak HTTP by hand.
type bench struct {
	*Server
	t    *testing.T
	node *fakeNode
}

func newBench(t *testing.T, token string, adjust func(*limits)) *bench {
	t.Helper()
	return startBench(t, Config{Token: token}, adjust)
}

func startBench(t *testing.T, cfg Config, adjust func(*limits)) *bench {
	t.Helper()
	node := &fakeNode{gate: make(chan struct{})}
	l := defaultLimits(node.Genesis().Limits, 4096)
	// No limit ends anything by time, unless the test is about it.
	l.headerTime, l.requestTime, l.idleTime, l.waitTime, l.writeTime = time.Hour, time.Hour, time.Hour, time.Hour, time.Hour
	l.yieldTime = time.Hour
	if l.queueTime = time.Millisecond; adjust != nil {
		adjust(&l)
	}
	gauge := prometheus.NewGauge(prometheus.GaugeOpts{Name: "fake", Help: "Nothing."})
	cfg.Address, cfg.Metrics, cfg.Logger = "127.0.0.1:0", gauge, slog.New(slog.DiscardHandler)
	s, err := start(node, cfg, l)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if close(node.gate); s.Close() != nil {
			t.Error("the server did not close cleanly")
		}
	})
	return &bench{s, t, node}
}

type wire struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

// dial opens a connection, and sends text with CRLF for each LF.
func (b *bench) dial(text string) *wire {
	b.t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(b.url, "http://"))
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, strings.ReplaceAll(text, "\n", "\r\n"))
	if err = errors.Join(err, conn.SetDeadline(time.Now().Add(testDeadline))); err != nil {
		b.t.Fatal(err)
	}
	return &wire{conn, b.t, bufio.NewReader(conn)}
}

// send makes a request such as "GET /healthz", and reads nothing.
func (b *bench) send(line, body string, headers ...string) *wire {
	b.t.Helper()
	head := strings.Join(append(headers, fmt.Sprint("Content-Length: ", len(body))), "\n")
	if !strings.Contains(head, "Host:") {
		head += "\nHost: localhost"
	}
	return b.dial(line + " HTTP/1.1\n" + head + "\n\n" + body)
}

// answer reads a response. It fails the test if an error is not in the API's form.
func (w *wire) answer() (int, string) {
	w.t.Helper()
	response, err := http.ReadResponse(w.reader, nil)
	if err != nil {
		w.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	status, header := response.StatusCode, response.Header
	malformed := !strings.HasPrefix(string(body), `{"error":"`) || header.Get("Content-Type") != "application/json" ||
		(status == 429 || status == 503) != (header.Get("Retry-After") != "") ||
		(status == 401) != (header.Get("WWW-Authenticate") != "") || (status == 405) != (header.Get("Allow") != "")
	if err != nil || status >= 400 && malformed {
		w.t.Fatalf("%d %v %.200s: %v", status, header, body, err)
	}
	return status, string(body)
}

func (w *wire) want(status int, text string) {
	w.t.Helper()
	if got, body := w.answer(); got != status || !strings.Contains(body, text) {
		w.t.Fatalf("got %d %.200s; want %d with %q", got, body, status, text)
	}
}

// skipTo reads up to a line that starts with a text.
func (w *wire) skipTo(text string) *wire {
	w.t.Helper()
	for {
		line, err := w.reader.ReadString('\n')
		if strings.HasPrefix(line, text) {
			return w
		}
		if err != nil {
			w.t.Fatalf("no %q came: %v", text, err)
		}
	}
}

func (b *bench) eventually(what string, holds func() bool) {
	b.t.Helper()
	for deadline := time.Now().Add(testDeadline); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatal("never: " + what)
		}
	}
}

// awaitStatus repeats a request until it gets a status.
func (b *bench) awaitStatus(line, body string, status int) {
	b.t.Helper()
	b.eventually(fmt.Sprint(line, " gives ", status), func() bool {
		w := b.send(line, body)
		defer w.Close()
		got, _ := w.answer()
		return got == status
	})
}
