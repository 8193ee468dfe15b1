package httpapi

import (
	"context"
	"encoding/base64"
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/client"
)

// Prepare waits for good for a block that the fake chain lacks.
func (f *fakeNode) Prepare(ctx context.Context, q client.Query) error {
	if f.prepared.Add(1); q.MinHeight > f.Height() {
		return f.Reach(ctx, q.MinHeight)
	}
	return nil
}

// Ask answers with the path, but for some.
func (f *fakeNode) Ask(_ context.Context, path string) (client.Answer, error) {
	f.asked.Add(1)
	value := []byte(path)
	switch path {
	case "slow":
		f.pass()
	case "large":
		value = make([]byte, largeBytes)
	case "huge":
		value = make([]byte, valueBytes(f.Rules().Limits)+1)
	}
	return client.Answer{Height: f.Height(), Value: value}, nil
}

func TestAPathReachesTheApplicationAsItWasSent(t *testing.T) {
	b := newBench(t, "", nil)
	for sent, path := range map[string]string{
		"": "", "a/b": "a/b", "a%2Fb": "a/b", "/": "/", "a//b/": "a//b/", ".": ".", "..": "..", "a/../../status": "a/../../status", "%2E%2e": "..",
		"100%25": "100%", "%2541": "%41", "a+b%20c": "a+b c", "é/%C3%A9": "é/é", "%FF%00%0A": "\xff\x00\n", "a%3Fb%23c;d": "a?b#c;d", "v1/query/": "v1/query/",
		strings.Repeat("%FF", client.MaxPathBytes): strings.Repeat("\xff", client.MaxPathBytes),
	} {
		b.send("GET /v1/query/"+sent, "").want(200, `{"height":4,"value":"`+base64.StdEncoding.EncodeToString([]byte(path))+`"}`)
	}
}

func TestAQueryThatIsUnclearIsRefused(t *testing.T) {
	b := newBench(t, "", nil)
	for options, text := range map[string]string{
		"fresh": "true or false", "frseh=true": "frseh", "min-height=1": "min_height", "min_height=-1": "whole number",
		"fresh=true&fresh=false": "twice", "fresh=true;x": "semicolon", "fresh=%zz": "escape",
	} {
		b.send("GET /v1/query/x?"+options, "").want(400, text)
	}
	b.send("GET /v1/query/"+strings.Repeat("x", client.MaxPathBytes+1), "").want(414, "4096")
	b.send("POST /v1/query/x", "").want(405, "GET")
	b.send("GET /v1/query/x", "", "Host: node.example").want(403, "localhost")
	if b.node.asked.Load() > 0 {
		t.Error("a refused query reached the application")
	}
	b.send("GET /v1/query/huge", "").want(422, "16777216")
}

func TestOnlyWritersAskFreshQueries(t *testing.T) {
	const fresh, token = "GET /v1/query/x?fresh=true", "Authorization: Bearer secret"
	b := startBench(t, Config{Token: "secret", Origins: []string{"https://app.example"}}, nil)
	b.send(fresh, "").want(401, "fresh query")
	b.send(fresh, "", "Authorization: Bearer wrong").want(401, "wrong")
	open := newBench(t, "", nil)
	open.send(fresh, "", "Sec-Fetch-Site: cross-site").want(403, "another site") // as for an image
	if b.node.prepared.Load()+open.node.prepared.Load() > 0 {
		t.Error("a refused query made a block")
	}
	open.send(fresh, "", "Sec-Fetch-Site: none").want(200, "value") // as for an address that is typed
	b.send(fresh, "", token, "Sec-Fetch-Site: cross-site", "Origin: https://app.example").want(200, "value")
	b.send("GET /v1/query/x?fresh=false&min_height=4", "").want(200, "value")
}

func TestWaitingQueriesKeepNobodyElseOut(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.readers, l.waiters, l.queries = 1, 1, 1 })
	reader := b.send("GET /v1/query/x?min_height=9", "")
	b.eventually("it waits", func() bool { return b.node.prepared.Load() == 1 })
	b.send("GET /v1/query/x?min_height=9", "").want(429, "wait for a height")
	b.send("GET /v1/query/x?fresh=true", "").want(200, "value")
	b.send("GET /v1/query/x?fresh=true&min_height=9", "")
	b.eventually("it waits", func() bool { return b.node.prepared.Load() == 3 })
	b.send("GET /v1/query/x?fresh=true", "").want(429, "wait for a commit")
	b.send("GET /v1/query/x", "").want(200, "value")
	_ = reader.Close()
	b.awaitStatus("GET /v1/query/x?min_height=1", "", 200)
}

func TestAQueryWaitsOnlySoLong(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.waitTime = brief })
	if b.send("GET /v1/query/x?min_height=9", "").want(503, `"retry":true`); b.node.asked.Load() > 0 {
		t.Error("the application was asked all the same")
	}
}

func TestQueriesTakeTurnsAndTheirAnswersCount(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.queries, l.repliesBytes = 1, largeBytes })
	b.send("GET /v1/query/large", "").skipTo("HTTP/1.1 200")
	b.send("GET /v1/query/large", "").want(429, "answers being sent")
	b.send("GET /v1/query/slow", "")
	b.eventually("the application is asked", func() bool { return b.node.atTheGate.Load() == 1 })
	b.send("GET /v1/query/x", "").want(429, "queries being answered")
	b.send("GET /v1/blocks/1", "").want(200, "height")
}

func FuzzQuery(f *testing.F) {
	f.Add("a/../b", "fresh=true&min_height=3")
	f.Fuzz(func(t *testing.T, path, options string) {
		q, err := parseQuery(&url.URL{Path: queryPrefix + path, RawQuery: options})
		if e, ok := errors.AsType[*Error](err); err == nil && q.Path != path || err != nil && (!ok || e.Status/100 != 4) {
			t.Errorf("%+v, %v", q, err)
		}
	})
}
