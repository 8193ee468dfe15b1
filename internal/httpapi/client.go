package httpapi

import (
	"bytes"
	"context"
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

	base  *url.URL
	token string
	http  *http.Client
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
	return &Client{base: base, token: strings.TrimSpace(token), http: &http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment},
		Timeout:   clientTimeout,
		// A redirect would turn a POST into a GET, or take the token elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Close ends the client's connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Get returns the answer at a path such as /v1/status.
func Get[T any](ctx context.Context, c *Client, path string) (T, error) {
	return call[T](ctx, c, http.MethodGet, c.base.JoinPath(path), nil)
}

// Approve has the node approve a change of members, and returns how that stands.
func Approve[Change any](ctx context.Context, c *Client, edit Edit) (change Change, err error) {
	body, err := json.Marshal(edit)
	if err != nil {
		return change, err
	}
	return call[Change](ctx, c, http.MethodPost, c.base.JoinPath("/v1/members"), body)
}

// Submit returns once all of the transactions are durable or, with wait, final.
func (c *Client) Submit(ctx context.Context, txs [][]byte, wait bool) (Submitted, error) {
	body, err := json.Marshal(txList{txs})
	if err != nil {
		return Submitted{}, err
	}
	target := c.base.JoinPath("/v1/txs")
	if wait {
		target.RawQuery = "wait=commit"
	}
	return call[Submitted](ctx, c, http.MethodPost, target, body)
}

func call[T any](ctx context.Context, c *Client, method string, target *url.URL, body []byte) (result T, err error) {
	for pause := firstRetry; ; pause = min(2*pause, slowestRetry) {
		answer, err := c.once(ctx, method, target, body)
		if err == nil {
			if err := json.Unmarshal(answer, &result); err != nil {
				return result, fmt.Errorf("%s does not answer like a Coincide node: %w", target.Redacted(), err)
			}
			return result, nil
		}
		why, answered := errors.AsType[*Error](err)
		if !answered || why.Status != http.StatusTooManyRequests && !why.Accepted {
			return result, err
		}
		if c.Retrying != nil {
			c.Retrying(why)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return result, fmt.Errorf("%w: %w", context.Cause(ctx), why)
		}
	}
}

func (c *Client) once(ctx context.Context, method string, target *url.URL, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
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
