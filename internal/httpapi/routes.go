package httpapi

import (
	"cmp"
	"context"
	_ "embed" // for the OpenAPI description
	"encoding/json"
	"net/http"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"

	"github.com/coincide-bft/coincide/internal/page"
)

//go:embed openapi.json
var description []byte

const streamPath, healthPath, readyPath = "/v1/stream", "/healthz", "/readyz"

// A handler returns an error only if it has written nothing.
type handler func(w http.ResponseWriter, r *http.Request) error

type route struct{ get, post handler }

func routes(s *Server, backend Backend, metrics prometheus.Collector) map[string]route {
	all := map[string]route{
		"/v1/tx":              {post: s.postTx},
		"/v1/txs":             {post: s.postTxs},
		"/v1/tx/{hash}":       {get: s.getTx},
		queryPattern:          {get: s.getQuery},
		"/v1/blocks":          {get: s.getRecent},
		"/v1/blocks/{height}": {get: s.getBlock},
		streamPath:            {get: s.getStream},
		"/v1/evidence":        {get: s.getEvidence},
		"/v1/genesis":         {get: genesisView(backend.Genesis)},
		"/v1/status":          {get: view(s, backend.Status)},
		"/v1/members":         {get: view(s, backend.Members), post: s.postMembers},
		"/v1/rules":           {get: view(s, backend.Rules)},
		healthPath:            {get: s.getHealth},
		readyPath:             {get: s.getReadiness},
		"/metrics":            {get: s.metrics(metrics)},
		"/openapi.json":       {get: getDescription},
	}
	all["/v1/members/check"] = route{post: s.postCheck}
	all["/v1/members/withdraw"] = route{post: s.postWithdraw}
	for pattern, file := range page.Files() {
		all[pattern] = route{get: plain(file)}
	}
	return all
}

func (s *Server) handler(routes map[string]route) http.Handler {
	mux := http.NewServeMux()
	for pattern, route := range routes {
		mux.Handle(pattern, s.guarded(s.dispatch(route)))
	}
	mux.Handle("/", s.guarded(func(_ http.ResponseWriter, r *http.Request) error {
		return refuse(http.StatusNotFound, "there is no route %.80q; /openapi.json lists them", r.URL.Path)
	}))
	query := s.guarded(s.dispatch(routes[queryPattern]))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, queryPrefix) { // the mux would tidy its dots and double slashes
			query(w, r)
		} else {
			mux.ServeHTTP(w, r)
		}
	})
}

// guarded applies the rules that hold for every request.
func (s *Server) guarded(next handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w = pacedWriter{w, &s.limits}
		err := s.admit(w, r, r.Pattern == healthPath || r.Pattern == readyPath)
		if err == nil {
			err = s.checkAddressee(r)
		}
		if err == nil {
			err = next(w, r)
		}
		if err != nil && !s.postponeStream(w, r, err) {
			s.writeError(w, err)
		}
	}
}

// admit checks a request's name for the node, and finds its connection a place. A probe needs none.
func (s *Server) admit(w http.ResponseWriter, r *http.Request, probe bool) error {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	s.origins.share(w, r)
	err := s.checkHost(r)
	if !s.gate.takePlace(r) {
		if w.Header().Set("Connection", "close"); !probe {
			err = cmp.Or[error](err, postpone("the node is at its limit of %d connections; try again shortly", s.limits.connections))
		}
	}
	return err
}

func (s *Server) dispatch(route route) handler {
	allowed := "GET, HEAD, POST"
	if route.get == nil {
		allowed = "POST"
	} else if route.post == nil {
		allowed = "GET, HEAD"
	}
	return func(w http.ResponseWriter, r *http.Request) error {
		switch {
		case isPreflight(r):
			return s.origins.preflight(w, r, allowed)
		case route.get != nil && (r.Method == http.MethodGet || r.Method == http.MethodHead):
			return route.get(w, r)
		case route.post != nil && r.Method == http.MethodPost:
			if err := s.checkWriter(r, "write"); err != nil {
				return err
			}
			return route.post(w, r)
		}
		w.Header().Set("Allow", allowed)
		return refuse(http.StatusMethodNotAllowed, "%.80q takes %s, not %.20s", r.URL.Path, allowed, r.Method)
	}
}

func plain(h http.Handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		h.ServeHTTP(w, r)
		return nil
	}
}

func view[T any](s *Server, report func() T) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		return s.answer(w, r, s.views, func() ([]byte, error) { return json.Marshal(report()) })
	}
}

// getHealth takes no turn, so that no crowd of clients gets the node restarted.
func (s *Server) getHealth(w http.ResponseWriter, _ *http.Request) error {
	body, err := verdict(s.backend.Err())
	if err == nil {
		writeBody(w, http.StatusOK, append(body, '\n'))
	}
	return err
}

func (s *Server) getReadiness(w http.ResponseWriter, r *http.Request) error {
	return s.answer(w, r, s.views, func() ([]byte, error) { return verdict(s.backend.Ready()) })
}

func verdict(trouble error) ([]byte, error) {
	if trouble != nil {
		return nil, refuse(http.StatusServiceUnavailable, "%v", trouble)
	}
	return []byte(`{"ok":true}`), nil
}

func (s *Server) metrics(node prometheus.Collector) handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(node, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return func(w http.ResponseWriter, r *http.Request) error {
		endTurn, err := s.views.take(r.Context(), 1)
		if err != nil {
			return err
		}
		defer endTurn()
		gather := prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) {
			defer endTurn()
			return registry.Gather()
		})
		// A compressor would be a megabyte more for each slow reader.
		promhttp.HandlerFor(gather, promhttp.HandlerOpts{DisableCompression: true}).ServeHTTP(w, r)
		return nil
	}
}

func getDescription(w http.ResponseWriter, _ *http.Request) error {
	writeBody(w, http.StatusOK, description)
	return nil
}

// prepare encodes an answer when it has a turn, and counts its bytes until release is
// called. The turn ends before the answer is sent, so a slow reader does not keep it.
func (s *Server) prepare(ctx context.Context, turns budget, encode func() ([]byte, error)) (body []byte, release func(), err error) {
	endTurn, err := turns.take(ctx, 1)
	if err != nil {
		return nil, nil, err
	}
	defer endTurn()
	if body, err = encode(); err != nil {
		return nil, nil, err
	}
	release, err = s.reserveReply(ctx, len(body))
	return body, release, err
}

func (s *Server) reserveReply(ctx context.Context, size int) (release func(), err error) {
	if size <= smallReply {
		return func() {}, nil
	}
	return s.replies.take(ctx, int64(size))
}

func (s *Server) answer(w http.ResponseWriter, r *http.Request, turns budget, encode func() ([]byte, error)) error {
	body, release, err := s.prepare(r.Context(), turns, encode)
	if err != nil {
		return err
	}
	defer release()
	writeBody(w, http.StatusOK, append(body, '\n'))
	return nil
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) error {
	body, err := json.Marshal(value)
	if err == nil {
		writeBody(w, status, append(body, '\n'))
	}
	return err
}

func writeBody(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body) // a client that has gone can be told nothing
}
