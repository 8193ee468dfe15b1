package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// MaxPathBytes is the length of the longest path that a node takes in a query over HTTP.
const MaxPathBytes = 4096

// Query asks the application for a value. With only a Path it gets what this node has applied so
// far, which may lack a transaction that is final at another.
type Query struct {
	// Path reaches the application byte for byte.
	Path string
	// MinHeight makes the node wait until it has applied that block. Give a receipt's height to
	// read your own write at any node.
	MinHeight uint64
	// Fresh asks for an answer that sees all that was final anywhere when it was asked. The network
	// decides a block for that, so the node must be a member. Over HTTP it takes the node's token.
	Fresh bool
}

// Answer is the application's answer to a [Query].
type Answer struct {
	Height uint64 `json:"height"` // of the last block that the state held
	Value  []byte `json:"value"`
}

// Query reads from the application. If that has no such value, it returns [ErrNotFound], and an
// Answer with only the height.
func (c *Client) Query(ctx context.Context, q Query) (Answer, error) {
	if len(q.Path) > MaxPathBytes { // the server would hang up on a much longer one
		return Answer{}, &Error{Status: http.StatusRequestURITooLong, Message: fmt.Sprintf("the path has %d bytes, and the limit is %d", len(q.Path), MaxPathBytes)}
	}
	r := c.querying(q)
	answer, err := retry(ctx, c, func() (Answer, error) {
		defer meanwhile(ctx, c.tellWaiting(func() bool { return false }))()
		return once[Answer](ctx, c, r)
	})
	if refusal, ok := errors.AsType[*Error](err); ok && refusal.Status == http.StatusNotFound {
		if refusal.Height == nil {
			return Answer{}, fmt.Errorf("%w: %s", ErrNoQueries, refusal.Message)
		}
		return Answer{Height: *refusal.Height}, err
	}
	if err == nil && (answer.Value == nil || answer.Height < q.MinHeight) {
		return Answer{}, c.notANode()
	}
	return answer, err
}

func (c *Client) querying(q Query) request {
	options := url.Values{}
	if q.MinHeight > 0 {
		options.Set("min_height", strconv.FormatUint(q.MinHeight, 10))
	}
	if q.Fresh {
		options.Set("fresh", "true")
	}
	r := c.reading("/v1/query/", options.Encode())
	// Slashes and dots are escaped, so that no proxy or server normalises the path.
	r.target.RawPath = r.target.EscapedPath() + strings.ReplaceAll(url.PathEscape(q.Path), ".", "%2E")
	r.target.Path += q.Path
	r.writes = q.Fresh
	return r
}
