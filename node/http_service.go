package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"sync"

	"github.com/coincide-bft/coincide/internal/httpapi"
	"github.com/coincide-bft/coincide/internal/openfiles"
)

// HTTPService is a handler of your own, to be served behind the guards of the node's API.
type HTTPService struct {
	// Address is HOST:PORT. It must be on loopback unless Config.HTTPToken is set.
	Address string
	// BodyBytes is the most that a request's body may have.
	BodyBytes int64
	// Handle is given each request that passes the guards, with its body already read. It may
	// hijack the connection, and must then close it. It must return once r's context has ended.
	Handle func(w http.ResponseWriter, r *http.Request, body []byte, guard HTTPGuard)
	// Refuse writes the answer to any other.
	Refuse func(w http.ResponseWriter, status int, message string)
	// Listening, if set, is told where this machine reaches the service.
	Listening func(url string)
}

// HTTPGuard has the rules that only the handler of a request can apply. Each method but the first
// takes a share of one of the API's limits, to be given back with release, or says why it cannot.
type HTTPGuard interface {
	// CheckWriter returns an error if Config.HTTPToken is set, and the request has it neither as a
	// bearer token nor as the password of basic authentication.
	CheckWriter() error

	Waiter(ctx context.Context) (release func(), err error)           // to wait for a commit
	Stream(ctx context.Context) (release func(), err error)           // to stay connected
	Query(ctx context.Context) (release func(), err error)            // to ask the application
	Read(ctx context.Context) (release func(), err error)             // to read a block
	Report(ctx context.Context) (release func(), err error)           // for other long work
	Reply(ctx context.Context, bytes int) (release func(), err error) // to hold a large answer
}

// ServeHTTPService serves until ctx ends, and returns once its handlers have. The service has the
// API's TLS, its check of the Host header, and its limits on connections, sizes and time. Pages of
// other sites are refused, unless Config.HTTPOrigins names them.
func (n *Node) ServeHTTPService(ctx context.Context, service HTTPService) error {
	certificate, err := httpapi.LoadCertificate(n.cfg.HTTPCert, n.cfg.HTTPKey)
	if err != nil {
		return fmt.Errorf("serving HTTPS: %w", err)
	}
	server, err := httpapi.StartService(httpapi.Service{
		BodyBytes: service.BodyBytes,
		Handle: func(w http.ResponseWriter, r *http.Request, body []byte, g httpapi.Guard) {
			service.Handle(w, r, body, g)
		},
		Refuse: func(w http.ResponseWriter, e *httpapi.Error) { service.Refuse(w, e.Status, e.Message) },
	}, httpapi.Config{
		Address: service.Address, Token: n.cfg.HTTPToken, Origins: n.cfg.HTTPOrigins, Certificate: certificate,
		Connections: openfiles.Divide(openfiles.Limit()).Clients, Logger: n.log,
	}, n.server)
	if err != nil {
		return err
	}
	n.services.running.Store(server, nil)
	defer n.services.running.Delete(server)
	if service.Listening != nil {
		service.Listening(server.URL())
	}
	<-ctx.Done()
	return server.Close()
}

// services are the servers of [HTTPService]s.
type services struct{ running sync.Map }

func (s *services) renew(certificate *tls.Certificate) {
	for server := range s.running.Range {
		server.(*httpapi.Server).Renew(certificate)
	}
}
