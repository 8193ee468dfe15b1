// Kvstore replicates the key-value store of package kv on four nodes.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	cluster, err := testnet.Start(ctx, testnet.Options{
		Nodes:     4,
		Genesis:   chain.GenesisOptions{App: &chain.App{Name: kv.Name, State: []byte("colour=green\n")}},
		Configure: func(_ int, cfg *node.Config) { cfg.App = new(kv.Store) },
	})
	if err != nil {
		return err
	}
	defer cluster.Close()

	// A fresh query sees each write, though it asks another node than the writer's.
	show := func(when string) error {
		answer, err := cluster.Node(3).Query(ctx, node.Query{Path: "colour", Fresh: true})
		if err == nil {
			fmt.Printf("%s, colour is %s\n", when, answer.Value)
		}
		return err
	}
	if err := show("at first"); err != nil {
		return err
	}
	// The third transaction is a repeat of the first, and the fourth differs by its tag.
	for _, tx := range []string{"colour=red", "colour=blue", "colour=red", "=again=colour=red"} {
		if _, err := cluster.Node(0).SubmitAndWait(ctx, []byte(tx)); err != nil {
			return err
		}
		if err := show("after " + tx); err != nil {
			return err
		}
	}
	return nil
}
