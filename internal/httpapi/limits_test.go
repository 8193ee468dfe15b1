package httpapi

import (
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"time"
)

const brief = 20 * time.Millisecond

func TestConnectionsPastTheLimitAreToldSo(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.connections = 2 })
	first := b.send("GET /v1/members", "")
	first.want(200, "members")
	b.send("GET /v1/members", "").want(200, "members")
	b.send("GET /v1/members", "").want(503, "2 connections")
	_ = first.Close()
	b.awaitStatus("GET /v1/members", "", 200)
}

func TestALongHeaderIsRefused(t *testing.T) {
	newBench(t, "", nil).send("GET /healthz", "", "Cookie: "+strings.Repeat("x", 32<<10)).skipTo("HTTP/1.1 431")
}

func TestSlowSendersAreDropped(t *testing.T) {
	for name, c := range map[string]struct {
		adjust func(*limits)
		sent   string
	}{
		"header": {func(l *limits) { l.headerTime = brief }, "GET /healthz HTTP/1.1\n"},
		"body":   {func(l *limits) { l.requestTime = brief }, "POST /v1/tx HTTP/1.1\nHost: localhost\nContent-Length: 9\n\nhalf"},
		"idle":   {func(l *limits) { l.idleTime = brief }, "GET /healthz HTTP/1.1\nHost: localhost\n\n"},
	} {
		b := newBench(t, "", c.adjust)
		if _, err := io.ReadAll(b.dial(c.sent)); errors.Is(err, os.ErrDeadlineExceeded) || b.node.submitted.Load() > 0 {
			t.Errorf("%s: %v, and %d submitted", name, err, b.node.submitted.Load())
		}
	}
}

func TestBodiesHaveLimits(t *testing.T) {
	b := newBench(t, "", nil)
	b.dial("POST /v1/txs HTTP/1.1\nHost: localhost\nContent-Length: 16777217\nExpect: 100-continue\n\n").want(413, "16777216")
	b.send("POST /v1/members", strings.Repeat(" ", 64<<10+1)).want(413, "65536")
	b.send("POST /v1/txs", `{"txs":[""`+strings.Repeat(`,""`, maxTxsPerRequest)+`]}`).want(413, "100000 transactions")
	const chunked = "POST /v1/tx HTTP/1.1\nHost: localhost\nTransfer-Encoding: chunked\n\n"
	b.dial(chunked+"3e9\n"+strings.Repeat("x", fakeTxBytes+1)+"\n0\n\n").want(413, "1000")
	b.dial(chunked+"nonsense\n").want(400, "reading the body")
	if b.node.submitted.Load() > 0 {
		t.Error("a refused body reached the node")
	}
	b.dial(chunked+"3e8\n"+strings.Repeat("x", fakeTxBytes)+"\n0\n\n").want(202, "hash")
}

func TestBodiesShareABudget(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.bodiesBytes = 100 })
	holder := b.dial("POST /v1/tx HTTP/1.1\nHost: localhost\nContent-Length: 95\nExpect: 100-continue\n\n").skipTo("HTTP/1.1 100")
	b.send("POST /v1/tx", "123456").want(429, "100 bytes")
	b.send("POST /v1/tx", "12345").want(202, "hash")
	_ = holder.Close()
	b.awaitStatus("POST /v1/tx", "123456", 202)
}

func TestWaitersAreCountedAndHoldNoBody(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.waiters, l.bodiesBytes = 1, 10 })
	waiter := b.send("POST /v1/tx?wait=commit", "0123456789")
	b.eventually("it is submitted", func() bool { return b.node.submitted.Load() == 1 })
	b.awaitStatus("POST /v1/tx", "0123456789", 202)
	b.send("POST /v1/tx?wait=commit", "x").want(429, "wait for a commit")
	b.send("POST /v1/txs?wait=commit", "x").want(429, "wait for a commit")
	b.send("POST /v1/members", `{"remove":"a"}`).want(429, "limit")
	_ = waiter.Close()
	b.awaitStatus("POST /v1/members", `{"remove":"a"}`, 200)
}

func TestAWaitThatRunsOutSaysAccepted(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.waitTime = brief })
	b.send("POST /v1/tx?wait=commit", "x").want(503, "is still accepted, but not final after 20ms")
	b.send("POST /v1/txs?wait=commit", `{"txs":["eA=="]}`).want(503, `"accepted":true`)
}

func TestStreamsAreCountedAndKeptAlive(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.streams, l.heartbeat = 1, brief })
	stream := b.send("GET /v1/stream", "").skipTo(": waiting").skipTo(": waiting")
	b.send("GET /v1/stream", "").want(429, "1 streams")
	_ = stream.Close()
	b.eventually("its place is free", func() bool { return b.streams.free.TryAcquire(1) })
}

func TestAStreamWaitsForADamagedBlock(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.queueTime = time.Hour })
	stream := b.send("GET /v1/stream?from=1", "").skipTo("id: 1")
	b.send("GET /v1/blocks/2", "").want(503, "damaged")
	b.node.repaired.Store(true)
	stream.skipTo("id: 2")
}

func TestWorkTakesTurns(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.encoders, l.views = 1, 1 })
	b.send("GET /v1/blocks/4", "")
	b.eventually("the block is being read", func() bool { return b.node.atTheGate.Load() == 1 })
	for _, path := range []string{"/v1/blocks/1", "/v1/blocks", "/v1/stream?from=1", "/v1/tx/" + strings.Repeat("0", 64)} {
		b.send("GET "+path, "").want(429, "blocks being read")
	}
	b.send("GET /v1/evidence", "").want(200, `"names":["member 0 of epoch 0"]`)
	b.send("GET /v1/status", "")
	b.eventually("the status is being made", func() bool { return b.node.atTheGate.Load() == 2 })
	for _, path := range []string{"/v1/members", "/v1/evidence", "/metrics", "/readyz"} {
		b.send("GET "+path, "").want(429, "reports being made")
	}
	b.send("POST /v1/tx", "x").want(202, "hash")
}

func TestASlowReaderHoldsUpOnlyLargeAnswers(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.encoders, l.repliesBytes = 1, largeBytes })
	reader := b.send("GET /v1/blocks/3", "").skipTo("HTTP/1.1 200")
	b.send("GET /v1/blocks/1", "").want(200, `"height":1`)
	many := `{"txs":["eA=="` + strings.Repeat(`,"eA=="`, 1000) + `]}`
	if b.send("POST /v1/txs", many).want(429, "answers being sent"); b.node.submitted.Load() > 0 {
		t.Error("what was refused reached the node")
	}
	_ = reader.Close()
	b.awaitStatus("POST /v1/txs", many, 202)
}

func TestASlowReaderIsDropped(t *testing.T) {
	for _, path := range []string{"/v1/blocks/3", "/v1/stream?from=3"} {
		b := newBench(t, "", func(l *limits) { l.writeTime, l.writeRate = brief, 1<<30 })
		reader := b.send("GET "+path, "")
		_, _ = reader.reader.Peek(1) // the answer has begun, or has run out of time already
		b.eventually("it is dropped", func() bool { return b.open() == 0 })
	}
}

func TestCloseEndsWhateverClientsDo(t *testing.T) {
	b := newBench(t, "", nil)
	b.dial("")
	b.dial("POST /v1/tx HTTP/1.1\nHost: localhost\nContent-Length: 9\n\nhalf")
	b.send("GET /v1/blocks/3", "").skipTo("HTTP/1.1 200")
	b.send("GET /v1/stream", "").skipTo("HTTP/1.1 200")
	b.send("POST /v1/tx?wait=commit", "x")
	b.eventually("it is submitted", func() bool { return b.node.submitted.Load() == 1 })
	if err := b.Close(); err != nil || b.open() != 0 {
		t.Errorf("%d connections are left: %v", b.open(), err)
	}
}
