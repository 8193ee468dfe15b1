//go:build linux

package main

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

const (
	statusTimeout = 10 * time.Second
	// A wait may last this many halves of -patience while a node is catching up.
	maxExtensions = 10
)

// each runs f for all of the processes at once, until the first error.
func each(ctx context.Context, processes []*process, f func(ctx context.Context, i int, p *process) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for i, p := range processes {
		group.Go(func() error { return f(ctx, i, p) })
	}
	return group.Wait()
}

// await tries until there is no error. So that a busy machine is not taken for a stall,
// it goes on past -patience while a node that is behind gains blocks.
func (r *run) await(ctx context.Context, what string, try func(context.Context) error) (err error) {
	began := time.Now()
	var before []*client.Status
	for range maxExtensions {
		if err = wait.Retry(ctx, r.patience/2, try); err == nil || ctx.Err() != nil {
			break
		}
		now := r.survey(ctx)
		if before != nil && !catchingUp(before, now) {
			break
		}
		before = now
	}
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return fmt.Errorf("waited %v for %s: %w", time.Since(began).Round(time.Second), what, err)
}

// catchingUp reports whether a node that was well behind the others, or behind its own
// blocks, has applied more.
func catchingUp(before, now []*client.Status) bool {
	const wellBehind = 10
	top := highest(before)
	for i, was := range before {
		if was != nil && now[i] != nil && was.Applied+wellBehind < top && now[i].Applied > was.Applied {
			return true
		}
	}
	return false
}

// survey returns each process's status, by index, or nil where there is no answer.
func (r *run) survey(ctx context.Context) []*client.Status {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	statuses := make([]*client.Status, len(r.all))
	var group sync.WaitGroup
	for i, p := range r.all {
		group.Go(func() {
			if s, err := p.client.Status(ctx); err == nil {
				statuses[i] = &s
			}
		})
	}
	group.Wait()
	return statuses
}

func highest(statuses []*client.Status) (height uint64) {
	for _, s := range statuses {
		if s != nil {
			height = max(height, s.Height)
		}
	}
	return height
}

// awaitStatus waits until each of the processes has shown a status that is ok.
func (r *run) awaitStatus(ctx context.Context, processes []*process, what string, ok func(client.Status) bool) error {
	return each(ctx, processes, func(ctx context.Context, _ int, p *process) error {
		return r.await(ctx, p.name+" to "+what, func(ctx context.Context) error {
			s, err := p.client.Status(ctx)
			if err == nil && !ok(s) {
				err = fmt.Errorf("it is %s: %s", s.State, s.Reason)
			}
			return err
		})
	})
}
