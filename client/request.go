package client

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
	"sync"
	"time"

	"github.com/coincide-bft/coincide/internal/sleep"
)

const (
	requestTime     = 3 * time.Minute // above all of the server's waits
	maxAnswerBytes  = 1 << 30         // above the JSON of the largest block that a genesis allows
	maxRefusalBytes = 16 << 20        // above an error that quotes a large transaction
	firstRetry      = 50 * time.Millisecond
	slowestRetry    = time.Second
	waitingEvery    = time.Second
)

type request struct {
	method string
	target *url.URL
	body   []byte
	writes bool // it may make a block, and so needs the token
}

func (c *Client) reading(path, query string) request {
	target := c.base.JoinPath(path)
	if query != "" {
		target.RawQuery = query
	}
	return request{method: http.MethodGet, target: target}
}

func (c *Client) posting(path, query string, body []byte) request {
	return request{http.MethodPost, c.reading(path, query).target, body, true}
}

// fetch repeats a request as need be, and decodes the answer.
func fetch[T any](ctx context.Context, c *Client, r request) (T, error) {
	return retry(ctx, c, func() (T, error) { return once[T](ctx, c, r) })
}

func retry[T any](ctx context.Context, c *Client, attempt func() (T, error)) (T, error) {
	for delay := firstRetry; ; delay = min(2*delay, slowestRetry) {
		result, err := attempt()
		why, refused := errors.AsType[*Error](err)
		if !refused || !why.passes() || c.singleTry {
			return result, err
		}
		if c.cfg.Retrying != nil {
			c.cfg.Retrying(why)
		}
		if !sleep.For(ctx, delay) {
			return result, fmt.Errorf("%w: %w", context.Cause(ctx), why)
		}
	}
}

// meanwhile runs tasks until stop is called, which waits for them.
func meanwhile(ctx context.Context, tasks ...func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	for _, task := range tasks {
		running.Go(func() { task(ctx) })
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// tellWaiting returns the task that calls Config.Waiting.
func (c *Client) tellWaiting(accepted func() bool) func(context.Context) {
	return func(ctx context.Context) {
		for c.cfg.Waiting != nil && sleep.For(ctx, waitingEvery) {
			c.cfg.Waiting(ctx, accepted())
		}
	}
}

func once[T any](ctx context.Context, c *Client, r request) (result T, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, requestTime, fmt.Errorf("no answer from %s within %v", c.base.Redacted(), requestTime))
	defer cancel()
	response, err := c.open(ctx, r)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return result, fmt.Errorf("reading the answer of %s: %w", r.target.Redacted(), err)
	}
	if err := json.Unmarshal(answer, &result); err != nil {
		return result, fmt.Errorf("%w: %w", c.notANode(), err)
	}
	return result, nil
}

// open returns a response only if it is a success.
func (c *Client) open(ctx context.Context, r request) (*http.Response, error) {
	outgoing, err := http.NewRequestWithContext(ctx, r.method, r.target.String(), bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	c.cfg.Node.addTo(outgoing.Header)
	if r.method == http.MethodPost {
		outgoing.Header.Set("Content-Type", "application/json")
	}
	if r.writes && c.cfg.Token != "" {
		outgoing.Header.Set("Authorization", "Bearer "+c.cfg.Token)
	}
	response, err := c.http.Do(outgoing)
	if err != nil {
		return nil, c.explainSilence(ctx, err)
	}
	if response.StatusCode == http.StatusOK || response.StatusCode == http.StatusAccepted {
		return response, nil
	}
	defer response.Body.Close()
	refusal := &Error{Status: response.StatusCode}
	if answer, err := io.ReadAll(io.LimitReader(response.Body, maxRefusalBytes)); err == nil && json.Unmarshal(answer, refusal) == nil && refusal.Message != "" {
		return nil, refusal
	}
	if response.StatusCode == http.StatusTooManyRequests { // as a proxy that limits its clients says
		return nil, &Error{Status: response.StatusCode, Message: fmt.Sprintf("%s answers %s", c.base.Redacted(), response.Status)}
	}
	// No Error, since a proxy's 502 or 504 does not tell what the node did.
	return nil, fmt.Errorf("%s answers %s, and not like a Coincide node", r.target.Redacted(), response.Status)
}

func (c *Client) explainSilence(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if wrong, ok := errors.AsType[*WrongNodeError](err); ok {
		return wrong
	}
	if busy, ok := errors.AsType[*Error](err); ok {
		return busy
	}
	if errors.Is(err, ErrCertificate) {
		return fmt.Errorf("%s: %w", c.base.Redacted(), errors.Unwrap(err))
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%s: %w: %w", c.base.Redacted(), ErrCertificate, untrusted.Err)
	}
	return silence{fmt.Errorf("no answer from %s; is the node running? (%w)", c.base.Redacted(), errors.Unwrap(err))}
}

// notANode returns the error for an answer that no node would give.
func (c *Client) notANode() error {
	return fmt.Errorf("%s does not answer like a Coincide node", c.base.Redacted())
}
