//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/examples/kvstore/kv"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/internal/logging"
	"github.com/coincide-bft/coincide/node"
)

const (
	serveCommand  = "serve-home" // the argument with which the runner starts itself as a node
	blocksPerPage = 200
)

// serve is the life of one process: a node with the key-value store, on a home.
func serve(ctx context.Context, home string) error {
	cfg, err := node.LoadHome(home, nil)
	if err != nil {
		return err
	}
	store, err := kv.Open(filepath.Join(home, "kv.json"))
	if err != nil {
		return err
	}
	cfg.App = store
	level := "info" // never higher, since the warnings are checked
	if os.Getenv("COINCIDE_LOG_LEVEL") == "debug" {
		level = "debug"
	}
	log, err := logging.Setup(os.Stderr, level, "text")
	if err != nil {
		return err
	}
	defer log.Close()
	cfg.Logger = log.Logger
	// These links are mostly too fast for a patient node to overlap heights.
	n, err := node.Open(hooks.With(context.WithoutCancel(ctx), hooks.Hooks{Impatient: rand.IntN(5) > 0}), cfg)
	if err != nil {
		return err
	}
	defer n.Close()
	socket := filepath.Join(home, socketName)
	if err := os.Remove(socket); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	listener, err := net.Listen("unix", socket)
	if err != nil {
		return err
	}
	server, ended := &http.Server{Handler: service{n, store}.routes()}, make(chan error, 1)
	defer server.Close()
	go func() { ended <- server.Serve(listener) }()
	select {
	case <-ctx.Done():
		return n.Close()
	case <-n.Done():
		return n.Err()
	case err := <-ended:
		return err
	}
}

type service struct {
	*node.Node
	store *kv.Store
}

func (s service) routes() *http.ServeMux {
	mux := http.NewServeMux()
	getStatus.handle(mux, func(context.Context, none) (node.Status, error) { return s.Status(), nil })
	getMembers.handle(mux, func(context.Context, none) (node.Membership, error) { return s.Members(), nil })
	getEvidence.handle(mux, func(context.Context, none) ([]chain.Evidence, error) { return s.Evidence() })
	getBlocks.handle(mux, s.page)
	submitOp.handle(mux, s.submit)
	awaitOp.handle(mux, s.await)
	approveEdit.handle(mux, s.approve)
	awaitSwitch.handle(mux, s.awaitSwitch)
	return mux
}

func (s service) page(_ context.Context, from uint64) (blocks []*chain.Block, err error) {
	for height := from; height <= s.Height() && len(blocks) < blocksPerPage; height++ {
		b, err := s.Block(height)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, b)
	}
	return blocks, nil
}

func (s service) submit(ctx context.Context, op kv.Op) (none, error) {
	_, err := s.Submit(ctx, op.Tx())
	return none{}, err
}

func (s service) await(ctx context.Context, op kv.Op) (string, error) {
	receipt, err := s.Wait(ctx, chain.TxID(op.Tx()))
	if err != nil {
		return "", err
	}
	return s.store.Answer(op.Client, receipt.Hash)
}

func (s service) approve(ctx context.Context, a approval) (none, error) {
	switch epoch := s.Members().Epoch; {
	case epoch > a.Epoch:
		return none{}, nil
	case epoch < a.Epoch:
		return none{}, fmt.Errorf("still in epoch %d", epoch)
	}
	_, err := s.Approve(ctx, a.Edit)
	return none{}, err
}

func (s service) awaitSwitch(ctx context.Context, from uint64) (none, error) {
	for b, err := range s.Blocks(ctx, from) {
		if err != nil || b.NewSet != nil {
			return none{}, err
		}
	}
	return none{}, node.ErrClosed
}
