package cli

import (
	"context"
	"fmt"
	"sync"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// A swarmApp is the application of one of a swarm's nodes.
type swarmApp struct {
	app         node.Application // nil if the chain has none
	stopServing func()           // and waits
}

func (s *swarm) openApp(ctx context.Context, i int, cfg node.Config) (app node.Application, err error) {
	s.apps[i].app, err = s.app.own.open(ctx, cfg, true)
	return s.apps[i].app, err
}

// serveApps starts the applications' servers as tasks. They end with ctx, or call fail.
func (s *swarm) serveApps(ctx context.Context, tasks *sync.WaitGroup, fail func(error)) {
	for i, n := range s.cluster.Nodes() {
		serving, stop := context.WithCancel(ctx)
		done := make(chan struct{})
		s.apps[i].stopServing = func() { stop(); <-done }
		tasks.Go(func() {
			defer close(done)
			if err := serveApp(serving, s.apps[i].app, n); err != nil {
				fail(fmt.Errorf("%s: %w", testnet.Name(i), err))
			}
		})
	}
}
