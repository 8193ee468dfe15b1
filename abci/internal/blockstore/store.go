// Package blockstore keeps the blocks as an ABCI application is given them, and what came of each.
// They serve to replay an application, to make snapshots, and to answer the RPC.
package blockstore

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	abci "github.com/cometbft/cometbft/abci/types"
)

// ErrNotFound says that a height is pruned, or yet to come.
var ErrNotFound = errors.New("not found")

// The keys. What grows with each block lies together and first, so that pebble does not rewrite it.
const (
	keyHeight     = 'b' // height, part
	keyHead       = 'h'
	keyLeftover   = 'l' // a transaction's hash
	keyRestoring  = 'r'
	keyValidators = 'v' // the height from which they hold

	partBlock   = 'b'
	partFile    = 'f' // in place of the block and its results
	partResults = 'r'
	partSummary = 's'
)

const formatVersion = 1

func heightKey(kind byte, height int64, part ...byte) []byte {
	return append(binary.BigEndian.AppendUint64([]byte{kind}, uint64(height)), part...)
}

// Head says what a store holds.
type Head struct {
	Version int64
	Created int64 // in Unix milliseconds
	// ChainHeight is the last block that the node has given.
	ChainHeight uint64
	// The blocks from Base to Height are held, and the summary before Base. Base is 0 in an
	// empty store, and past Height just after a restore.
	Base, Height int64
}

// Store is safe for concurrent readers, beside one writer.
type Store struct {
	db    *pebble.DB
	files files
	// last is the block that was appended last, which most readers want next.
	last atomic.Pointer[Executed]

	mu        sync.Mutex
	head      Head
	committed int64
	changed   chan struct{}
}

// Open opens the store in a folder, or makes one.
func Open(dir string, log *slog.Logger) (*Store, error) {
	db, err := OpenDatabase(dir, log)
	if err != nil {
		return nil, err
	}
	s := &Store{db: db, files: files{dir: filepath.Join(dir, filesFolder)}, changed: make(chan struct{})}
	data, err := s.get([]byte{keyHead})
	if errors.Is(err, ErrNotFound) {
		err = s.write(Head{Version: formatVersion, Created: time.Now().UnixMilli()}, pebble.Sync, func(*pebble.Batch) {})
	} else if err == nil {
		if _, err = binary.Decode(data, binary.BigEndian, &s.head); err == nil && s.head.Version != formatVersion {
			err = fmt.Errorf("it has format version %d, and this release reads %d", s.head.Version, formatVersion)
		}
	}
	if err == nil {
		err = s.files.open(s.head.Base)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), db.Close())
	}
	return s, nil
}

// Close must come after every other call.
func (s *Store) Close() error { return s.db.Close() }

// Head returns what is written. The application may not have committed the last block yet.
func (s *Store) Head() Head {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.head
}

// Committed returns the last height that the application has committed, which is the last that
// clients may see, and a channel that is closed when that changes.
func (s *Store) Committed() (height int64, changed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.committed, s.changed
}

// Await returns once the application has committed a height.
func (s *Store) Await(ctx context.Context, height int64) error {
	for {
		committed, changed := s.Committed()
		if committed >= height {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// SetCommitted shows a height to clients.
func (s *Store) SetCommitted(height int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.changed)
	s.committed, s.changed = height, make(chan struct{})
}

func (s *Store) get(key []byte) ([]byte, error) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	return slices.Clone(value), closer.Close()
}

func read[T any](s *Store, height int64, part byte, parse func([]byte) (*T, error)) (*T, error) {
	data, err := s.get(heightKey(keyHeight, height, part))
	if errors.Is(err, ErrNotFound) && part != partSummary {
		if data, err = s.get(heightKey(keyHeight, height, partFile)); err == nil {
			data, err = s.files.read(height, data, part)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("height %d: %w", height, err)
	}
	return parse(data)
}

// Block returns that of a height.
func (s *Store) Block(height int64) (*Block, error) {
	if e := s.lastAt(height); e != nil {
		return ParseBlock(e.Block)
	}
	return read(s, height, partBlock, ParseBlock)
}

// lastAt returns the last block, if it is that of a height.
func (s *Store) lastAt(height int64) *Executed {
	if e := s.last.Load(); e != nil && e.After.Height() == height {
		return e
	}
	return nil
}

// Summary returns what came of a block, in short.
func (s *Store) Summary(height int64) (*Summary, error) {
	return read(s, height, partSummary, ParseSummary)
}

// Results returns the application's answer to a block. It must not be changed.
func (s *Store) Results(height int64) (*abci.ResponseFinalizeBlock, error) {
	if e := s.lastAt(height); e != nil {
		return e.Results, nil
	}
	return read(s, height, partResults, func(data []byte) (*abci.ResponseFinalizeBlock, error) {
		results := new(abci.ResponseFinalizeBlock)
		return results, results.Unmarshal(data)
	})
}

// Validators returns those of a height, from Base-1 to Height+2.
func (s *Store) Validators(height int64) (_ *Validators, err error) {
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: []byte{keyValidators}, UpperBound: heightKey(keyValidators, height+1)})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	if !iter.Last() {
		return nil, fmt.Errorf("the validators of height %d: %w", height, ErrNotFound)
	}
	return ParseValidators(iter.Value())
}

// State returns the one after a block.
func (s *Store) State(height int64) (*State, error) {
	summary, err := s.Summary(height)
	if err != nil {
		return nil, err
	}
	state := &State{Summary: *summary}
	for i := range state.Validators {
		if state.Validators[i], err = s.Validators(height + int64(i)); err != nil {
			return nil, err
		}
	}
	if !bytes.Equal(NewState(*summary, state.Validators).Encode(), summary.Encode()) {
		return nil, fmt.Errorf("the validators of height %d: %w", height, ErrNotFound) // pruning overtook the read
	}
	return state, nil
}
