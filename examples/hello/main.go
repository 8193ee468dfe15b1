// Hello runs a chain of one member: it opens a node, submits a transaction, is given
// the block, and closes the node.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "hello")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	genesis, keys, err := testnet.Found(1, chain.GenesisOptions{}) // or node.LoadHome, for a real network
	if err != nil {
		return err
	}
	app := node.ApplyFunc(func(b *chain.Block) error { // each block once, in order
		for _, tx := range b.Txs() {
			fmt.Printf("block %d: %s\n", b.Height, tx.Bytes())
		}
		return nil
	})
	n, err := node.Open(ctx, node.Config{Genesis: genesis, Keys: keys[0], DataDir: dir, App: app})
	if err != nil {
		return err
	}
	defer n.Close()
	_, err = n.SubmitAndWait(ctx, []byte("hello"))
	return err
}
