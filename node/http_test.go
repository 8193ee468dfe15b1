package node_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// httpApp refuses a transaction that starts with "bad", and fails on "poison".
type httpApp struct{ node.ApplyFunc }

func newHTTPApp() httpApp {
	return httpApp{func(b *chain.Block) error {
		for _, tx := range b.Txs() {
			if string(tx.Bytes()) == "poison" {
				return errors.New("poisoned")
			}
		}
		return nil
	}}
}

func (httpApp) Query(_ context.Context, path string) ([]byte, uint64, error) {
	if path == "bad" {
		return nil, 0, fmt.Errorf("a bad path: %w", node.ErrBusy)
	}
	return nil, 0, nil
}

func (httpApp) CheckTx(_ context.Context, tx []byte) error {
	if bytes.HasPrefix(tx, []byte("bad")) {
		return errors.New("it is bad")
	}
	return nil
}

// httpNet is a cluster whose every answer is held against the description that it serves.
type httpNet struct {
	*testnet.Cluster
	t      *testing.T
	client *http.Client
	doc    *openapi3.T
	router routers.Router
	called map[string]bool // the operations that have succeeded
}

func startHTTPNet(t *testing.T, options testnet.Options) *httpNet {
	configure := options.Configure
	options.Configure = func(i int, cfg *node.Config) {
		if cfg.HTTP, cfg.App = "127.0.0.1:0", newHTTPApp(); configure != nil {
			configure(i, cfg)
		}
	}
	cluster, err := testnet.Start(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	h := &httpNet{Cluster: cluster, t: t, client: &http.Client{Transport: &http.Transport{}, Timeout: 2 * time.Minute}, called: map[string]bool{}}
	t.Cleanup(func() {
		h.client.CloseIdleConnections()
		h.check(cluster.Close())
	})
	response := h.send(0, "GET /openapi.json", "")
	defer response.Body.Close()
	h.doc, err = openapi3.NewLoader().LoadFromIoReader(response.Body)
	h.check(err)
	for _, schema := range h.doc.Components.Schemas {
		forbidUndescribedKeys(schema.Value)
	}
	h.router, err = legacy.NewRouter(h.doc) // which validates the description
	h.check(err)
	return h
}

func forbidUndescribedKeys(schema *openapi3.Schema) {
	for _, property := range schema.Properties {
		schema.AdditionalProperties.Has = new(false)
		forbidUndescribedKeys(property.Value)
	}
	if schema.Items != nil {
		forbidUndescribedKeys(schema.Items.Value)
	}
}

func (h *httpNet) check(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}

// send makes a request such as "GET /healthz" of node i, with headers as names and values.
func (h *httpNet) send(i int, line, body string, headers ...string) *http.Response {
	h.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(h.t.Context(), method, h.Node(i).URL()+path, strings.NewReader(body))
	h.check(err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded") // as curl -d does
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := h.client.Do(request)
	h.check(err)
	return response
}

func (h *httpNet) conforms(response *http.Response, body []byte) {
	h.t.Helper()
	route, params, err := h.router.FindRoute(response.Request)
	h.check(err)
	if route.Operation.Responses.Status(response.StatusCode) == nil {
		h.t.Errorf("%s: status %d is not described", route.Path, response.StatusCode)
	}
	kind := response.Header.Get("Content-Type")
	if route.Operation.Responses.Status(response.StatusCode).Value.Content.Get(kind) == nil {
		h.t.Errorf("%s: content of type %s is not described", route.Path, kind)
	}
	h.check(openapi3filter.ValidateResponse(h.t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: response.Request, PathParams: params, Route: route},
		Status:                 response.StatusCode, Header: response.Header, Body: io.NopCloser(bytes.NewReader(body)),
		Options: &openapi3filter.Options{ExcludeResponseBody: kind != "application/json"},
	}))
	if response.StatusCode < 300 {
		h.called[route.Operation.OperationID] = true
	}
}

func (h *httpNet) try(i int, line, body string, headers ...string) (int, []byte) {
	h.t.Helper()
	response := h.send(i, line, body, headers...)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	h.check(err)
	h.conforms(response, answer)
	return response.StatusCode, answer
}

// want makes a request, whose answer must have a status and hold a text.
func (h *httpNet) want(i int, line, body string, status int, text string, headers ...string) []byte {
	h.t.Helper()
	got, answer := h.try(i, line, body, headers...)
	if got != status || !bytes.Contains(answer, []byte(text)) {
		h.t.Fatalf("%s: %d %.400s; want %d with %s", line, got, answer, status, text)
	}
	return answer
}

// await repeats a request until its answer holds a text, and returns the status.
func (h *httpNet) await(i int, line, text string) int {
	h.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		status, answer := h.try(i, line, "")
		if bytes.Contains(answer, []byte(text)) {
			return status
		}
		if time.Now().After(deadline) {
			h.t.Fatalf("%s: %d %.400s; want %s", line, status, answer, text)
		}
	}
}

func (h *httpNet) commit(i int, tx string) (receipt node.Receipt) {
	h.t.Helper()
	h.check(json.Unmarshal(h.want(i, "POST /v1/tx?wait=commit", tx, 200, chain.TxID([]byte(tx)).String()), &receipt))
	return receipt
}

// stream returns a function that reads node 0's next event, and the status has been checked.
func (h *httpNet) stream(query string, headers ...string) func() (id, data string) {
	h.t.Helper()
	response := h.send(0, "GET /v1/stream"+query, "", headers...)
	h.t.Cleanup(func() { _ = response.Body.Close() })
	h.conforms(response, nil)
	lines := bufio.NewScanner(response.Body)
	return func() (id, data string) {
		for data == "" && lines.Scan() {
			if field, value, _ := strings.Cut(lines.Text(), ": "); field == "data" {
				data = value
			} else if field != "" {
				id = value
			}
		}
		return id, data
	}
}

func TestHTTPServesEveryRouteAsDescribed(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{})
	h.want(0, "GET /v1/blocks/latest", "", 404, "the chain is at 0")
	h.want(0, "GET /v1/blocks", "", 200, `{"blocks":[]}`)
	h.want(1, "POST /v1/tx", "a=b&c", 202, chain.TxID([]byte("a=b&c")).String())
	h.want(2, "POST /v1/txs", `{"txs": ["eA==", "eQ=="]}`, 202, chain.TxID([]byte("y")).String())
	var many struct{ Receipts []client.Receipt }
	h.check(json.Unmarshal(h.want(0, "POST /v1/txs?wait=commit", `{"txs": ["eQ==", "eg=="]}`, 200, "receipts"), &many))
	if y := h.commit(3, "y"); many.Receipts[0].Height != y.Height || many.Receipts[0].Index != y.Index || many.Receipts[1].Hash != chain.TxID([]byte("z")) {
		t.Errorf("the receipts are %v, and y is at %v", many.Receipts, y)
	}

	receipt := h.commit(0, "hello")
	genesis, err := chain.ParseGenesis(h.want(0, "GET /v1/genesis", "", 200, ""))
	h.check(err)
	light := chain.NewClient(genesis)
	block, err := chain.ParseBlock(h.want(0, fmt.Sprint("GET /v1/blocks/", receipt.Height), "", 200, `"aGVsbG8="`))
	h.check(err)
	h.check(light.Verify(block))
	var found struct {
		node.Receipt
		Proof chain.TxProof
	}
	h.check(json.Unmarshal(h.want(0, "GET /v1/tx/"+strings.ToUpper(receipt.Hash.String()), "", 200, ""), &found))
	if h.check(light.VerifyTx(receipt.Hash, &found.Proof)); found.Receipt != receipt {
		t.Errorf("found at %v, but committed at %v", found.Receipt, receipt)
	}
	proposer := fmt.Sprintf(`"proposer":"node%d","signers":["node`, block.Proposer)
	h.want(0, "GET /v1/blocks?limit=64", "", 200, proposer)

	if id, _ := h.stream("?from=1")(); id != "1" {
		t.Errorf("the stream starts at %q", id)
	}
	h.await(0, "GET /v1/status", `"peers":3`)
	h.await(0, "GET /readyz", `"ok":true`)
	h.want(0, "POST /v1/members/check", `{"security": 61}`, 200, `"needed":3,"unreachable":[]`)
	h.want(0, "POST /v1/members", `{"security": 62}`, 200, `"approved_at":["2`)
	h.want(0, "GET /v1/rules", "", 200, `"adaptive":false`)
	h.want(0, "POST /v1/members", `{"rules": {"limits": {"block_batches": 9}}}`, 200, `"rules":[{"name":"block_batches","from":"1024","to":"9"}]`)
	h.want(0, "POST /v1/members/withdraw", "", 200, `"proposed":[]`)
	h.want(0, "POST /v1/members", `{"security": 61}`, 200, `"approvers":["node0"],"needed":2`)
	for path, text := range map[string]string{
		"/v1/members": `"policy":{"faulty":"max","security":61}`, "/v1/evidence": `{"evidence":[],"names":[]}`, "/healthz": "true",
		"/v1/query/x": `{"height":0,"value":""}`, "/metrics": "coincide_height{", "/metrics?": "go_goroutines", "/metrics?&": "process_open_fds", "/openapi.json": "3.0", "/": "<title>Coincide",
	} {
		h.want(0, "GET "+path, "", 200, text)
	}
	for _, path := range slices.Sorted(maps.Keys(h.doc.Paths.Map())) {
		for method, operation := range h.doc.Paths.Value(path).Operations() {
			if !h.called[operation.OperationID] {
				t.Errorf("%s %s is described, but was not tried", method, path)
			}
		}
	}
}

func TestHTTPRefusalsSayWhy(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 1})
	h.commit(0, strings.Repeat("x", 1<<20))
	for _, c := range []struct {
		line, body string
		status     int
		text       string
	}{
		{"POST /v1/tx", "", 400, "at least one byte"},
		{"POST /v1/tx?wait=commit", "", 400, "at least one byte"},
		{"POST /v1/tx?wait=1", "x", 400, "commit"},
		{"POST /v1/tx", strings.Repeat("x", 1<<20+1), 413, "1048576"},
		{"POST /v1/tx", "bad", 422, "it is bad"},
		{"POST /v1/tx?wait=commit", "bad", 422, "it is bad"},
		{"POST /v1/txs", `{"txs": ["bm90", "YmFk"]}`, 422, "transaction 1"},
		{"POST /v1/txs", `{"txs": ["bm90", ""]}`, 400, "transaction 1"},
		{"POST /v1/txs", `{"txs": ["` + strings.Repeat("eHh4", 1<<20/3+1) + `"]}`, 413, "1048576"},
		{"POST /v1/txs", `{"txs": ["bm90", "not base64"]}`, 400, "txs[1]"},
		{"GET /v1/tx/" + chain.TxID([]byte("not")).String(), "", 404, "not found"},
		{"GET /v1/query/bad", "", 422, "a bad path"},
		{"GET /v1/query/x?fresh=yes", "", 400, "true or false"},
		{"GET /v1/query/" + strings.Repeat("x", 4097), "", 414, "4096"},
		{"GET /v1/tx/abc", "", 400, "64 hex digits"},
		{"GET /v1/blocks/0", "", 404, "heights run from 1"},
		{"GET /v1/blocks/99", "", 404, "block 99"},
		{"GET /v1/blocks/-1", "", 400, "whole number"},
		{"GET /v1/blocks?limit=65", "", 400, "1 to 64"},
		{"GET /v1/stream?from=x", "", 400, "from"},
		{"POST /v1/members", `{}`, 400, "at least one"},
		{"POST /v1/members", `{"remov": "node0"}`, 400, "remov"},
		{"POST /v1/members", `{"security": 0}`, 400, "1 to 256"},
		{"POST /v1/members", `{"remove": "nobody"}`, 422, "no member named"},
		{"POST /v1/members", `{"faulty": "1"}`, 422, "unsafe"},
	} {
		h.want(0, c.line, c.body, c.status, c.text)
	}
	h.want(0, "POST /v1/tx", "x", 403, "another site", "Sec-Fetch-Site", "cross-site")
}

func TestHTTPStreamResumesWithoutAGapAndEndsWithTheNode(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) { cfg.HTTPToken = "secret" }})
	h.want(0, "POST /v1/tx", "x", 401, "token")
	commit := func(from, to int) {
		for i := from; i <= to; i++ {
			h.want(0, "POST /v1/tx?wait=commit", fmt.Sprint(i), 200, fmt.Sprintf(`"height":%d`, i), "Authorization", "Bearer secret")
		}
	}
	commit(1, 8)
	streams := map[int]func() (string, string){
		2: h.stream("?from=2"), 6: h.stream("?from=2", "Last-Event-ID", "5"), 9: h.stream(""), 11: h.stream("?from=11"),
	}
	commit(9, 12)
	for from, next := range streams {
		for height := from; height <= 12; height++ {
			id, data := next()
			if b, err := chain.ParseBlock([]byte(data)); err != nil || id != fmt.Sprint(height) || b.Height != uint64(height) {
				t.Fatalf("from %d: event %q in place of %d: %v", from, id, height, err)
			}
		}
	}
	url := h.Node(0).URL()
	h.check(h.Stop(0))
	if event, data := streams[9](); event != "error" || !strings.Contains(data, "stop") {
		t.Errorf("the last event is %q: %s", event, data)
	}
	if response, err := h.client.Get(url); err == nil {
		t.Errorf("a closed node answers %s (%v)", response.Status, response.Body.Close())
	}
}

func TestHTTPOutlivesAFailure(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 1})
	h.commit(0, "fine")
	h.want(0, "POST /v1/tx?wait=commit", "poison", 503, "poisoned")
	h.want(0, "GET /v1/status", "", 200, `"state":"failed"`)
	h.want(0, "GET /v1/blocks/1", "", 200, `"ZmluZQ=="`)
	h.want(0, "GET /v1/tx/"+chain.TxID([]byte("fine")).String(), "", 200, `"proof"`)
	h.want(0, "GET /metrics", "", 200, "coincide_healthy")
	for _, line := range []string{"POST /v1/tx", "GET /healthz", "GET /readyz", "GET /v1/stream"} {
		h.want(0, line, "more", 503, "poisoned")
	}
	next := h.stream("?from=1")
	for _, want := range []string{"1", "2", "error"} {
		if got, data := next(); got != want {
			t.Fatalf("event %q in place of %q: %s", got, want, data)
		}
	}
}

func TestHTTPWithoutAQuorumFillsUpAndSaysSo(t *testing.T) {
	limits := chain.Limits{TxBytes: 1 << 18}
	h := startHTTPNet(t, testnet.Options{Genesis: chain.GenesisOptions{Limits: limits}})
	h.commit(0, "first")
	h.check(errors.Join(h.Stop(2), h.Stop(3)))
	if status := h.await(0, "GET /readyz", "no quorum"); status != 503 {
		t.Errorf("status %d", status)
	}
	h.want(0, "GET /healthz", "", 200, "true")
	for i := 0; ; i++ {
		status, answer := h.try(0, "POST /v1/tx", fmt.Sprint(i, strings.Repeat("x", limits.TxBytes-10)))
		if status == 429 {
			break
		}
		if status != 202 || i > 1000 {
			t.Fatalf("transaction %d: %d %s", i, status, answer)
		}
	}
	h.await(0, "GET /v1/status", `"missing":["node`)
}

func TestHTTPFollowsLargerLimits(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 1, Genesis: chain.GenesisOptions{Limits: chain.Limits{TxBytes: 10}}})
	h.want(0, "POST /v1/tx", "eleven byte", 413, "the limit is 10")
	h.want(0, "POST /v1/members", `{"rules": {"limits": {"tx_bytes": 9}}}`, 422, "can only rise")
	h.want(0, "POST /v1/members", `{"rules": {"limits": {"tx_bytes": 11}}}`, 200, `"needed":0`)
	h.await(0, "GET /v1/rules", `"tx_bytes":11`)
	h.commit(0, "eleven byte")
	var m node.Membership
	h.check(json.Unmarshal(h.want(0, "GET /v1/members", "", 200, `"rules":{"limits"`), &m))
	h.want(0, fmt.Sprint("GET /v1/blocks/", m.EpochEnds[0]), "", 200, `"rules":{"limits"`)
}

func TestHTTPChangesMembers(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 1})
	newcomer, card, err := h.Add(t.Context())
	h.check(err)
	h.want(newcomer, "POST /v1/tx", "x", 503, "not a member")
	add, err := json.Marshal(client.Edit{Add: &card})
	h.check(err)
	for range 2 {
		h.want(0, "POST /v1/members", string(add), 200, `"needed":0`)
	}
	h.await(newcomer, "GET /v1/status", `"role":"member"`)
	for range 2 {
		h.want(0, "POST /v1/members", `{"remove": "node0"}`, 200, `"approvers":["node0"],"needed":1`)
	}
	h.want(newcomer, "POST /v1/members", `{"remove": "node0"}`, 200, `"needed":0`)
	h.want(newcomer, "POST /v1/members", `{"remove": "node0"}`, 200, `"needed":0`)
	h.await(newcomer, "GET /v1/status", `"epoch":2`)
	h.want(newcomer, "POST /v1/members", `{"remove": "NODE0"}`, 200, `"epoch":2,"added":[],"removed":[]`)
	h.want(newcomer, "POST /v1/members", `{"remove": "node7"}`, 422, "no member named")

	_, members := h.try(newcomer, "GET /v1/members", "")
	var m node.Membership
	h.check(json.Unmarshal(members, &m))
	h.want(newcomer, fmt.Sprint("GET /v1/blocks/", m.EpochEnds[0]), "", 200, `"new_set"`)
	if _, recent := h.try(newcomer, "GET /v1/blocks?limit=64", ""); bytes.Contains(recent, []byte("of epoch")) {
		t.Errorf("a member of an earlier epoch has no name: %s", recent)
	}
}
