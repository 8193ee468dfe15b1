package httpapi

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestOtherSitesAndReboundNamesAreRefused(t *testing.T) {
	b := newBench(t, "", nil)
	for _, headers := range [][]string{
		{"Origin: http://other.example"},
		{"Origin: null"},
		{"Origin: http://localhost:8080"},
		{"Sec-Fetch-Site: cross-site"},
		{"Sec-Fetch-Site: same-site"},
		{"Host: rebound.example:80", "Origin: http://rebound.example:80", "Sec-Fetch-Site: same-origin"},
		{"Host: localhost.example"},
		{"Host: 127.0.0.1.example"},
	} {
		for _, path := range []string{"/v1/tx", "/v1/txs", "/v1/members"} {
			b.send("POST "+path, `{"txs":["eA=="]}`, headers...).want(403, "")
		}
	}
	b.send("GET /v1/blocks/1", "", "Host: rebound.example").want(403, "rebound.example")
	if b.node.submitted.Load()+b.node.approved.Load() > 0 {
		t.Error("a refused request reached the node")
	}
	for _, header := range []string{"Origin: http://localhost", "Sec-Fetch-Site: same-origin", "Host: LocalHost:1", "Host: [::1]:1", "Host: 127.0.0.1"} {
		b.send("POST /v1/tx", "x", header).want(202, "hash")
	}
}

func TestATokenGuardsEveryWrite(t *testing.T) {
	b := newBench(t, "secret", nil)
	for path, body := range map[string]string{"/v1/tx": "x", "/v1/txs": `{"txs":["eA=="]}`, "/v1/members": `{"remove":"a"}`} {
		for _, shown := range []string{"", "secret", "Bearer", "Bearer secre", "Bearer secret1", "Bearer SECRET", "Basic secret"} {
			b.send("POST "+path, body, "Authorization: "+shown).want(401, "token")
		}
	}
	b.send("POST /v1/tx", "x", "Authorization: Bearer secret", "Origin: http://other.example").want(403, "another site")
	if b.node.submitted.Load()+b.node.approved.Load() > 0 {
		t.Error("a refused request reached the node")
	}
	b.send("POST /v1/tx", "x", "Authorization: bearer secret", "Host: node.example").want(202, "hash")
	b.send("GET /v1/blocks/1", "", "Host: node.example").want(200, "height")
}

func TestOnlyTheNodesMachineApproves(t *testing.T) {
	b := newBench(t, "secret", nil)
	for _, header := range []string{"X-Forwarded-For: 192.0.2.9", "Forwarded: for=192.0.2.9", "X-Real-IP: 192.0.2.9", "Via: 1.1 proxy"} {
		b.send("POST /v1/members", `{"remove":"a"}`, "Authorization: Bearer secret", header).want(403, "proxy")
	}
	b.send("POST /v1/members", `{"remove":"a"}`, "Authorization: Bearer secret").want(200, "needed")

	// These addresses are only written into a request: nothing is sent.
	ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.ParseIP("192.0.2.1")})
	for remote, want := range map[string]bool{"192.0.2.1:5": true, "[::1]:5": true, "192.0.2.9:5": false, "[2001:db8::1]:5": false, "": false} {
		r := httptest.NewRequestWithContext(ctx, http.MethodPost, "/v1/members", nil)
		if r.RemoteAddr = remote; (checkOperator(r) == nil) != want {
			t.Errorf("%q: %v", remote, checkOperator(r))
		}
	}
}

func TestAnUnsafeConfigIsRefusedBeforeListening(t *testing.T) {
	for cfg, want := range map[*Config]string{
		{Address: "0.0.0.0:0"}:                   "set a token",
		{Address: ":0"}:                          "set a token",
		{Address: "[::]:0"}:                      "set a token",
		{Address: "127.0.0.1"}:                   "missing port",
		{Address: "127.0.0.1:0", Token: "a b\n"}: "without spaces",
	} {
		if _, err := listenAddress(*cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v; want %q", cfg, err, want)
		}
	}
	if _, err := listenAddress(Config{Address: ":0", Token: "secret"}); err != nil {
		t.Error(err)
	}
	for address, want := range map[string]string{"[::]:80": "127.0.0.1:80", "0.0.0.0:80": "127.0.0.1:80", "[::1]:80": "[::1]:80"} {
		if got := localURL(address); got != "http://"+want {
			t.Errorf("%s is reached at %s", address, got)
		}
	}
}
