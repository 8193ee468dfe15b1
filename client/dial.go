package client

import (
	"bufio"
	"bytes"
	"cmp"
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

// checkPinned needs a connection whose handshake is done.
func (c *Client) checkPinned(conn net.Conn) error {
	secured, ok := conn.(*tls.Conn)
	if ok && bytes.Equal(secured.ConnectionState().PeerCertificates[0].RawSubjectPublicKeyInfo, c.cfg.Pinned.RawSubjectPublicKeyInfo) {
		return nil
	}
	return fmt.Errorf("%w: it is not the one expected", ErrCertificate)
}

// dial asks each new connection who is there. Each request names the node too, for the server to
// check. But one of the first release does not, and by then it has seen the token.
func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, greetingTime, fmt.Errorf("it has said nothing for %v", greetingTime))
	defer cancel()
	conn, err := c.connect(ctx, network, address)
	if errors.As(err, new(tls.RecordHeaderError)) {
		return nil, &WrongNodeError{c.base.Redacted(), c.cfg.Node.String(), "something that does not speak TLS (a node needs a restart for a new http_cert)"}
	} else if err != nil {
		return nil, err
	}
	hangUp := func() { _ = conn.Close() }
	spare := context.AfterFunc(ctx, hangUp)
	if err = c.greet(conn); !spare() {
		err = context.Cause(ctx)
	}
	if err == nil && c.cfg.Pinned != nil { // after the greeting, which tells no secret and can name another node
		err = c.checkPinned(conn)
	}
	if err != nil {
		hangUp()
		return nil, err
	}
	return conn, nil
}

func (c *Client) connect(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := c.cfg.Dial(ctx, network, address)
	if err != nil || c.base.Scheme != "https" {
		return conn, err
	}
	config := cmp.Or(c.cfg.TLS.Clone(), new(tls.Config))
	config.ServerName = cmp.Or(config.ServerName, c.base.Hostname())
	config.InsecureSkipVerify = config.InsecureSkipVerify || c.cfg.Pinned != nil // checkPinned takes its place
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}

func (c *Client) greet(conn net.Conn) error {
	request, err := http.NewRequest(http.MethodGet, c.base.JoinPath("/v1/status").String(), nil)
	if err != nil {
		return err
	}
	if err := request.Write(conn); err != nil {
		return err
	}
	wrong := &WrongNodeError{URL: c.base.Redacted(), Want: c.cfg.Node.String(), Found: "something that is no Coincide node"}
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
	case errors.Is(busy, ErrUnavailable) && json.Unmarshal(body, busy) == nil && busy.Message != "":
		return &Error{Status: busy.Status, Message: busy.Message, Retry: busy.Retry}
	case response.StatusCode != http.StatusOK:
		wrong.Found = fmt.Sprintf("something that answers %.60s, and not like that Coincide node", response.Status)
		return wrong
	case json.Unmarshal(body, &found) != nil || found.ChainID.IsZero() || found.PeerID == "":
		return wrong
	case !c.cfg.Node.Matches(found):
		wrong.Found = found.String()
		return wrong
	}
	return nil
}
