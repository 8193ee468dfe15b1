//go:build browser

package page_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestAnotherSiteSubmitsAndFollowsPastARefusal(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html>") }))
	defer site.Close()
	b := openTab(t, site.URL)
	cluster, err := testnet.Start(t.Context(), testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) {
		cfg.HTTP, cfg.HTTPToken, cfg.HTTPOrigins = "127.0.0.1:0", "secret", []string{site.URL}
	}})
	b.check(err)
	defer cluster.Close()
	url := cluster.Node(0).URL()
	var streams []io.Closer
	for status := 0; status != http.StatusTooManyRequests; {
		response, err := http.Get(url + "/v1/stream") //nolint:bodyclose // they are closed below
		b.check(err)
		status, streams = response.StatusCode, append(streams, response.Body)
	}

	b.await(fmt.Sprintf(`window.seen ??= (() => {
		const seen = [], events = new EventSource(%q + "/v1/stream");
		events.onmessage = (e) => seen.push("block " + e.lastEventId);
		events.onerror = (e) => seen.push(e.data);
		return seen;
	})()`, url), "at its limit")
	b.await(fmt.Sprintf(`(window.sent ??= fetch(%q + "/v1/tx?wait=commit", {method: "POST", body: "x", headers: {Authorization: "Bearer secret"}})
		.then((r) => r.text()).then((text) => seen.push(text)), seen)`, url), `"height":1`)
	for _, stream := range streams {
		b.check(stream.Close())
	}
	b.await("seen", "block 1")
}
