package httpapi

import (
	"net/http"
	"strings"
	"testing"
)

func (w *wire) header(status int) http.Header {
	w.t.Helper()
	response, err := http.ReadResponse(w.reader, nil)
	if err != nil || response.StatusCode != status {
		w.t.Fatalf("got %+v (%v), want %d", response, err, status)
	}
	_ = w.Close() // a stream has no end to read to
	_ = response.Body.Close()
	return response.Header
}

func TestANamedOriginMayCall(t *testing.T) {
	b := startBench(t, Config{Token: "secret", Origins: []string{"HTTPS://App.example:443/"}}, nil)
	const ours, other, token = "Origin: https://app.example", "Origin: https://app.example.org", "Authorization: Bearer secret"
	const asks, crossSite, allow = "Access-Control-Request-Method: POST", "Sec-Fetch-Site: cross-site", "Access-Control-Allow-Origin"
	preflight := b.send("OPTIONS /v1/tx", "", ours, asks).header(204)
	if !strings.Contains(preflight.Get("Access-Control-Allow-Headers"), "Authorization") || preflight.Get("Access-Control-Allow-Methods") != "POST" {
		t.Errorf("the preflight has %v", preflight)
	}
	for i, header := range []http.Header{
		preflight,
		b.send("POST /v1/tx", "x", ours, crossSite, token).header(202),
		b.send("POST /v1/tx", "x", ours, crossSite).header(401),
		b.send("GET /v1/stream", "", ours).header(200),
		b.send("POST /v1/members", `{"remove":"a"}`, ours, crossSite, token).header(403),
	} {
		if header.Get(allow) != "https://app.example" || header.Get("Vary") != "Origin" {
			t.Errorf("answer %d has %v", i, header)
		}
	}
	for i, header := range []http.Header{
		b.send("OPTIONS /v1/tx", "", other, asks).header(403),
		b.send("POST /v1/tx", "x", other, crossSite, token).header(403),
		b.send("GET /v1/blocks/1", "", other).header(200),
	} {
		if header.Get(allow) != "" {
			t.Errorf("answer %d is shared with another site", i)
		}
	}
}

func TestOriginsAreChecked(t *testing.T) {
	for _, text := range []string{"", "null", "app.example", "localhost:3000", "https://*.example", "https://a.example/app", "https://u@a.example", "https://a.example?x"} {
		if origin, err := ParseOrigin(text); err == nil {
			t.Errorf("%q is taken as %q", text, origin)
		}
	}
	if _, err := parseOrigins(Config{Origins: []string{"*"}}); err == nil {
		t.Error("any site may write without a token")
	}
	b := startBench(t, Config{Token: "secret", Origins: []string{"*"}}, nil)
	b.send("POST /v1/tx", "x", "Origin: http://[::1]:3000", "Authorization: Bearer secret").want(202, "hash")
}
