package main

import (
	"context"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"
)

// A submitFunc returns when a node has accepted the transactions. It keeps none of
// their memory.
type submitFunc func(ctx context.Context, node int, txs [][]byte) error

// A generator puts load on so many nodes, from the first on.
type generator struct {
	ledger       *ledger
	first, nodes int
	submit       submitFunc
}

// closedLoop keeps at most inFlight transactions uncommitted, until ctx ends. Each node
// has an equal share, which it submits in so many groups.
func (g generator) closedLoop(ctx context.Context, inFlight, groups int) error {
	share := max(inFlight/g.nodes, 1)
	groups = min(groups, share)
	size := share / groups
	submitters, ctx := errgroup.WithContext(ctx)
	for node := g.first; node < g.first+g.nodes; node++ {
		room := g.ledger.origins[node].room(groups, size)
		for range groups {
			submitters.Go(func() error { return g.refill(ctx, node, g.ledger.newGroup(size), room) })
		}
	}
	return submitters.Wait()
}

// room returns a channel with a token for each group that may be submitted.
func (o *origin) room(groups, size int) <-chan struct{} {
	tokens, free := make(chan struct{}, groups), 0
	o.mu.Lock()
	defer o.mu.Unlock()
	o.onCommits = func(txs int) {
		for free += txs; free >= size; free -= size {
			tokens <- struct{}{}
		}
	}
	o.onCommits(groups * size)
	return tokens
}

func (g generator) refill(ctx context.Context, node int, group [][]byte, room <-chan struct{}) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-room:
		}
		g.ledger.issue(node, g.ledger.now(), group)
		if err := g.submit(ctx, node, group); err != nil {
			return err
		}
	}
}

// openLoop submits to the nodes in turn until ctx ends, whatever became of the earlier
// transactions. The gaps are exponential, so that the load cannot fall into step with
// the blocks, and they are the same in every run.
func (g generator) openLoop(ctx context.Context, perSecond float64) error {
	gaps := rand.New(rand.NewPCG(1, 1+uint64(g.first)))
	submitters, ctx := errgroup.WithContext(ctx)
	for turn, due := 0, g.ledger.now(); ; turn++ {
		node := g.first + turn%g.nodes
		due += time.Duration(gaps.ExpFloat64() / perSecond * float64(time.Second))
		if err := sleep(ctx, due-g.ledger.now()); err != nil {
			_ = submitters.Wait() // its first error is the context's cause
			return err
		}
		group := g.ledger.newGroup(1)
		g.ledger.issue(node, due, group)
		submitters.Go(func() error { return g.submit(ctx, node, group) })
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}
