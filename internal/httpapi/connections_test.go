package httpapi

import (
	"io"
	"testing"
	"time"
)

func (b *bench) open() int {
	b.gate.mu.Lock()
	defer b.gate.mu.Unlock()
	return b.gate.placed + b.gate.lobby.Len()
}

func TestProbesAreAnsweredPastBusyAndSilentConnections(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.connections, l.lobby, l.yieldTime = 1, 4, 0 })
	stream := b.send("GET /v1/stream?from=1", "").skipTo("id: 1")
	first := b.dial("")
	for range 6 {
		b.dial("GET /v1/status HTTP/1.1\n")
	}
	b.send("GET /healthz", "").want(200, "ok")
	b.send("GET /readyz", "").want(200, "ok")
	b.send("GET /v1/blocks/1", "").want(503, "1 connections")
	if _, err := io.ReadAll(first); err != nil || b.open() > 5 {
		t.Errorf("%d are open, and the oldest ends with %v", b.open(), err)
	}
	b.node.repaired.Store(true)
	stream.skipTo("id: 2")
}

func TestAnIdleConnectionGivesUpItsPlace(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.connections, l.yieldTime = 1, brief })
	idler := b.send("GET /v1/blocks/1", "")
	idler.want(200, "height")
	b.awaitStatus("GET /v1/blocks/1", "", 200)
	if _, err := io.ReadAll(idler); err != nil {
		t.Error(err)
	}
}

func TestAStreamNamesItsStartBeforeTheFirstBlock(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.streams, l.connections, l.queueTime = 1, 2, time.Hour })
	const browser = "Accept: text/event-stream"
	b.send("GET /v1/stream", "").skipTo("id: 4\n")
	b.send("GET /v1/stream", "").want(429, "1 streams")
	// That connection has taken the last place.
	b.send("GET /v1/stream", "", browser).want(200, "id: 4\n\nretry: 1000\nevent: error\ndata: {\"error\":\"the node is at its limit of 2 connections")
}

func TestABrowserIsToldToRetryAStream(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.streams = 1 })
	const browser = "Accept: text/event-stream"
	b.send("GET /v1/stream", "").skipTo("id: 4\n")
	b.send("GET /v1/stream", "", browser).want(200, "id: 4\n\nretry: 1000\nevent: error\ndata: {\"error\":\"the node is at its limit of 1 streams")
	b.send("GET /v1/stream?from=x", "", browser).want(400, "whole number")
}
