package appconn

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const dialTimeout = 5 * time.Second

// Address is where an application listens.
type Address struct {
	network string // tcp or unix
	place   string
	grpc    bool
}

// ParseAddress takes tcp://HOST:PORT, HOST:PORT or unix://PATH for ABCI's socket protocol, and
// grpc://HOST:PORT or grpc+unix://PATH for gRPC.
func ParseAddress(text string) (Address, error) {
	scheme, place, found := strings.Cut(strings.TrimSpace(text), "://")
	if !found {
		scheme, place = "tcp", scheme
	}
	switch scheme = strings.ToLower(scheme); {
	case (scheme == "unix" || scheme == "grpc+unix") && place != "":
		return Address{"unix", place, scheme != "unix"}, nil
	case scheme == "tcp" || scheme == "grpc":
		host, port, err := net.SplitHostPort(place)
		if number, _ := strconv.ParseUint(port, 10, 16); err == nil && host != "" && strconv.FormatUint(number, 10) == port && number > 0 {
			return Address{"tcp", place, scheme == "grpc"}, nil
		}
	}
	return Address{}, fmt.Errorf("want tcp://HOST:PORT, unix://PATH, grpc://HOST:PORT or grpc+unix://PATH, not %.100q", text)
}

func (a Address) String() string {
	switch {
	case !a.grpc:
		return a.network + "://" + a.place
	case a.network == "unix":
		return "grpc+unix://" + a.place
	}
	return "grpc://" + a.place
}

func (a Address) dial(ctx context.Context) (net.Conn, error) {
	return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, a.network, a.place)
}

// Dial makes one attempt to connect.
func (a Address) Dial(ctx context.Context) (*App, error) {
	app, connect := newApp(), connectSocket
	if a.grpc {
		connect = connectGRPC
	}
	for _, c := range []*client{&app.consensus, &app.mempool, &app.query, &app.snapshot} {
		var err error
		if *c, err = connect(ctx, a, app); err != nil {
			app.Close()
			return nil, err
		}
	}
	return app, nil
}

// Down reports whether nothing listens at the address, as opposed to its being out of reach.
func (a Address) Down(ctx context.Context) bool {
	conn, err := a.dial(ctx)
	if err == nil {
		_ = conn.Close() // nothing was sent
	}
	return IsDown(err)
}

// IsDown reports whether a dial has failed because nothing listens.
func IsDown(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, fs.ErrNotExist)
}
