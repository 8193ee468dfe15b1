// Package kv is a replicated key-value store: a [node.Application] with nonces, a
// check on submission, a state digest and snapshots. It does not authenticate clients.
package kv

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

// The node replays the blocks after the last snapshot.
const snapshotEvery = 100

// ErrNonce says that the client has used this nonce, or a higher one.
var ErrNonce = errors.New("the nonce is used up")

// Store is one node's copy of the state. It is safe for concurrent use.
type Store struct {
	path  string
	mu    sync.Mutex
	state state
}

type state struct {
	Height  uint64
	Digest  chain.Hash
	Values  map[string]string
	Clients map[string]latest
}

// latest is a client's last operation that took effect.
type latest struct {
	Nonce  uint64
	Tx     chain.Hash
	Answer string
}

var (
	_ node.Application = (*Store)(nil)
	_ node.Checker     = (*Store)(nil)
)

// Open returns the store whose snapshot is at path, or an empty one if there is none.
func Open(path string) (*Store, error) {
	s := &Store{path: path, state: state{Values: map[string]string{}, Clients: map[string]latest{}}}
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &s.state)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("read the snapshot %s (without it, the chain is replayed): %w", path, err)
	}
	return s, nil
}

// Applied implements [node.Application].
func (s *Store) Applied(context.Context) (uint64, chain.Hash, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state.Height, s.state.Digest, nil
}

// CheckTx implements [node.Checker]. It spares the chain what Apply would pass over.
func (s *Store) CheckTx(_ context.Context, tx []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.state.admit(tx)
	return err
}

// Apply implements [node.Application].
func (s *Store) Apply(_ context.Context, b *chain.Block) (chain.Hash, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, tx := range b.Txs() {
		// A faulty member can commit any bytes, and an error here would stop the node.
		if op, err := s.state.admit(tx.Bytes()); err == nil {
			s.state.execute(op, tx.ID())
		}
	}
	s.state.Height = b.Height
	if b.Height%snapshotEvery == 0 {
		return s.state.Digest, s.save()
	}
	return s.state.Digest, nil
}

// Do runs an operation through n, whose application must be s, and returns its answer.
// After an error the operation may still take effect. Doing it again, at any node, is
// safe and gives the same answer, until the client's next operation.
func (s *Store) Do(ctx context.Context, n *node.Node, op Op) (string, error) {
	receipt, err := n.SubmitAndWait(ctx, op.Tx())
	if err != nil {
		return "", err
	}
	return s.Answer(op.Client, receipt.Hash)
}

// Answer returns the answer to a client's transaction, once that has been applied.
func (s *Store) Answer(client string, tx chain.Hash) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.state.Clients[client]
	if last.Tx != tx {
		return "", fmt.Errorf("%w: another operation of %.40q has nonce %d", ErrNonce, client, last.Nonce)
	}
	return last.Answer, nil
}

func (st *state) admit(tx []byte) (Op, error) {
	op, err := parse(tx)
	if last := st.Clients[op.Client].Nonce; err == nil && op.Nonce <= last {
		return Op{}, fmt.Errorf("%w: %.40q needs one above %d", ErrNonce, op.Client, last)
	}
	return op, err
}

// execute chains the digest over each operation and its answer, so its cost does not
// grow with the state, and a copy that answers differently is found out.
func (st *state) execute(op Op, tx chain.Hash) {
	answer := st.Values[op.Key]
	if op.Kind == Put {
		st.Values[op.Key] = op.Value
	}
	st.Clients[op.Client] = latest{op.Nonce, tx, answer}
	st.Digest = sha256.Sum256(fmt.Append(nil, st.Digest, tx, answer))
}

// save replaces the snapshot whole. A crash leaves the old one or the new, and either will do.
func (s *Store) save() error {
	f, err := os.Create(s.path + ".new")
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(f).Encode(s.state), f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), s.path)
}
