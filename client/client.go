package client

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	idleConnections = 64
	idleTime        = 30 * time.Second // below the server's, so that no request meets a closing connection
)

// Config is all that is optional about a [Client].
type Config struct {
	// Token is the node's http_token, which writes and fresh queries need if it has one.
	Token string
	// TLS is for an https address. If it is nil, the system's roots decide whom to trust.
	TLS *tls.Config
	// Pinned, if set, has the only key that the server may show, whatever the names, dates
	// and signer of its certificate. No proxy is used then.
	Pinned *x509.Certificate
	// Node, if set, is the only one to talk to. The client asks each new connection who is
	// there before it sends anything else, and uses no proxy. This guards against mistakes:
	// only TLS keeps out a server that lies.
	Node *Identity
	// Dial, if set, opens the connections, as through a tunnel. No proxy is used then.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	// Retrying, if set, is told why a request is repeated.
	Retrying func(why *Error)
	// Waiting, if set, is called each second while a write, or a query that waits, has no
	// answer. Accepted says that the write is known to be on the node's disk. For any one
	// call, it never runs at the same time as Retrying.
	Waiting func(ctx context.Context, accepted bool)
}

// Client calls one node, from any number of goroutines.
//
// A call repeats its request, until its context ends, for as long as the node is busy or is
// still waiting for the chain. It fails at once if the node is down, or cannot serve it: another
// node may then be tried, as every call is safe to repeat.
type Client struct {
	cfg       Config
	base      *url.URL
	http      *http.Client
	singleTry bool
}

// New takes a node's URL, or just its HOST:PORT. It does not connect yet.
func New(address string, cfg Config) (*Client, error) {
	text := strings.TrimSpace(address)
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	base, err := url.Parse(text)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, fmt.Errorf("%q is not a URL such as http://127.0.0.1:4002", address)
	}
	if base.Scheme != "https" && (cfg.TLS != nil || cfg.Pinned != nil) {
		return nil, fmt.Errorf("TLS is configured, but %s would not use it; start the address with https://", base.Redacted())
	}
	cfg.Token, cfg.TLS = strings.TrimSpace(cfg.Token), cfg.TLS.Clone()
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: cfg.TLS, MaxIdleConnsPerHost: idleConnections, IdleConnTimeout: idleTime}
	c := &Client{cfg: cfg, base: base, http: &http.Client{
		Transport: transport,
		// A redirect would turn a POST into a GET, or take the token elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if c.cfg.Node = new(Identity); cfg.Node != nil {
		*c.cfg.Node = *cfg.Node
	}
	if c.cfg.Dial = new(net.Dialer).DialContext; cfg.Dial != nil {
		c.cfg.Dial, transport.Proxy, transport.DialContext = cfg.Dial, nil, cfg.Dial
	}
	if cfg.Node != nil || cfg.Pinned != nil {
		transport.Proxy, transport.DialContext, transport.DialTLSContext = nil, c.dial, c.dial
	}
	return c, nil
}

// WithoutRetries returns a client whose calls end at the first refusal, for a caller that would
// rather turn to another node. It shares c's connections.
func (c *Client) WithoutRetries() *Client {
	single := *c
	single.singleTry = true
	return &single
}

// Close ends the connections that no call is using. The client still works afterwards.
func (c *Client) Close() { c.http.CloseIdleConnections() }
