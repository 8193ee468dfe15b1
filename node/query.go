package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/replica"
)

// Why a query has no answer, beside [ErrNotFound].
var (
	ErrNoQueries = errors.New("this node has no application that answers queries")
	ErrQuery     = errors.New("the application refused the query")
)

// Query asks the [Querier]. With [ErrNotFound] the answer still has its height. A fresh query
// is refused whenever a submission would be. Any query is refused with [ErrBehind] while a
// failed restore has left the application at an earlier block.
func (n *Node) Query(ctx context.Context, q Query) (Answer, error) {
	if err := n.prepareQuery(ctx, q); err != nil {
		return Answer{}, err
	}
	value, at, err := n.cfg.App.(Querier).Query(ctx, q.Path)
	switch {
	case (err == nil || errors.Is(err, ErrNotFound)) && at < n.snapshots.reached.Load():
		return Answer{}, fmt.Errorf("a restore has set the application back to block %d: %w", at, ErrBehind)
	case errors.Is(err, ErrNotFound):
		return Answer{Height: at}, fmt.Errorf("%.100q at height %d: %w", q.Path, at, err)
	case err != nil:
		return Answer{}, cmp.Or(ctx.Err(), fmt.Errorf("%w: %w", ErrQuery, err))
	}
	return Answer{Height: at, Value: value}, nil
}

// prepareQuery waits until the application's state is as new as a query wants it.
func (n *Node) prepareQuery(ctx context.Context, q Query) error {
	if _, answers := n.cfg.App.(Querier); !answers {
		return ErrNoQueries
	}
	height := q.MinHeight
	if q.Fresh {
		fresh, err := n.freshHeight(ctx)
		if err != nil {
			return fmt.Errorf("a fresh query: %w", err)
		}
		height = max(height, fresh)
	}
	if err := n.untilApplied(ctx, height); err != nil {
		return fmt.Errorf("waiting for block %d to be applied: %w", height, err)
	}
	return nil
}

// freshHeight returns a block that comes after all that are final anywhere now.
func (n *Node) freshHeight(ctx context.Context) (height uint64, err error) {
	var (
		asked    *replica.Replica // a restore replaces it, and the question goes with it
		question mempool.Question
	)
	ended := n.until(ctx, func() bool {
		n.read(func(r *replica.Replica) {
			switch {
			case r != asked:
				question = 0
			case n.fresh.from == r && n.fresh.Through >= question:
				height = n.fresh.Height
			default:
				err = r.Accepting()
			}
		})
		if question == 0 {
			n.do(func(r *replica.Replica) { asked = r; question, err = r.AskFresh() })
		}
		return height != 0 || err != nil
	})
	return height, cmp.Or(ended, err)
}

// freshness is the last answer that a replica has given to fresh queries.
type freshness struct {
	replica.Fresh
	from *replica.Replica
}
