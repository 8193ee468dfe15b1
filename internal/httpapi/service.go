package httpapi

import (
	"bufio"
	"context"
	"errors"
	"net"
	"net/http"

	"github.com/coincide-bft/coincide/chain"
)

// A Service is a program's own handler, served behind the guards of the API.
type Service struct {
	BodyBytes int64
	Handle    func(w http.ResponseWriter, r *http.Request, body []byte, guard Guard)
	Refuse    func(w http.ResponseWriter, refusal *Error)
}

// StartService listens, and serves in the background. The server counts its connections with
// those of api, unless that is nil.
func StartService(service Service, cfg Config, api *Server) (*Server, error) {
	s, _, err := open(cfg, defaultLimits(chain.Limits{}, cfg.Connections))
	if err != nil {
		return nil, err
	}
	if api != nil {
		s.gate.places = api.gate.places
	}
	s.serve(cfg, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.connections.Add(1) // the server no longer counts one that is hijacked
		defer s.connections.Done()
		w = hijackable{pacedWriter{w, &s.limits}}
		if refusal, refused := errors.AsType[*Error](s.callService(&service, w, r)); refused {
			service.Refuse(w, refusal)
		}
	}))
	return s, nil
}

// callService refuses other sites even what only reads, since a browser lets any page read a WebSocket.
func (s *Server) callService(service *Service, w http.ResponseWriter, r *http.Request) error {
	if err := s.admit(w, r, false); err != nil {
		return err
	}
	if isPreflight(r) {
		return s.origins.preflight(w, r, "GET, HEAD, POST")
	}
	if fromAnotherSite(r) && !s.origins.admit(r) {
		return refuse(http.StatusForbidden, "a page from another site may not call this node, unless http_origins names it")
	}
	if _, password, basic := r.BasicAuth(); basic {
		r.Header.Set("Authorization", "Bearer "+password)
	}
	body, release, err := s.readBody(w, r, service.BodyBytes)
	if err != nil {
		return err
	}
	if r.ContentLength < 0 { // it has room for the largest body, and may now wait long
		release()
		if release, err = s.bodies.take(r.Context(), int64(len(body))); err != nil {
			return err
		}
	}
	defer release()
	service.Handle(w, r, body, Guard{s, r})
	return nil
}

type hijackable struct{ pacedWriter }

func (w hijackable) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(w.pacedWriter).Hijack()
}

// A Guard holds one request of a [Service] to the rules that only its handler can apply.
type Guard struct {
	server  *Server
	request *http.Request
}

// CheckWriter returns an error unless the client may write.
func (g Guard) CheckWriter() error { return g.server.checkWriter(g.request, "write") }

// Waiter takes a place among those who wait for a commit.
func (g Guard) Waiter(ctx context.Context) (func(), error) { return g.server.waiters.take(ctx, 1) }

// Stream takes a place among the streams.
func (g Guard) Stream(ctx context.Context) (func(), error) { return g.server.streams.take(ctx, 1) }

// Query takes a turn at the application.
func (g Guard) Query(ctx context.Context) (func(), error) { return g.server.queries.take(ctx, 1) }

// Read takes a turn at reading blocks.
func (g Guard) Read(ctx context.Context) (func(), error) { return g.server.encoders.take(ctx, 1) }

// Report takes a turn at other long work.
func (g Guard) Report(ctx context.Context) (func(), error) { return g.server.views.take(ctx, 1) }

// Reply takes room for an answer.
func (g Guard) Reply(ctx context.Context, bytes int) (func(), error) {
	return g.server.replies.take(ctx, int64(bytes))
}
