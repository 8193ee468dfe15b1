package e2e

import (
	"bufio"
	"context"
	"errors"
	"net"
	"reflect"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/gogoproto/proto"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

var errCut = errors.New("the proxy has cut the call")

// A proxy passes a node's calls to one run of an application. The node takes its listening socket
// for the application's, so the two start and stop together.
type proxy struct {
	net.Listener
	upstream string // a Unix socket
	checker  *checker
	// trap is called before the application sees a call, and after. It reports whether it has killed.
	trap func(call string, after bool) bool

	calls   sync.RWMutex // read-locked by each
	workers sync.WaitGroup
	mu      sync.Mutex
	conns   []net.Conn
	isCut   bool
}

// Accept notes each connection, so that it can be cut.
func (p *proxy) Accept() (net.Conn, error) {
	conn, err := p.Listener.Accept()
	if err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.conns = append(p.conns, conn)
	}
	return conn, err
}

// cut ends the connections, and passes no call until resume.
func (p *proxy) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		_ = conn.Close()
	}
	p.conns, p.isCut = nil, true
}

func (p *proxy) passes() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.isCut
}

// resume readies it for the node's next run, once the last one's calls are over.
func (p *proxy) resume() {
	p.cut()
	p.calls.Lock()
	defer p.calls.Unlock()
	p.checker.restarted(false)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isCut = false
}

func (p *proxy) stop() {
	_ = p.Close()
	p.cut()
}

func (p *proxy) pass(request proto.Message, forward func() (proto.Message, error)) (proto.Message, error) {
	name := callName(request)
	if name == "Echo" {
		return forward()
	}
	p.calls.RLock()
	defer p.calls.RUnlock()
	if !p.passes() || p.trap(name, false) {
		return nil, errCut
	}
	p.checker.asked(request)
	response, err := forward()
	if err != nil {
		return nil, err
	}
	if p.checker.answered(request, response); p.trap(name, true) {
		return nil, errCut
	}
	return response, nil
}

func (p *proxy) serveSocket() {
	for {
		conn, err := p.Accept()
		if err != nil {
			return
		}
		p.workers.Go(func() {
			defer conn.Close()
			if app, err := net.Dial("unix", p.upstream); err == nil {
				defer app.Close()
				p.relay(conn, app)
			}
		})
	}
}

// relay passes one call at a time. The application answers only after a Flush.
func (p *proxy) relay(node, app net.Conn) {
	fromNode, fromApp := bufio.NewReader(node), bufio.NewReader(app)
	inner := func(oneOf any) proto.Message {
		return reflect.ValueOf(oneOf).Elem().Field(0).Interface().(proto.Message)
	}
	for {
		request, response := new(abci.Request), abci.ToResponseFlush()
		err := abci.ReadMessage(fromNode, request)
		if err == nil && request.GetFlush() == nil {
			_, err = p.pass(inner(request.Value), func() (proto.Message, error) {
				if err := errors.Join(abci.WriteMessage(request, app), abci.WriteMessage(abci.ToRequestFlush(), app),
					abci.ReadMessage(fromApp, response), abci.ReadMessage(fromApp, new(abci.Response))); err != nil {
					return nil, err
				}
				return inner(response.Value), nil
			})
		}
		if err != nil || abci.WriteMessage(response, node) != nil {
			return
		}
	}
}

func (p *proxy) serveGRPC() {
	conn, err := grpc.NewClient("unix://"+p.upstream, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		panic(err)
	}
	defer conn.Close()
	app := reflect.ValueOf(abci.NewABCIClient(conn))
	server := grpc.NewServer(grpc.WaitForHandlers(true), grpc.UnaryInterceptor(func(ctx context.Context, q any, _ *grpc.UnaryServerInfo, _ grpc.UnaryHandler) (any, error) {
		request := q.(proto.Message)
		return p.pass(request, func() (proto.Message, error) {
			out := app.MethodByName(callName(request)).Call([]reflect.Value{reflect.ValueOf(context.WithoutCancel(ctx)), reflect.ValueOf(q)})
			err, _ := out[1].Interface().(error)
			return out[0].Interface().(proto.Message), err
		})
	}))
	defer server.Stop()
	abci.RegisterABCIServer(server, new(abci.UnimplementedABCIServer))
	_ = server.Serve(p) // until the listener closes
}
