//go:build linux

package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

const surveyTimeout = 10 * time.Second

// await tries until there is no error, for as long as -patience allows.
func (r *run) await(ctx context.Context, m *member, what string, try func(context.Context) error) error {
	if err := wait.Retry(ctx, r.patience, try); err != nil {
		return fmt.Errorf("waited %v for %v to %s: %w%s", r.patience, m, what, err, r.survey(ctx))
	}
	return nil
}

// survey says how each node that answers stands.
func (r *run) survey(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	var out strings.Builder
	for _, m := range r.members {
		if s, err := m.status(ctx); err == nil {
			fmt.Fprintf(&out, "\n%v is at block %d after %d bans, and %s: %s", m, s.Height, s.Stats.Penalties, s.State, s.Reason)
		}
	}
	return out.String()
}

// awaitStatus returns the member's first status that is ok.
func (r *run) awaitStatus(ctx context.Context, m *member, what string, ok func(node.Status) bool) (s node.Status, err error) {
	err = r.await(ctx, m, what, func(ctx context.Context) (err error) {
		if s, err = m.status(ctx); err == nil && !ok(s) {
			err = fmt.Errorf("it is at block %d, with %d transactions waiting", s.Height, s.PendingTxs)
		}
		return err
	})
	return s, err
}

// awaitCommit has a member commit a new transaction, and returns its height.
func (r *run) awaitCommit(ctx context.Context, m *member) (height uint64, err error) {
	err = r.await(ctx, m, "commit a transaction", func(ctx context.Context) (err error) {
		height, err = r.load.commit(ctx, m)
		return err
	})
	return height, err
}
