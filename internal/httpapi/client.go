package httpapi

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	clientTimeout  = 3 * time.Minute // for one request; above all of the server's waits
	maxAnswerBytes = 1 << 30         // above the JSON of the largest block that a genesis allows
	firstRetry     = 50 * time.Millisecond
	slowestRetry   = time.Second
)

// Client calls one node. It repeats a request for as long as the node is busy, or is
// waiting for what it has accepted.
type Client struct {
	// Retrying, if set, is told why a request is repeated.
	Retrying func(why *Error)
	// Waiting, if set, is called each second while a write has no answer, and never at the
	// same time as Retrying. Accepted says that the write is known to be on the node's disk.
	Waiting func(ctx context.Context, accepted bool)

	base      *url.URL
	token     string
	want      Identity
	pinned    *pinnedCertificate
	transport *http.Transport
	http      *http.Client
}

// NewClient takes a node's URL, or just its HOST:PORT. The token may be empty.
func NewClient(address, token string) (*Client, error) {
	text := address
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	base, err := url.Parse(text)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, fmt.Errorf("%q is not a URL such as http://127.0.0.1:4002", address)
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment}
	return &Client{base: base, token: strings.TrimSpace(token), transport: transport, http: &http.Client{
		Transport: transport,
		Timeout:   clientTimeout,
		// A redirect would turn a POST into a GET, or take the token elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Close ends the client's connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Get returns the answer at a path such as /v1/status.
func Get[T any](ctx context.Context, c *Client, path string) (T, error) {
	target := c.at(path, "")
	return call[T](ctx, c, target, func() ([]byte, error) { return c.once(ctx, http.MethodGet, target, nil) })
}

// Peek is Get with a single try.
func Peek[T any](ctx context.Context, c *Client, path string) (result T, err error) {
	target := c.at(path, "")
	answer, err := c.once(ctx, http.MethodGet, target, nil)
	if err != nil {
		return result, err
	}
	return decode[T](target, answer)
}

// NotANode returns the error for an answer that parses, but that no node would give.
func (c *Client) NotANode() error {
	return fmt.Errorf("%s does not answer like a Coincide node", c.base.Redacted())
}

func (c *Client) at(path, query string) *url.URL {
	target := c.base.JoinPath(path)
	if query != "" {
		target.RawQuery = query
	}
	return target
}

func call[T any](ctx context.Context, c *Client, target *url.URL, attempt func() ([]byte, error)) (result T, err error) {
	for delay := firstRetry; ; delay = min(2*delay, slowestRetry) {
		answer, err := attempt()
		if err == nil {
			return decode[T](target, answer)
		}
		why, answered := errors.AsType[*Error](err)
		if !answered || why.Status != http.StatusTooManyRequests && !why.Accepted {
			return result, err
		}
		if c.Retrying != nil {
			c.Retrying(why)
		}
		if !pause(ctx, delay) {
			return result, fmt.Errorf("%w: %w", context.Cause(ctx), why)
		}
	}
}

func decode[T any](target *url.URL, answer []byte) (result T, err error) {
	if err := json.Unmarshal(answer, &result); err != nil {
		return result, fmt.Errorf("%s does not answer like a Coincide node: %w", target.Redacted(), err)
	}
	return result, nil
}

// pause reports false if ctx cut it short.
func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}

func (c *Client) once(ctx context.Context, method string, target *url.URL, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	c.want.addTo(request.Header)
	if method == http.MethodPost {
		request.Header.Set("Content-Type", "application/json")
		if c.token != "" {
			request.Header.Set("Authorization", "Bearer "+c.token)
		}
	}
	response, err := c.http.Do(request)
	if ctx.Err() != nil && err != nil {
		return nil, context.Cause(ctx)
	}
	if wrong, ok := errors.AsType[*WrongNode](err); ok {
		return nil, wrong
	}
	if busy, ok := errors.AsType[*Error](err); ok {
		return nil, busy
	}
	if errors.Is(err, errCertificate) {
		return nil, fmt.Errorf("%s: %w", c.base.Redacted(), errors.Unwrap(err))
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return nil, fmt.Errorf("%s: %w: %w; use the node's home, or on Linux name the certificate's file in SSL_CERT_FILE", c.base.Redacted(), errCertificate, untrusted.Err)
	}
	if err != nil {
		return nil, fmt.Errorf("no answer from %s; is the node running? (%w)", c.base.Redacted(), errors.Unwrap(err))
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return nil, fmt.Errorf("reading the answer of %s: %w", target.Redacted(), err)
	}
	if response.StatusCode == http.StatusOK || response.StatusCode == http.StatusAccepted {
		return answer, nil
	}
	refusal := &Error{Status: response.StatusCode}
	if json.Unmarshal(answer, refusal) != nil || refusal.Message == "" {
		refusal.Message = fmt.Sprintf("%s answers %s, and not like a Coincide node", target.Redacted(), response.Status)
	}
	return nil, refusal
}
