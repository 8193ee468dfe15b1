package httpapi

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// closeGrace is how long Close lets the last answers take.
const closeGrace = 250 * time.Millisecond

// Config says where and how to serve.
type Config struct {
	Address     string           // HOST:PORT; port 0 takes a free one
	Token       string           // that writers must show; required unless Address is on loopback
	Origins     []string         // of the other sites whose pages may call
	Certificate *tls.Certificate // if set, the server speaks TLS
	Connections int              // the most that may be open, as the limit on files allows
	Metrics     prometheus.Collector
	Logger      *slog.Logger
}

// Server serves one node until it is closed.
type Server struct {
	backend Backend // nil in that of a [Service]
	token   string
	origins origins
	limits  limits
	url     string
	http    *http.Server
	gate    *gate
	recent  recentBlocks

	bodies, waiters, readers, streams, encoders, views, queries, replies budget

	certificate atomic.Pointer[tls.Certificate]

	stop        context.CancelFunc
	tasks       sync.WaitGroup
	connections sync.WaitGroup
}

// Start listens, and serves in the background.
func Start(backend Backend, cfg Config) (*Server, error) {
	return start(backend, cfg, defaultLimits(backend.Rules().Limits, cfg.Connections))
}

func start(backend Backend, cfg Config, l limits) (*Server, error) {
	s, ctx, err := open(cfg, l)
	if err != nil {
		return nil, err
	}
	s.backend = backend
	s.tasks.Go(func() { s.follow(ctx, backend.Height()+1) })
	s.serve(cfg, s.handler(routes(s, backend, cfg.Metrics)))
	return s, nil
}

// open listens. The context ends with the server.
func open(cfg Config, l limits) (*Server, context.Context, error) {
	origins, err := parseOrigins(cfg)
	if err != nil {
		return nil, nil, fmt.Errorf("http_origins: %w", err)
	}
	socket, err := listen(cfg)
	if err != nil {
		return nil, nil, fmt.Errorf("serving HTTP on %q: %w", cfg.Address, err)
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{
		token: cfg.Token, origins: origins, limits: l, url: localURL(socket.Addr().String()), stop: stop,
		bodies:   newBudget("bytes of requests at once", l.bodiesBytes, l.queueTime),
		waiters:  newBudget("clients that wait for a commit", l.waiters, 0),
		readers:  newBudget("queries that wait for a height", l.readers, 0),
		queries:  newBudget("queries being answered at once", l.queries, l.queueTime),
		streams:  newBudget("streams", l.streams, 0),
		encoders: newBudget("blocks being read at once", l.encoders, l.queueTime),
		views:    newBudget("reports being made at once", l.views, l.queueTime),
		replies:  newBudget("bytes of answers being sent", l.repliesBytes, 0),
	}
	s.http = &http.Server{
		MaxHeaderBytes:    l.headerBytes,
		ReadHeaderTimeout: l.headerTime,
		ReadTimeout:       l.requestTime,
		WriteTimeout:      l.requestTime, // each Write sets its own
		IdleTimeout:       l.idleTime,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnContext:       s.opened,
		ConnState:         s.changed,
		ErrorLog:          log.New(serverLog{cfg.Logger}, "", 0),
	}
	s.gate = newGate(socket, &s.limits)
	return s, ctx, nil
}

func (s *Server) serve(cfg Config, handler http.Handler) {
	s.http.Handler = handler
	var listener net.Listener = s.gate
	if s.Renew(cfg.Certificate); cfg.Certificate != nil {
		listener, s.url = tls.NewListener(listener, s.tlsConfig()), strings.Replace(s.url, "http", "https", 1)
	}
	s.tasks.Go(func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			cfg.Logger.Error("HTTP is no longer served", "error", err)
		}
	})
}

func listen(cfg Config) (*net.TCPListener, error) {
	address, err := listenAddress(cfg)
	if err != nil {
		return nil, err
	}
	return net.ListenTCP("tcp", address)
}

func listenAddress(cfg Config) (*net.TCPAddr, error) {
	if strings.ContainsFunc(cfg.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("the token must be printable ASCII without spaces, to fit in a header")
	}
	address, err := net.ResolveTCPAddr("tcp", cfg.Address)
	if err != nil {
		return nil, err
	}
	if !address.IP.IsLoopback() && cfg.Token == "" {
		return nil, errors.New("other machines could submit there; set a token, or use 127.0.0.1")
	}
	return address, nil
}

// localURL returns the URL at which this machine reaches a listener.
func localURL(address string) string {
	if host, port, err := net.SplitHostPort(address); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	return "http://" + address
}

// URL returns where the server is reached from this machine, with no final slash.
func (s *Server) URL() string { return s.url }

// Close ends all requests and streams. Once it returns, the backend is no longer called.
func (s *Server) Close() error {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	err := s.http.Shutdown(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		err = s.http.Close()
	}
	s.tasks.Wait()
	s.connections.Wait()
	return err
}
