// Package simplexnode makes a node of Ava Labs' Simplex engine, which leaves signatures,
// blocks, storage and the network to its user. It is for measuring: it trusts its peers'
// names, never reconnects, and cannot restart.
package simplexnode

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/ava-labs/simplex"
	"github.com/ava-labs/simplex/wal"
	"go.uber.org/zap"
)

// tickInterval is how often the engine, which has no clock, is told the time.
const tickInterval = 10 * time.Millisecond

// Config is what a node is started with.
type Config struct {
	Dir     string
	Key     ed25519.PrivateKey
	Members []ed25519.PublicKey // they lead in the order of their bytes
	Peers   map[int]net.Conn    // by index in Members
	// Timeout is how long a round may take, once there is a transaction to propose.
	Timeout time.Duration
	// Apply is given each final block once it is on disk. The first height is 1.
	Apply func(height uint64, txs [][]byte)
}

// A Node runs until its process ends.
type Node struct {
	pool    *pool
	network *network
	alive   context.Context
}

// Start starts a node with no blocks.
func Start(cfg Config) (*Node, error) {
	if err := os.MkdirAll(cfg.Dir, 0o700); err != nil {
		return nil, err
	}
	alive, fail := context.WithCancelCause(context.Background())
	keys, pool := newKeys(cfg.Key, len(cfg.Members)), newPool()
	network := newNetwork(cfg.Members, cfg.Peers, fail)
	read := decoder{keys, pool}
	engine, err := simplex.NewEpoch(simplex.EpochConfig{
		ID: simplex.NodeID(cfg.Key.Public().(ed25519.PublicKey)), StartTime: time.Now(), Logger: logger{fail},
		MaxProposalWait: cfg.Timeout, MaxRebroadcastWait: cfg.Timeout, FinalizeRebroadcastTimeout: 2 * cfg.Timeout,
		MaxRoundWindow: simplex.DefaultMaxRoundWindow, ReplicationEnabled: true,
		Signer: keys, Verifier: keys, SignatureAggregator: keys, QCDeserializer: read, BlockDeserializer: read,
		Comm: network, BlockBuilder: pool, WAL: wal.New(filepath.Join(cfg.Dir, "wal")),
		Storage: &storage{file: wal.New(filepath.Join(cfg.Dir, "blocks")), pool: pool, apply: cfg.Apply},
	})
	if err == nil {
		err = engine.Start()
	}
	if err != nil {
		fail(err)
		return nil, err
	}
	network.serve(func(p packet, from simplex.NodeID) error { // only now: the engine drops what comes before its start
		if p.Message == nil {
			pool.add(p.Tx)
			return nil
		}
		read.adopt(p.Message)
		return engine.HandleMessage(p.Message, from)
	})
	go func() {
		for range time.Tick(tickInterval) {
			engine.AdvanceTime(time.Now())
		}
	}()
	return &Node{pool, network, alive}, nil
}

// Submit keeps a transaction, and sends it to every peer, so that whoever leads next has
// it. It fails if the node has.
func (n *Node) Submit(tx []byte) error {
	n.network.broadcast(packet{Tx: tx})
	n.pool.add(tx)
	return context.Cause(n.alive)
}

// logger fails the node on the engine's errors, and drops the rest.
type logger struct{ fail context.CancelCauseFunc }

func (l logger) Error(text string, fields ...zap.Field) {
	err := fmt.Errorf("simplex: %s", text)
	for _, f := range fields {
		if cause, isError := f.Interface.(error); isError {
			err = errors.Join(err, cause)
		}
	}
	l.fail(err)
}

func (l logger) Fatal(text string, fields ...zap.Field) { l.Error(text, fields...) }
func (logger) Warn(string, ...zap.Field)                {}
func (logger) Info(string, ...zap.Field)                {}
func (logger) Trace(string, ...zap.Field)               {}
func (logger) Debug(string, ...zap.Field)               {}
func (logger) Verbo(string, ...zap.Field)               {}
