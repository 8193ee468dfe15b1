package node

import (
	"context"
	"sync"

	"github.com/coincide-bft/coincide/internal/store"
)

const (
	// maxBacklog bounds the blocks that are final but not yet on disk, in bytes.
	maxBacklog = 32 << 20
	// blockOverhead is counted for each of them, which bounds their number too.
	blockOverhead = 64 << 10
)

// A journal puts writes on disk in order, with one sync for all that have queued up,
// and only then does what depends on them. That is how nothing is sent or shown
// before it is durable, while the agreement never waits for the disk.
type journal struct {
	store *store.Store
	wake  chan struct{}

	mu      sync.Mutex
	writes  []store.Write
	thens   []func()
	queued  chan struct{} // closed when what is queued now is done
	writing chan struct{} // likewise for what is being written
	backlog int
}

func newJournal(s *store.Store) *journal {
	j := &journal{store: s, wake: make(chan struct{}, 1), queued: make(chan struct{}), writing: make(chan struct{})}
	close(j.writing)
	return j
}

// add queues a write. If it succeeds, then is called from the journal's goroutine.
func (j *journal) add(w store.Write, then func()) {
	j.queue(w, then)
	signal(j.wake)
}

// addLazily queues a write that can wait for the next sync, or for [journal.hurry]
// with the channel returned.
func (j *journal) addLazily(w store.Write) <-chan struct{} { return j.queue(w, nil) }

func (j *journal) queue(w store.Write, then func()) <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.writes, j.backlog = append(j.writes, w), j.backlog+weight(w)
	if then != nil {
		j.thens = append(j.thens, then)
	}
	return j.queued
}

func weight(w store.Write) (bytes int) {
	if w.Block == nil {
		return 0
	}
	for _, b := range w.Block.Batches {
		bytes += b.Size()
	}
	return bytes + len(w.Block.Payload) + blockOverhead
}

// hurry sees to it that a lazy write is done soon, and returns its channel.
func (j *journal) hurry(done <-chan struct{}) <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	if done == j.queued {
		signal(j.wake)
	}
	return done
}

// flushed returns a channel that is closed when all that is queued so far is done.
func (j *journal) flushed() <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.writes) == 0 {
		return j.writing
	}
	signal(j.wake)
	return j.queued
}

func (j *journal) behind() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.backlog > maxBacklog
}

// run writes until ctx ends or a write fails. After that no channel is closed.
func (j *journal) run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-j.wake:
		}
		if err := j.commit(); err != nil {
			return err
		}
	}
}

func (j *journal) commit() error {
	j.mu.Lock()
	writes, thens, done, bytes := j.writes, j.thens, j.queued, j.backlog
	if len(writes) > 0 {
		j.writes, j.thens, j.writing, j.queued = nil, nil, done, make(chan struct{})
	}
	j.mu.Unlock()
	if len(writes) == 0 {
		return nil
	}
	if err := j.store.Commit(writes...); err != nil {
		return err
	}
	j.mu.Lock()
	j.backlog -= bytes
	j.mu.Unlock()
	for _, then := range thens {
		then()
	}
	close(done)
	return nil
}
