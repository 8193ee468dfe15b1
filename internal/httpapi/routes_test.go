package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/collectors"
)

func TestUnknownRoutesAndMethodsGetJSON(t *testing.T) {
	b := newBench(t, "", nil)
	for _, line := range []string{"GET /nothing", "POST /v2/tx", "GET /v1/blocks/", "GET /v1/blocks/1/2", "GET /page/nothing.js", "GET /page/"} {
		b.send(line, "").want(404, "no route")
	}
	for line, allowed := range map[string]string{"GET /v1/tx": "POST", "POST /": "GET, HEAD", "DELETE /v1/members": "GET, HEAD, POST", "OPTIONS /v1/txs": "POST"} {
		b.send(line, "").want(405, "takes "+allowed+", not")
	}
}

func TestEveryRouteIsDescribed(t *testing.T) {
	var doc struct {
		Paths map[string]map[string]json.RawMessage
	}
	if err := json.Unmarshal(description, &doc); err != nil {
		t.Fatal(err)
	}
	for pattern, route := range routes(new(Server), new(fakeNode), collectors.NewBuildInfoCollector()) {
		methods := doc.Paths[strings.NewReplacer("{$}", "", "...", "").Replace(pattern)]
		differs := (route.get != nil) != (methods["get"] != nil) || (route.post != nil) != (methods["post"] != nil)
		if differs && !strings.HasPrefix(pattern, "/page/") {
			t.Errorf("%s is described with %v", pattern, slices.Sorted(maps.Keys(methods)))
		}
	}
}

func TestThePageHasAStrictPolicy(t *testing.T) {
	b := newBench(t, "", nil)
	b.send("GET /", "").skipTo("Content-Security-Policy: default-src 'none'; script-src 'self';")
	b.send("GET /page/main.js", "").skipTo("Content-Type: text/javascript")
}

func TestAListOfTxsLosesNothing(t *testing.T) {
	for _, body := range []string{`{"txs":["eA=="]}`, "\ufeff{ \"TXS\" : [\r\n\"eA==\"]}\r\n"} {
		if txs, err := parseTxs([]byte(body)); err != nil || len(txs) != 1 || string(txs[0]) != "x" {
			t.Errorf("%q: %q, %v", body, txs, err)
		}
	}
	for body, want := range map[string]string{
		``: "want", `null`: "want", `[]`: "want", `{}`: "at least one", `{"txs":[]}`: "at least one", `{"tx":["eA=="]}`: "tx",
		`{"txs":["eA=="],"txs":["eQ=="]}`: "twice", `{"txs":["eA=="]}{"txs":["eQ=="]}`: "want", `{"txs":["eA==","x"]}`: "txs[1]",
	} {
		if txs, err := parseTxs([]byte(body)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %q, %v; want %q", body, txs, err, want)
		}
	}
}

func FuzzBodies(f *testing.F) {
	f.Add([]byte(`{"txs":["eA==","eQ=="]}`))
	f.Add([]byte(`{"add":{"name":"a"},"remove":"b","faulty":"10%","security":40}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		txs, txsErr := parseTxs(body)
		_, editErr := parseEdit(body)
		for _, err := range []error{txsErr, editErr} {
			if e, ok := errors.AsType[*Error](err); err != nil && (!ok || e.Status/100 != 4) {
				t.Errorf("a bad body is blamed on the node: %v", err)
			}
		}
		if txsErr == nil {
			encoded, _ := json.Marshal(txList{txs})
			if again, err := parseTxs(encoded); err != nil || !slices.EqualFunc(txs, again, bytes.Equal) {
				t.Errorf("%q comes back as %q: %v", txs, again, err)
			}
		}
	})
}
