package node

import (
	"context"
	"sync"

	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/store"
)

// A journal puts writes on disk in order, with one sync for all that have queued up.
type journal struct {
	store *store.Store
	wake  chan struct{}

	mu     sync.Mutex
	writes []record.Write
}

func newJournal(s *store.Store) *journal { return &journal{store: s, wake: make(chan struct{}, 1)} }

func (j *journal) add(writes []record.Write) {
	if len(writes) == 0 {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.writes = append(j.writes, writes...)
	signal(j.wake)
}

// run writes until ctx ends or a write fails, and tells durable how many each sync covered.
func (j *journal) run(ctx context.Context, durable func(writes int)) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-j.wake:
		}
		j.mu.Lock()
		writes := j.writes
		j.writes = nil
		j.mu.Unlock()
		if len(writes) == 0 {
			continue
		}
		if err := j.store.Commit(writes...); err != nil {
			return err
		}
		durable(len(writes))
	}
}
