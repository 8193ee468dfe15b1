package client_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

type reply struct {
	status int
	body   string
}

// script serves the replies in turn.
func script(t *testing.T, cfg client.Config, replies ...reply) *client.Client {
	var served atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next := replies[min(int(served.Add(1)), len(replies))-1]
		if r.URL.Path == "/v1/stream" {
			w.Header().Set("Content-Type", "text/event-stream")
		}
		w.WriteHeader(next.status)
		fmt.Fprint(w, next.body)
	}))
	t.Cleanup(server.Close)
	return connect(t, server.URL, cfg)
}

func TestOnlyWhatWillPassIsRetried(t *testing.T) {
	replies := []reply{{429, "a proxy's page"}, {503, `{"error": "not yet", "retry": true}`}, {200, `{"height": 7, "value": ""}`}, {503, `{"error": "stopped"}`}, {200, "{}"}}
	retries := 0
	c := script(t, client.Config{Retrying: func(*client.Error) { retries++ }}, replies...)
	if answer, err := c.Query(t.Context(), client.Query{MinHeight: 7}); err != nil || answer.Height != 7 || retries != 2 {
		t.Errorf("%+v, %v, after %d retries", answer, err, retries)
	}
	want(t, errOf(c.Query(t.Context(), client.Query{})), client.ErrUnavailable)
	want(t, errOf(script(t, client.Config{}, replies...).WithoutRetries().Query(t.Context(), client.Query{})), client.ErrUnavailable)
}

func TestAProxysErrorIsNotTakenForTheNodes(t *testing.T) {
	_, err := script(t, client.Config{}, reply{504, "timed out"}).Submit(t.Context(), []byte("x"))
	if unfinished, ok := errors.AsType[*client.UnfinishedError](err); !ok || unfinished.Accepted {
		t.Errorf("a write that may have arrived: %v", err)
	}
	for _, r := range []reply{{404, "no such page"}, {200, "{}"}, {200, "null"}} {
		c := script(t, client.Config{}, r)
		for i, err := range []error{
			errOf(c.Query(t.Context(), client.Query{})), errOf(c.Locate(t.Context(), chain.Hash{})), errOf(c.Block(t.Context(), 1)),
			errOf(c.Status(t.Context())), errOf(c.Members(t.Context())), errOf(c.SubmitAndWait(t.Context(), []byte("x"))),
		} {
			if err == nil || errors.Is(err, client.ErrNotFound) {
				t.Errorf("call %d takes %v for %v", i, r, err)
			}
		}
	}
}

func TestAStreamThatIsCutOffResumesAndAGapIsRefused(t *testing.T) {
	cluster := start(t, 1, nil)
	var events []string
	for i := range 4 {
		receipt, err := cluster.Node(0).SubmitAndWait(t.Context(), fmt.Append(nil, i))
		want(t, err, nil)
		b, err := cluster.Node(0).Block(receipt.Height)
		want(t, err, nil)
		text, err := json.Marshal(b)
		want(t, err, nil)
		events = append(events, fmt.Sprintf("id: %d\ndata: %s\n\n", b.Height, text))
	}
	c := script(t, client.Config{}, reply{200, ": waiting\n\n" + events[0] + events[1][:100]}, reply{429, "{}"}, reply{200, events[1] + events[3]})
	if seen, err := heights(t.Context(), c, 1, nil); err == nil || !slices.Equal(seen, []uint64{1, 2}) {
		t.Errorf("it saw the blocks %v, and then %v", seen, err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	want(t, errOf(heights(ctx, connect(t, cluster.Node(0).URL(), client.Config{}), 4, func(uint64) { cancel() })), context.Canceled)
}

func TestTLSTrustsOnlyWhomItIsTold(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"chain_id": "%v", "peer_id": "peer"}`, chain.Hash{1})
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	trusting := &tls.Config{RootCAs: x509.NewCertPool()}
	trusting.RootCAs.AddCert(server.Certificate())
	status := func(cfg client.Config) error { return errOf(connect(t, server.URL, cfg).Status(t.Context())) }
	want(t, status(client.Config{}), client.ErrCertificate)
	want(t, status(client.Config{Node: &client.Identity{PeerID: "peer"}}), client.ErrCertificate)
	want(t, status(client.Config{TLS: trusting}), nil)
	want(t, status(client.Config{TLS: trusting, Node: &client.Identity{PeerID: "peer"}}), nil)
	want(t, status(client.Config{Pinned: server.Certificate()}), nil)
	want(t, status(client.Config{TLS: trusting, Pinned: &x509.Certificate{RawSubjectPublicKeyInfo: []byte("another")}}), client.ErrCertificate)
	if err := status(client.Config{TLS: trusting, Node: &client.Identity{PeerID: "another"}}); !errors.As(err, new(*client.WrongNodeError)) {
		t.Errorf("another node: %v", err)
	}
	if _, err := client.New(server.Listener.Addr().String(), client.Config{TLS: trusting}); err == nil {
		t.Error("a token would travel in the clear")
	}
}
