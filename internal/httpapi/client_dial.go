package httpapi

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

const (
	greetingTime     = 15 * time.Second // above the server's wait for a turn
	maxGreetingBytes = 64 << 20         // above the status of the largest set
)

// A WrongNode is the error of a client that has found something else than the node that
// it expects. It has sent nothing there but a request for the status.
type WrongNode struct {
	URL         string
	Want, Found string
}

func (e *WrongNode) Error() string {
	return fmt.Sprintf("wanted %s, but at %s is %s", e.Want, e.URL, e.Found)
}

// Expect makes the client talk to one node only, and through no proxy. Call it before the
// first request.
//
// Each request names the node, for a server to check. But a released one does not, and by
// then it has seen the token. So the client also asks each new connection who is there.
func (c *Client) Expect(node Identity) {
	c.want = node
	c.transport.Proxy, c.transport.DialContext, c.transport.DialTLSContext = nil, c.dial, c.dial
}

func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, greetingTime, fmt.Errorf("it has said nothing for %v", greetingTime))
	defer cancel()
	var conn net.Conn
	var err error
	if c.base.Scheme == "https" {
		conn, err = (&tls.Dialer{Config: c.transport.TLSClientConfig}).DialContext(ctx, network, address)
	} else {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
	}
	if err != nil {
		return nil, err
	}
	hangUp := func() { _ = conn.Close() }
	spare := context.AfterFunc(ctx, hangUp)
	if err = c.greet(conn); !spare() {
		err = context.Cause(ctx)
	}
	if err != nil {
		hangUp()
		return nil, err
	}
	return conn, nil
}

func (c *Client) greet(conn net.Conn) error {
	request, err := http.NewRequest(http.MethodGet, c.base.JoinPath("/v1/status").String(), nil)
	if err != nil {
		return err
	}
	if err := request.Write(conn); err != nil {
		return err
	}
	wrong := &WrongNode{URL: c.base.Redacted(), Want: c.want.inWords(), Found: "something that is no Coincide node"}
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, maxGreetingBytes)), request)
	if _, broken := errors.AsType[net.Error](err); broken || errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	} else if err != nil {
		return wrong
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	var found Identity
	busy := &Error{Status: response.StatusCode}
	switch {
	case busy.temporary() && json.Unmarshal(body, busy) == nil && busy.Message != "":
		return &Error{Status: busy.Status, Message: busy.Message}
	case response.StatusCode != http.StatusOK:
		wrong.Found = fmt.Sprintf("something that answers %.60s, and not like that Coincide node", response.Status)
		return wrong
	case json.Unmarshal(body, &found) != nil || found.ChainID.IsZero() || found.PeerID == "":
		return wrong
	case !c.want.matches(found):
		wrong.Found = found.inWords()
		return wrong
	}
	return nil
}
