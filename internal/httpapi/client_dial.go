package httpapi

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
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

var errCertificate = errors.New("the server's certificate is refused")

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

// A pinnedCertificate is the only one that a client accepts, whatever its names and dates.
type pinnedCertificate struct {
	file string
	key  []byte
}

// Pin makes a client that expects a node accept only the key of the first certificate in
// a PEM file. A node's certificate seldom names the address at which its own machine
// reaches it, and may be signed by nobody.
func (c *Client) Pin(file string) error {
	rest, err := readPEM(file)
	if err != nil {
		return err
	}
	for {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return fmt.Errorf("%s holds no PEM certificate", file)
		}
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return fmt.Errorf("%s: %w", file, err)
		}
		c.pinned = &pinnedCertificate{file, certificate.RawSubjectPublicKeyInfo}
		return nil
	}
}

func (p *pinnedCertificate) check(conn net.Conn) error {
	secured, ok := conn.(*tls.Conn)
	if ok && bytes.Equal(secured.ConnectionState().PeerCertificates[0].RawSubjectPublicKeyInfo, p.key) {
		return nil
	}
	return fmt.Errorf("%w: it is not that in %s; if that file is new, have the node read it, by SIGHUP or a restart", errCertificate, p.file)
}

func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, greetingTime, fmt.Errorf("it has said nothing for %v", greetingTime))
	defer cancel()
	var conn net.Conn
	var err error
	if c.base.Scheme == "https" {
		conn, err = (&tls.Dialer{Config: &tls.Config{InsecureSkipVerify: c.pinned != nil}}).DialContext(ctx, network, address)
	} else {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
	}
	if errors.As(err, new(tls.RecordHeaderError)) {
		return nil, &WrongNode{c.base.Redacted(), c.want.inWords(), "something that does not speak TLS (a node needs a restart for a new http_cert)"}
	} else if err != nil {
		return nil, err
	}
	hangUp := func() { _ = conn.Close() }
	spare := context.AfterFunc(ctx, hangUp)
	if err = c.greet(conn); !spare() {
		err = context.Cause(ctx)
	}
	if err == nil && c.pinned != nil { // after the greeting, which tells no secret and can name another node
		err = c.pinned.check(conn)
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
