package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
)

// idleConnections is how many the client keeps to a node: more than it has groups.
const idleConnections = 256

// httpNodes are the addresses of some nodes' APIs.
type httpNodes struct {
	addresses []string
	client    *http.Client
}

func newHTTPNodes(addresses []string) httpNodes {
	return httpNodes{addresses, &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: idleConnections, DisableCompression: true}}}
}

// open sends a GET, or a POST if there is a body.
func (h httpNodes) open(ctx context.Context, node int, path string, body []byte) (*http.Response, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+h.addresses[node]+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	return h.client.Do(request)
}

// call is open, and reads the whole answer.
func (h httpNodes) call(ctx context.Context, node int, path string, body []byte) (status int, answer []byte, _ error) {
	response, err := h.open(ctx, node, path, body)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	answer, err = io.ReadAll(response.Body)
	return response.StatusCode, answer, err
}

var errNoTxs = errors.New(`a block has no list "txs"`)

// cutTxs returns the first bytes, a multiple of 3, of each transaction in a block's JSON, and the JSON without them.
// Decoding all of it would take much of the CPU that the client shares with the nodes.
func cutTxs(block []byte, headBytes int) (heads, rest []byte, err error) {
	const key = `"txs":[`
	headChars := headBytes / 3 * 4
	before, after, opened := bytes.Cut(block, []byte(key))
	list, after, closed := bytes.Cut(after, []byte("]"))
	if !opened || !closed {
		return nil, nil, errNoTxs
	}
	for tx := range bytes.SplitSeq(list, []byte(",")) {
		if len(list) == 0 {
			break
		}
		want := len(heads) + headBytes
		if len(tx) > headChars && tx[0] == '"' {
			heads, err = base64.StdEncoding.AppendDecode(heads, tx[1:1+headChars])
		}
		if err != nil || len(heads) != want {
			return nil, nil, fmt.Errorf("a block holds %.40q, which is none of the load's transactions", tx)
		}
	}
	return heads, slices.Concat(before, []byte(key+"]"), after), nil
}

// commitServed enters a block that the client has read, for every origin.
func (l *ledger) commitServed(b servedBlock) {
	for node := range l.origins {
		l.commit(node, b.height, b.fast, slices.Chunk(b.heads, fillerAt))
	}
}
