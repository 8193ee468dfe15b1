// Kvstore replicates the key-value store of package kv on four nodes.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/coincide-bft/coincide/examples/kvstore/kv"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "kvstore")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	stores := make([]*kv.Store, 4)
	for i := range stores {
		if stores[i], err = kv.Open(filepath.Join(dir, testnet.Name(i)+".json")); err != nil {
			return err
		}
	}
	cluster, err := testnet.Start(ctx, testnet.Options{
		Nodes:     len(stores),
		Configure: func(i int, cfg *node.Config) { cfg.App = stores[i] },
	})
	if err != nil {
		return err
	}
	defer cluster.Close()

	for _, step := range []struct {
		at int
		op kv.Op
	}{
		{0, kv.Op{Client: "writer", Nonce: 1, Kind: kv.Put, Key: "colour", Value: "red"}},
		{1, kv.Op{Client: "writer", Nonce: 2, Kind: kv.Put, Key: "colour", Value: "blue"}},
		{2, kv.Op{Client: "writer", Nonce: 2, Kind: kv.Put, Key: "colour", Value: "blue"}}, // a retry
		{2, kv.Op{Client: "writer", Nonce: 2, Kind: kv.Put, Key: "colour", Value: "green"}},
		{3, kv.Op{Client: "reader", Nonce: 1, Kind: kv.Get, Key: "colour"}},
	} {
		answer, err := stores[step.at].Do(ctx, cluster.Node(step.at), step.op)
		switch {
		case errors.Is(err, kv.ErrNonce):
			fmt.Printf("node%d: %s is refused\n", step.at, step.op.Tx())
		case err != nil:
			return err
		default:
			fmt.Printf("node%d: %s found %q\n", step.at, step.op.Tx(), answer)
		}
	}
	return nil
}
