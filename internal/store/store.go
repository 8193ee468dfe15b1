// Package store keeps a node's blocks, votes and batches on disk.
//
// Bulk goes into two append-only streams, which are written once: blocks/ has the
// batches and block outlines, and ids/ the id and place of each transaction. All
// that is small or short-lived is in a pebble database, records/, whose synced
// write is the moment of a commit. docs/storage.md has the whole format.
package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
)

// The errors that callers tell apart, with [errors.Is].
var (
	ErrLocked   = errors.New("in use by another node")
	ErrNotFound = errors.New("not found")
	ErrPruned   = errors.New("pruned")
	ErrDamaged  = errors.New("damaged on disk")
	ErrNoIndex  = errors.New("no index of older transactions")
	ErrClosed   = errors.New("the store is closed")
)

// Options are the settings of a store. Only Genesis is needed.
type Options struct {
	// FS takes all file access. Nil is the real disk.
	FS      vfs.FS
	Genesis *chain.Genesis
	// Index keeps a look-up by transaction id beyond the window for repeats. What
	// it lacks is built in the background.
	Index bool
	// Keep prunes the blocks before the latest Keep, in the background; 0 keeps all.
	// The window for repeats and the blocks that ended an epoch stay, and so does
	// every block past the height given to [Store.Applied].
	Keep uint64
	// Snapshots says that the node makes them. Otherwise pruning removes those that it has.
	Snapshots bool
	// Restorable says that the application can start from a snapshot, which then counts as applied.
	Restorable bool
	Logger     *slog.Logger
}

// Store is an open data folder. Its methods are safe for concurrent use.
type Store struct {
	folder
	genesis *chain.Genesis
	limits  chain.Limits
	id      chain.Hash
	log     *slog.Logger

	anchors *anchors // nil unless it is on the real disk
	lock    io.Closer
	db      *database
	blocks  *stream
	ids     *stream
	witness *witness
	window  *window
	digests digests
	index   *index // nil if it is off
	pruner  pruner

	snapshots *snapshot.Folder

	writing sync.Mutex // guards the next group, and appending to the streams
	head    head
	open    uncommitted
	failed  error
	entries []byte // for ids/, reused from one commit to the next

	durable    atomic.Pointer[head] // what readers may see
	nextOldest atomic.Uint64        // Oldest, once the commit in progress is durable

	life    sync.RWMutex // held shared by each call that needs the files
	closed  bool
	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open opens the store in dir, a home's data folder, or makes one there. A new
// store is recovering: see [record.Guard].
func Open(dir string, o Options) (*Store, error) { return open(dir, o, formatSizes) }

func open(dir string, o Options, sizes sizes) (*Store, error) {
	if o.Genesis == nil {
		return nil, errors.New("a store needs a genesis")
	}
	s := &Store{folder: newFolder(o.FS, dir, sizes), genesis: o.Genesis, limits: o.Genesis.Limits, id: o.Genesis.ID(), log: o.Logger}
	if o.FS == nil {
		s.anchors = &anchors{FS: s.fs, open: map[*anchoredFile]bool{}}
		s.fs = s.anchors
	}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if err := s.load(o.Index); err != nil {
		_ = s.Close() // the first error is the one to tell
		return nil, fmt.Errorf("opening %s: %w", dir, err)
	}
	if s.index != nil {
		s.index.wake = s.background("indexing transactions", s.indexRun)
	}
	s.pruner.snapshots, s.pruner.restorable = o.Snapshots, o.Restorable
	if s.pruner.keep = o.Keep; o.Keep > 0 {
		s.pruner.wake = s.background("pruning", s.prune)
	}
	return s, nil
}

// Close stops the background work and releases the folder. What was committed is
// durable already, whatever Close returns.
func (s *Store) Close() error {
	s.stop()
	s.workers.Wait()
	s.life.Lock()
	defer s.life.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	err := errors.Join(s.index.close(), s.db.close(), s.blocks.close(), s.ids.close(), s.witness.close())
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	return err
}

// enter keeps the store open until leave.
func (s *Store) enter() error {
	s.life.RLock()
	if s.closed {
		s.life.RUnlock()
		return ErrClosed
	}
	return nil
}

func (s *Store) leave() { s.life.RUnlock() }

// Height returns the height of the last block, or 0.
func (s *Store) Height() uint64 { return s.durable.Load().Height }

// Oldest returns the lowest height from which all blocks are kept.
func (s *Store) Oldest() uint64 { return s.durable.Load().Oldest }

// A background job rests between rounds, so that it works on many blocks at once,
// and for longer after an error.
const (
	jobRest  = 200 * time.Millisecond
	jobRetry = 30 * time.Second
)

// A signal wakes a background job. The nil signal wakes nothing.
type signal chan struct{}

func (c signal) send() {
	select {
	case c <- struct{}{}:
	default:
	}
}

// background runs step now and after each signal, until it reports no more work.
func (s *Store) background(job string, step func() (more bool, err error)) signal {
	wake := make(signal, 1)
	s.workers.Go(func() {
		for s.ctx.Err() == nil {
			more, err := step()
			switch {
			case err != nil:
				s.log.Error(job+" failed, and will be tried again", "error", err)
				s.rest(jobRetry)
			case !more:
				s.rest(jobRest)
				select {
				case <-wake:
				case <-s.ctx.Done():
				}
			}
		}
	})
	return wake
}

func (s *Store) rest(d time.Duration) {
	select {
	case <-time.After(d):
	case <-s.ctx.Done():
	}
}
