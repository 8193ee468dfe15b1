// Package kv is a replicated key-value store: the application that `coincide` runs on a chain
// whose genesis names "kv". It does not authenticate clients, so anyone may set any key.
//
// The transaction KEY=VALUE sets a key. The key is what comes before the first "=", and is not
// empty. The value is any bytes. A query's path is a key.
//
// A chain applies equal transactions only once within its window for repeats. So after a=1 and
// a=2, another a=1 is a repeat, and leaves a at 2. To set a value again, make the transaction
// differ with a tag of your choice: =TAG=KEY=VALUE does what KEY=VALUE does.
package kv

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"sync"

	"github.com/tidwall/btree"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

// Name is the store's name in a genesis.
const Name = "kv"

// codeMalformed is the result of a transaction that sets no key. Only a faulty member commits one.
const codeMalformed = 1

type tree = btree.Map[string, string]

// Store is one node's copy of the state, in memory. The zero value is an empty store. It is
// safe for concurrent use.
type Store struct {
	mu      sync.RWMutex
	values  tree
	height  uint64
	digest  chain.Hash
	results []chain.Result // of the last block
}

var _ interface {
	node.Application
	node.Initializer
	node.Checker
	node.Reporter
	node.Querier
	node.Snapshotter
} = (*Store)(nil)

// SampleTx returns the nth of a series of transactions that all differ. They set the keys
// sample0 to sample999 in turn.
func SampleTx(n int) []byte { return fmt.Appendf(nil, "sample%d=%d", n%1000, n) }

// parse returns parts of tx.
func parse(tx []byte) (key, value []byte, err error) {
	rest := tx
	if tagged, ok := bytes.CutPrefix(tx, []byte("=")); ok {
		_, rest, _ = bytes.Cut(tagged, []byte("="))
	}
	key, value, found := bytes.Cut(rest, []byte("="))
	if !found || len(key) == 0 {
		return nil, nil, fmt.Errorf("want KEY=VALUE or =TAG=KEY=VALUE, not %.40q", tx)
	}
	return key, value, nil
}

// Applied implements [node.Application].
func (s *Store) Applied(context.Context) (uint64, chain.Hash, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.height, s.digest, nil
}

// CheckTx implements [node.Checker].
func (*Store) CheckTx(_ context.Context, tx []byte) error {
	_, _, err := parse(tx)
	return err
}

// Apply implements [node.Application]. The digest is chained over each write and the value
// that it replaced. So its cost does not grow with the state, and a copy that holds a wrong
// value is found out when that key is next set.
func (s *Store) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	digest := sha256.New()
	digest.Write(s.digest[:])
	s.height, s.results = b.Height, nil
	for _, tx := range b.Txs() {
		key, value, err := parse(tx.Bytes())
		if err != nil {
			s.results = append(s.results, chain.Result{Code: codeMalformed, Data: []byte("want KEY=VALUE")})
			continue
		}
		old, _ := s.values.Set(string(key), string(value))
		id := tx.ID()
		digest.Write(binary.AppendUvarint(id[:], uint64(len(old))))
		_, _ = io.WriteString(digest, old) // a hash never fails
		s.results = append(s.results, chain.Result{})
	}
	s.digest = chain.Hash(digest.Sum(nil))
	return s.digest, nil
}

// Results implements [node.Reporter].
func (s *Store) Results(context.Context) ([]chain.Result, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.results, nil
}

// Query implements [node.Querier].
func (s *Store) Query(_ context.Context, key string) ([]byte, uint64, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	value, found := s.values.Get(key)
	if !found {
		return nil, s.height, fmt.Errorf("the key %.100q: %w", key, node.ErrNotFound)
	}
	return []byte(value), s.height, nil
}

func (s *Store) replace(values *tree, height uint64, digest chain.Hash) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.values, s.height, s.digest, s.results = *values, height, digest, nil
}
